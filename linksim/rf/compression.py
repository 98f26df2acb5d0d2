"""The 1 dB compression point (P1dB), by which data sheets size amplifiers."""

from collections.abc import Callable

import numpy as np

from linksim.arrays import Samples
from linksim.dsp.units import from_db, to_db

IIP3_OVER_P1DB_DB = -float(to_db(1 - from_db(-0.5)))
"""9.64 dB, for the cubic y = x (1 - |x|^2 / IIP3)."""
_DRIVES_DB = np.arange(-60.0, 20.0, 0.002)


def output_compression_dbm(amplifier: Callable[[Samples], Samples], memory_samples: int = 0) -> float:
    """OP1dB, the output power at which the gain is 1 dB down, by a power sweep of a PA that saturates near 0 dBm."""
    drives_db = np.pad(_DRIVES_DB, (memory_samples, 0), "edge")
    outputs = amplifier(from_db(drives_db / 2).astype(complex)[None])[0, memory_samples:]
    outputs_dbm = to_db(np.abs(outputs) ** 2)
    gains_db = outputs_dbm - _DRIVES_DB
    return float(outputs_dbm[np.argmax(gains_db <= gains_db[0] - 1)])
