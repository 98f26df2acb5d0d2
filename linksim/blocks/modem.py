"""The public constellations, pulse and code. Each is called on the way out, and has a method for the way back."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from linksim.arrays import Samples
from linksim.blocks.checking import SampleBlock, as_bits, check_choice, check_number, shaped_like
from linksim.coding.transport import TransportCode, transport_code
from linksim.dsp.constellation import bits_to_labels, constellation, labels_to_bits
from linksim.dsp.error_rates import exact_ber
from linksim.dsp.fir import Interpolator, correlate_decimated
from linksim.dsp.modulations import BITS_PER_SYMBOL
from linksim.dsp.pulse import shaping_pulse
from linksim.dsp.units import from_db
from linksim.errors import InputError
from linksim.user_code.arrays import as_numbers, as_samples


@dataclass(frozen=True)
class Constellation:
    """A Gray constellation of unit mean power: "bpsk", "qpsk", "8psk", "16psk", or "16qam" up to "4096qam".

    >>> qam = Constellation("16qam")
    >>> qam.decide(qam([0, 1, 1, 0]) + 0.1)
    array([0, 1, 1, 0], dtype=uint8)
    >>> print(f"{qam.exact_ber(ebn0_db=10):.3e}")
    1.754e-03
    """

    name: str

    def __post_init__(self) -> None:
        check_choice("name", self.name, BITS_PER_SYMBOL)

    @property
    def bits_per_symbol(self) -> int:
        """The bits that one point carries."""
        return BITS_PER_SYMBOL[self.name]

    def __call__(self, bits: ArrayLike) -> np.ndarray:
        """The symbols for a vector of bits, or for each row of a matrix."""
        rows = as_bits(bits)
        if rows.shape[1] % self.bits_per_symbol:
            raise InputError(f"{rows.shape[1]} bits do not fill whole symbols of {self.bits_per_symbol}")
        labels = bits_to_labels(rows.reshape(-1), self.bits_per_symbol)
        return shaped_like(constellation(self.name).points[labels].reshape(len(rows), -1), bits)

    def decide(self, symbols: ArrayLike) -> np.ndarray:
        """The bits of the nearest points."""
        rows = as_samples(symbols, "symbols")
        labels = constellation(self.name).decide(rows.reshape(-1))
        return shaped_like(labels_to_bits(labels, self.bits_per_symbol).reshape(len(rows), -1), symbols)

    def soft_bits(self, symbols: ArrayLike, noise_variance: float) -> np.ndarray:
        """ln(P0 / P1) of each bit by the max-log rule, for complex noise of `noise_variance`."""
        check_number("noise_variance", noise_variance, 1e-30, 1e30)
        rows = as_samples(symbols, "symbols")
        ratios = constellation(self.name).log_likelihood_ratios(rows.reshape(-1), float(noise_variance))
        return shaped_like(ratios.reshape(len(rows), -1), symbols)

    def exact_ber(self, ebn0_db: float) -> float:
        """The BER of `decide` in white noise, by theory."""
        check_number("ebn0_db", ebn0_db, -50, 200)
        return exact_ber(self.name, self.bits_per_symbol * from_db(ebn0_db))


@dataclass(frozen=True)
class Pulse(SampleBlock):
    """Root-raised-cosine pulse shaping, which keeps the symbols' mean power, and its matched filter.

    The output holds the pulse's whole rise and decay. With no span, it is as long as keeps its ISI under -70 dB.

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
        """The symbols, from samples that are timed as this block's output is."""
        rows = as_samples(samples, "samples")
        taps = self.taps
        step = int(self.samples_per_symbol)
        if rows.shape[1] < len(taps):
            raise InputError(f"{rows.shape[1]} samples are fewer than one pulse of {len(taps)}")
        count = (rows.shape[1] - len(taps)) // step + 1
        return shaped_like(correlate_decimated(rows, taps / np.sqrt(step), step, 0, count), samples)


@dataclass(frozen=True)
class Ldpc:
    """The LDPC code of 5G NR with its CRC, segmentation, rate matching and interleaver (3GPP TS 38.212).

    It turns each row of `information_bits` into `coded_bits`, interleaved for symbols of `bits_per_symbol`.

    >>> code, bits = Ldpc(information_bits=100, coded_bits=300), np.arange(100) % 2
    >>> soft_bits = 4.0 - 8.0 * code(bits)
    >>> soft_bits[:20] = 0
    >>> decoded, passed = code.decode(soft_bits)
    >>> print(passed, np.array_equal(decoded, bits))
    True True
    """

    information_bits: int
    coded_bits: int
    bits_per_symbol: int = 1

    def __post_init__(self) -> None:
        check_number("information_bits", self.information_bits, 1, 1e6, whole=True)
        check_number("coded_bits", self.coded_bits, self.information_bits, 1e7, whole=True)
        check_number("bits_per_symbol", self.bits_per_symbol, 1, 12, whole=True)
        if self.coded_bits % self.bits_per_symbol:
            raise InputError(f"coded_bits = {self.coded_bits} does not fill whole symbols of {self.bits_per_symbol}")
        if not self._code.is_decodable:
            raise InputError(f"coded_bits = {self.coded_bits}: with its CRC the code cannot be decoded; give more")

    @property
    def _code(self) -> TransportCode:
        per_symbol = int(self.bits_per_symbol)
        return transport_code(int(self.information_bits), int(self.coded_bits) // per_symbol, per_symbol)

    def __call__(self, bits: ArrayLike) -> np.ndarray:
        """The coded bits for a vector of information bits, or for each row of a matrix."""
        rows = as_bits(bits)
        if rows.shape[1] != self.information_bits:
            raise InputError(f"bits is shaped {np.shape(bits)}; each block needs {self.information_bits}")
        return shaped_like(np.array([self._code.encode(row) for row in rows]), bits)

    def decode(self, soft_bits: ArrayLike, iterations: int = 20) -> tuple[np.ndarray, np.ndarray]:
        """The information bits and whether their CRC holds, from ln(P0 / P1) of the coded bits."""
        check_number("iterations", iterations, 1, 200, whole=True)
        rows = np.atleast_2d(as_numbers(soft_bits, "soft_bits"))
        code = self._code
        if np.iscomplexobj(rows) or rows.shape[1:] != (self.coded_bits,):
            raise InputError(f"soft_bits is shaped {np.shape(soft_bits)}; each block needs {self.coded_bits} real ones")
        # The word of all zeros passes its CRC, and that is what values of one sign say.
        if rows.min() >= 0 and np.ptp(rows.astype(float)) > 0 and (rows.max() <= 1 or rows.dtype.kind == "u"):
            raise InputError(
                "soft_bits look like hard bits or probabilities; give ln(P0 / P1), which is negative for a 1, "
                "such as 4.0 - 8.0 * bits"
            )
        bits, passed = zip(*(code.decode(code.soft_bits(row.astype(float)), int(iterations)) for row in rows))
        return shaped_like(np.array(bits), soft_bits), shaped_like(np.array(passed), soft_bits)
