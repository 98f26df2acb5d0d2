"""Choosing each stream's modulation and code rate from the SINR that its receiver reports."""

import functools
from typing import NamedTuple

import numpy as np

from linksim.arrays import Real
from linksim.dsp.error_rates import exact_ber
from linksim.dsp.modulations import BITS_PER_SYMBOL
from linksim.dsp.units import from_db

_CODED_RATES = {
    "qpsk": (0.12, 0.19, 0.3, 0.44, 0.59),
    "16qam": (0.37, 0.42, 0.48, 0.54, 0.6, 0.64),
    "64qam": (0.46, 0.5, 0.55, 0.6, 0.65, 0.7, 0.75, 0.8, 0.85),
    "256qam": (0.67, 0.74, 0.78, 0.82, 0.86, 0.9, 0.92),
    "1024qam": (0.79, 0.83, 0.88, 0.92),
    "4096qam": (0.8, 0.84, 0.88, 0.92),
}
_UNCODED = ("bpsk", "qpsk", "16qam", "64qam", "256qam", "1024qam", "4096qam")
_CODE_GAP_DB = 1.0  # from the capacity of bit-interleaved modulation to where NR LDPC decodes
_STEP_DB = 1.0
_MARGIN_RANGE_DB = (-3.0, 20.0)
_SINRS_DB = np.arange(-15.0, 50.0, 0.5)


class Scheme(NamedTuple):
    """A modulation and coding scheme (MCS), with the SINR that it needs."""

    modulation: str
    rate: float | None
    threshold_db: float


def _bicm_capacity(bits: int) -> Real:
    """The BICM capacity sum_i I(b_i; y) of square Gray QAM at each of `_SINRS_DB`, by Gauss-Hermite quadrature."""
    side = 2 ** (bits // 2)
    levels = (2 * np.arange(side) - side + 1) * np.sqrt(1.5 / (side**2 - 1))
    labels = np.arange(side) ^ np.arange(side) >> 1
    nodes, weights = np.polynomial.hermite.hermgauss(12)
    distances = np.subtract.outer(levels, levels) * np.sqrt(from_db(_SINRS_DB))[:, None, None, None]
    likelihoods = np.exp(-np.minimum((distances + nodes[:, None, None]) ** 2, 200))
    total = likelihoods.sum(axis=3)
    lost = 0.0
    for bit in range(bits // 2):
        agrees = (labels[:, None] ^ labels) >> bit & 1 == 0
        lost += np.log(total / np.vecdot(likelihoods, agrees)).mean(axis=2) @ weights
    return bits - 2 * lost / np.sqrt(np.pi) / np.log(2)


@functools.cache
def _coded_schemes() -> list[Scheme]:
    schemes = []
    for modulation, rates in _CODED_RATES.items():
        bits = BITS_PER_SYMBOL[modulation]
        threshold_db = np.interp(bits * np.array(rates), _bicm_capacity(bits), _SINRS_DB) + _CODE_GAP_DB
        schemes += [Scheme(modulation, rate, float(needs)) for rate, needs in zip(rates, threshold_db)]
    return schemes


@functools.lru_cache(maxsize=16)
def _uncoded_schemes(block_symbols: int, target_bler: float) -> list[Scheme]:
    schemes = []
    for modulation in _UNCODED:
        allowed = -np.log1p(-target_bler) / (block_symbols * BITS_PER_SYMBOL[modulation])
        enough = (sinr_db for sinr_db in _SINRS_DB if exact_ber(modulation, from_db(sinr_db)) <= allowed)
        schemes.append(Scheme(modulation, None, float(next(enough, np.inf))))
    return schemes


class LinkAdaptation:
    """One stream's choice of MCS, with outer-loop link adaptation.

    A margin grows with each lost block and shrinks with each good one, to hold the target BLER.
    """

    def __init__(self, *, coded: bool, block_symbols: int, target_bler: float, sinr_db: float) -> None:
        self._schemes = _coded_schemes() if coded else _uncoded_schemes(block_symbols, target_bler)
        self._success_step_db = _STEP_DB * target_bler / (1 - target_bler)
        self._margin_db = _STEP_DB
        self.sinr_db = sinr_db

    @property
    def scheme(self) -> Scheme:
        """The highest MCS that the SINR less the margin supports, or else the lowest."""
        usable = (scheme for scheme in reversed(self._schemes) if scheme.threshold_db <= self.sinr_db - self._margin_db)
        return next(usable, self._schemes[0])

    def note_first_attempt(self, *, delivered: bool) -> None:
        """Move the margin, after a block's first attempt."""
        # Losses in an outage that even the lowest scheme cannot ride out say nothing about the margin.
        if delivered or self.sinr_db - self._margin_db >= self._schemes[0].threshold_db:
            change_db = -self._success_step_db if delivered else _STEP_DB
            self._margin_db = min(max(self._margin_db + change_db, _MARGIN_RANGE_DB[0]), _MARGIN_RANGE_DB[1])
