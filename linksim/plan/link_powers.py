"""A link's transmit power: its maximum P_max, a constant PSD on sub-bands, and open-loop power control."""

import numpy as np

from linksim.arrays import Real
from linksim.dsp.units import from_db, to_db
from linksim.scenario.model import Scenario
from linksim.scenario.patterns import subcarriers_of
from linksim.scenario.timing import Timing
from linksim.scenario.topology import LinkLayout

_RESOURCE_BLOCK_HZ = 180e3
"""At a subcarrier spacing of 15 kHz, to which NR refers P0."""


def band_power_mw(scenario: Scenario, link: LinkLayout) -> float:
    """The sender's P_max in the scenario's duplex mode. A constant PSD scales it by the band (TR 38.858, Annex C)."""
    link_dbm = getattr(scenario, link.table).tx_power_dbm
    power_mw = from_db(scenario.tx_power_dbm if link_dbm is None else link_dbm)
    if not link.constant_psd:
        return power_mw
    return power_mw * (subcarriers_of(scenario, link, scenario.duplex.mode) / scenario.sized_waveform.subcarriers)


def controlled_power_mw(scenario: Scenario, link: LinkLayout, coupling_loss_db: Real) -> Real:
    """min(P_max, P0 + 10 log10(B / 180 kHz) + alpha loss), after TS 38.213, clause 7.1.1. B is the link's own band."""
    max_mw = np.full(np.shape(coupling_loss_db), band_power_mw(scenario, link))
    if (control := link.power_control) is None:
        return max_mw
    waveform = scenario.sized_waveform
    bandwidth_hz = Timing(waveform).bandwidth_hz
    if waveform.type == "ofdm":
        bandwidth_hz = subcarriers_of(scenario, link, scenario.duplex.mode) * waveform.subcarrier_spacing_hz
    wanted_dbm = control.p0_dbm + to_db(bandwidth_hz / _RESOURCE_BLOCK_HZ) + control.alpha * coupling_loss_db
    return np.minimum(from_db(wanted_dbm), max_mw)


def link_power_mw(scenario: Scenario, link: LinkLayout, coupling_loss_db: float | None) -> float:
    """The power of one sender. Until its loss is drawn, that is P_max."""
    if coupling_loss_db is None:
        return band_power_mw(scenario, link)
    return float(controlled_power_mw(scenario, link, np.array(coupling_loss_db)))
