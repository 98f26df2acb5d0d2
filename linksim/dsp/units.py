"""Decibels and thermal noise. Powers are in milliwatts, so these conversions serve dBm too."""

from typing import Any

import numpy as np

BOLTZMANN_J_PER_K = 1.380649e-23
REFERENCE_TEMPERATURE_K = 290.0
FLOOR_DB = -300.0
"""The level reported for zero power. It must never enter a mean of dB values."""
NOTHING_UNDER_DB = -250.0
"""A lower level is zero power but for rounding errors."""
_FLOOR = 10.0 ** (FLOOR_DB / 10.0)


def from_db(level_db: Any) -> Any:
    """The power ratio 10^(level / 10), or the milliwatts of a level in dBm."""
    return 10.0 ** (level_db / 10.0)


def to_db(power: Any) -> Any:
    """The level 10 log10(power), no lower than `FLOOR_DB`."""
    return 10.0 * np.log10(np.maximum(power, _FLOOR))


def thermal_noise_dbm(bandwidth_hz: float, noise_figure_db: float) -> float:
    """The noise floor k T0 B F at T0 = 290 K (Friis, 1944)."""
    return float(to_db(1e3 * BOLTZMANN_J_PER_K * REFERENCE_TEMPERATURE_K * bandwidth_hz) + noise_figure_db)
