"""The public constellations and pulse shaper. Calling one transmits, and its methods receive."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from linksim.arrays import Samples
from linksim.blocks.checking import SampleBlock, as_bits, check_choice, check_number, shaped_like
from linksim.dsp.constellation import bits_to_labels, constellation, labels_to_bits
from linksim.dsp.error_rates import MAX_EXACT_POINTS, exact_ber, has_exact_ber
from linksim.dsp.fir import Interpolator, correlate_decimated
from linksim.dsp.modulations import BITS_PER_SYMBOL, bits_per_symbol_of
from linksim.dsp.pulse import shaping_pulse
from linksim.dsp.units import from_db
from linksim.errors import InputError
from linksim.user_code.arrays import as_samples
from linksim.user_code.points import gives_points, points_text


@dataclass(frozen=True)
class Constellation:
    """A Gray constellation of unit mean power: "bpsk", "qpsk", "8psk", "16psk", or "16qam" up to "4096qam".

    M-PSK has the points exp(j 2 pi m / M), and QPSK and M-QAM (a + j b) sqrt(3 / (2 (M - 1))) for odd a and b (Proakis
    and Salehi, 2008, chapter 3). In place of the name it takes a CommPy `Modem`, your own points in the order of their
    labels, or a dictionary from labels to points. They are scaled to unit mean power too.

    >>> qam = Constellation("16qam")
    >>> qam.decide(qam([0, 1, 1, 0]) + 0.1)
    array([0, 1, 1, 0], dtype=uint8)
    >>> print(f"{qam.exact_ber(ebn0_db=10):.3e}")
    1.754e-03
    """

    name: Any

    def __post_init__(self) -> None:
        if gives_points(self.name):
            object.__setattr__(self, "name", points_text("name", self.name))
        else:
            check_choice("name", self.name, BITS_PER_SYMBOL)

    @property
    def points(self) -> np.ndarray:
        """The points, in the order of their labels. A label is a point's bits as an integer, MSB first."""
        return constellation(self.name).points.copy()

    @property
    def bits_per_symbol(self) -> int:
        """The bits that one point carries."""
        return bits_per_symbol_of(self.name)

    def __call__(self, bits: ArrayLike) -> np.ndarray:
        """The symbols for a vector of bits, or for each row of a matrix."""
        rows = as_bits(bits)
        if rows.shape[1] % self.bits_per_symbol:
            raise InputError(f"{rows.shape[1]} bits do not fill whole symbols of {self.bits_per_symbol}")
        labels = bits_to_labels(rows.reshape(-1), self.bits_per_symbol)
        return shaped_like(constellation(self.name).points[labels].reshape(len(rows), -1), bits)

    def decide(self, symbols: ArrayLike) -> np.ndarray:
        """Minimum-distance hard decisions, as bits."""
        rows = as_samples(symbols, "symbols")
        labels = constellation(self.name).decide(rows.reshape(-1))
        return shaped_like(labels_to_bits(labels, self.bits_per_symbol).reshape(len(rows), -1), symbols)

    def soft_bits(self, symbols: ArrayLike, noise_variance: float) -> np.ndarray:
        """Max-log LLRs ln(P0 / P1): (min_(s: b=1) |y - s|^2 - min_(s: b=0) |y - s|^2) / `noise_variance`."""
        check_number("noise_variance", noise_variance, 1e-30, 1e30)
        rows = as_samples(symbols, "symbols")
        ratios = constellation(self.name).log_likelihood_ratios(rows.reshape(-1), float(noise_variance))
        return shaped_like(ratios.reshape(len(rows), -1), symbols)

    def exact_ber(self, ebn0_db: float) -> float:
        """The theoretical BER of `decide` in AWGN (Cho and Yoon, 2002, for QAM; Craig, 1991, for other points)."""
        check_number("ebn0_db", ebn0_db, -50, 200)
        if not has_exact_ber(self.name):
            raise InputError(f"the exact BER of your own points is limited to {MAX_EXACT_POINTS} of them")
        return exact_ber(self.name, self.bits_per_symbol * from_db(ebn0_db))


@dataclass(frozen=True)
class Pulse(SampleBlock):
    """Root-raised-cosine (RRC) pulse shaping, y(t) = sum_k x[k] p(t - k), which keeps the symbols' mean power.

    |P(f)|^2 is 1 up to |f| = (1 - b) / 2 symbol rates for the roll-off b, and has a cosine taper to 0 at (1 + b) / 2
    (Proakis and Salehi, 2008, chapter 9). The output includes both transients. The default span keeps ISI under -70 dB.

    >>> pulse = Pulse(samples_per_symbol=4)
    >>> pulse.match(pulse([1, -1, 1j])).round(2) + 0
    array([ 1.+0.j, -1.+0.j,  0.+1.j])
    """

    samples_per_symbol: int
    roll_off: float = 0.25
    span_symbols: int | None = None

    def __post_init__(self) -> None:
        check_number("samples_per_symbol", self.samples_per_symbol, 1, 64, whole=True)
        check_number("roll_off", self.roll_off, 0, 1)
        check_number("span_symbols", self.span_symbols, 2, 512, whole=True, optional=True)

    @property
    def taps(self) -> np.ndarray:
        """The pulse, at unit energy."""
        return shaping_pulse(float(self.roll_off), self.span_symbols, int(self.samples_per_symbol)).copy()

    def _apply(self, samples: Samples) -> Samples:
        taps = self.taps
        step = int(self.samples_per_symbol)
        flushed = np.pad(samples, ((0, 0), (0, (len(taps) - 1) // step)))
        return Interpolator(taps * np.sqrt(step), step, len(samples))(flushed)

    def match(self, samples: ArrayLike) -> np.ndarray:
        """The matched filter's output at the symbol instants, for samples that are timed as this block's output is."""
        rows = as_samples(samples, "samples")
        taps = self.taps
        step = int(self.samples_per_symbol)
        if rows.shape[1] < len(taps):
            raise InputError(f"{rows.shape[1]} samples are fewer than one pulse of {len(taps)}")
        count = (rows.shape[1] - len(taps)) // step + 1
        return shaped_like(correlate_decimated(rows, taps / np.sqrt(step), step, 0, count), samples)
