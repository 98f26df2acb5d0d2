"""What an archive holds, apart from how it is stored."""

import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

Details = dict[int, dict[str, np.ndarray]]
"""For each point's number, the arrays of its recorded drop by path, such as "probes/k_rx_adc"."""


class Variable(NamedTuple):
    """One result's array, with its labels. `values` has the sweep's axes first, and then `extra_axes`."""

    values: np.ndarray
    extra_axes: tuple[str, ...]
    units: str
    description: str


class Origin(NamedTuple):
    """The provenance of the results."""

    name: str
    command: str
    scenario: str
    inputs: dict[str, str]
    """The SHA-256 of each file that the scenario names, and the name and digest of each function of the user's."""
    version: str


@dataclass(frozen=True)
class ArchiveContents:
    """All that an archive holds: its origin, its sweep, its results and its recorded drops."""

    origin: Origin
    axes: dict[str, list[Any]]
    summary: dict[str, Variable]
    drops: dict[str, Variable] = field(default_factory=dict)
    details: Details = field(default_factory=dict)
    coordinates: dict[str, np.ndarray] = field(default_factory=dict)
    """Of extra axes that are not simply counted."""
    failures: tuple[str, ...] = ()
    """In words, each point that could not be finished."""
    reported: dict[str, np.ndarray] = field(default_factory=dict)
    """How many values of each stored result a drop gave, shaped (points, drops). A resumed run needs it."""


_UNITS_BY_SUFFIX = {
    "bps_hz": "bit/s/Hz",
    "_db_per_s": "dB/s",
    "_deg_per_s": "degree/s",
    "_wavelengths": "wavelength",
    "_per_s": "1/s",
    "_m_s": "m/s",
    "_dbsm": "dBsm",
    "_bps": "bit/s",
    "_dbm": "dBm",
    "_dbc": "dBc",
    "_db": "dB",
}
_UNITS_BY_SUFFIX |= {"_dbc_hz": "dBc/Hz", "_hz": "Hz", "_ns": "ns", "_s": "s", "_deg": "degree", "_m": "m"}


def units_of(name: str) -> str:
    """The units that a key's or a result's name carries. "1" is a pure number."""
    name = re.sub(r"_p\d+$", "", name)
    return next((units for suffix, units in _UNITS_BY_SUFFIX.items() if name.endswith(suffix)), "1")


def holds_samples(probe: str) -> bool:
    """Whether a probe holds samples, as those along a TX or RX chain do. The others hold data symbols."""
    return "_tx_" in probe or "_rx_" in probe
