"""The power that a link's sender may use: its full power, or what its band or power control leaves of it."""

import numpy as np

from linksim.arrays import Real
from linksim.dsp.units import from_db, to_db
from linksim.scenario.model import Scenario
from linksim.scenario.patterns import subcarriers_of
from linksim.scenario.timing import Timing
from linksim.scenario.topology import LinkLayout

_RESOURCE_BLOCK_HZ = 180e3
"""At a subcarrier spacing of 15 kHz, to which NR refers P0."""


def full_power_mw(scenario: Scenario, link: LinkLayout) -> float:
    """The most that a link's sender sends."""
    own_dbm = getattr(scenario, link.table).tx_power_dbm
    return from_db(scenario.tx_power_dbm if own_dbm is None else own_dbm)


def band_power_mw(scenario: Scenario, link: LinkLayout) -> float:
    """The most that it sends in the scenario's duplex mode. TR 38.858, Annex C, keeps the DL's spectral density."""
    if link.is_uplink or not scenario.downlink.constant_psd:
        return full_power_mw(scenario, link)
    band_share = subcarriers_of(scenario, link, scenario.duplex.mode) / scenario.sized_waveform.subcarriers
    return full_power_mw(scenario, link) * band_share


def controlled_power_mw(scenario: Scenario, link: LinkLayout, coupling_loss_db: Real) -> Real:
    """min(P_max, P0 + 10 log10(B / 180 kHz) + alpha loss), after TS 38.213, clause 7.1.1. B is the UL's own band."""
    uplink = scenario.uplink
    most_mw = np.full(np.shape(coupling_loss_db), band_power_mw(scenario, link))
    if uplink.p0_dbm is None or not link.is_uplink:
        return most_mw
    waveform = scenario.sized_waveform
    bandwidth_hz = Timing(waveform).bandwidth_hz
    if waveform.type == "ofdm":
        bandwidth_hz = subcarriers_of(scenario, link, scenario.duplex.mode) * waveform.subcarrier_spacing_hz
    wanted_dbm = uplink.p0_dbm + to_db(bandwidth_hz / _RESOURCE_BLOCK_HZ) + uplink.alpha * coupling_loss_db
    return np.minimum(from_db(wanted_dbm), most_mw)
