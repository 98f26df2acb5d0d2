"""Channels from the S-parameters of a network analyser or a field solver."""

import warnings
from pathlib import Path

import numpy as np

from linksim.arrays import Complex, Real
from linksim.channel.measured import Band, MeasuredChannel, mean_path_gain
from linksim.channel.settings import ChannelFileSettings
from linksim.channel.tap_fit import fit_taps
from linksim.errors import InputError, LinksimWarning
from linksim.formats.touchstone import read_touchstone
from linksim.formats.words import counted

REFERENCE_OHMS = 50.0


def _port_indices(key: str, ports: tuple[int, ...], antennas: int, path: Path, available: int) -> list[int]:
    given = f"{key} = {str(list(ports))[:200]}"
    if ports and max(ports) > available:
        raise InputError(f"{given}: {path} has ports 1 to {available}")
    if len(ports) != antennas or len(set(ports)) != antennas:
        raise InputError(
            f'{given}: name one port of {path} for each of the {antennas} antennas, as a list or as a range such as "1:'
            f'{antennas}"; or change the chains and array.antennas_per_chain to match the ports'
        )
    return [port - 1 for port in ports]


def _check_band(path: Path, frequencies_hz: Real, band: Band) -> None:
    low = band.carrier_hz - band.occupied_hz / 2
    high = band.carrier_hz + band.occupied_hz / 2
    first, last = frequencies_hz[[0, -1]]
    signal = f"carrier_hz = {band.carrier_hz:g}: the signal spans {low / 1e9:.6g} to {high / 1e9:.6g} GHz"
    if first == last:
        if not low <= first <= high:
            raise InputError(f"{signal}, and {path} holds only {first / 1e9:.9g} GHz; set carrier_hz = {first:.9g}")
    elif low < first or high > last:
        is_wide_enough = last - first >= band.occupied_hz
        advice = "move the carrier" if is_wide_enough else "narrow the signal, or export a wider sweep or one frequency"
        raise InputError(f"{signal}, outside the {first / 1e9:.6g} to {last / 1e9:.6g} GHz of {path}; {advice}")


def _response(table: str, path: Path, parameters: Complex, rows: list[int], columns: list[int]) -> Complex:
    if not (response := parameters[:, rows][:, :, columns]).any():
        forward = f"S{rows[0] + 1}{columns[0] + 1}"
        backward = f"S{columns[0] + 1}{rows[0] + 1}"
        message = f"{table}.file: in {path}, {forward} is all zero, as if it was never measured"
        if parameters[:, columns[0], rows[0]].any():
            message += f", and {backward} is not; swap tx_ports and rx_ports"
        raise InputError(message)
    return response


def read_touchstone_channel(
    table: str, settings: ChannelFileSettings, shape: tuple[int, int], band: Band
) -> MeasuredChannel:
    """H_ij(f) = S_ij(f) between the ports that the scenario's `table` names, as taps. `shape` is (RX, TX)."""
    path = Path(str(settings.file))
    frequencies_hz, parameters = read_touchstone(path, REFERENCE_OHMS)
    ports = parameters.shape[1]
    rows = _port_indices(f"{table}.rx_ports", settings.rx_ports, shape[0], path, ports)
    columns = _port_indices(f"{table}.tx_ports", settings.tx_ports, shape[1], path, ports)
    _check_band(path, frequencies_hz, band)
    response = _response(table, path, parameters, rows, columns)
    if len(frequencies_hz) == 1:
        message = (
            f"{path} holds one frequency, so the channel is taken to be flat and without delay. Taps and beams then "
            "cancel it more deeply than they would across a real band"
        )
        warnings.warn(message, LinksimWarning, stacklevel=2)
        taps = response
        delays_s = np.zeros(1)
    else:
        offsets_hz = frequencies_hz - band.carrier_hz
        taps, delays_s = fit_taps(path, offsets_hz, response, band.occupied_hz, band.sample_rate_hz)
    description = (
        f"{table} is {shape[0]} x {shape[1]} (RX ports, TX ports) of the S-parameters in {path}, at "
        f"{REFERENCE_OHMS:g} ohms, as {counted(len(taps), 'tap')}."
    )
    if unused := ports - len({*rows, *columns}):
        description += f" Left unused, and ended in {REFERENCE_OHMS:g} ohms: {unused} of its {ports} ports."
    return MeasuredChannel(taps[None], delays_s[None], mean_path_gain(taps[None]), description)
