"""What the single carrier and OFDM have in common: the frame that one direction of a link sends."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple, Protocol

import numpy as np

from linksim.arrays import Complex, Integers, Real, Samples
from linksim.dsp.bussgang import ChainResponse
from linksim.dsp.power import covariance, mean_power
from linksim.dsp.sequences import pseudo_noise

_LONGEST_SEQUENCE = 16384
_FEWEST_SYMBOLS_PER_CHAIN = 16
"""With fewer, a frame gives each chain's power, and no covariance."""


def known_symbols(streams: int, count: int, sender: int, *, repeats: bool = True) -> Complex:
    """QPSK for preambles and pilots: each stream of each numbered sender takes its own part of one PN sequence.

    If it `repeats`, a long part starts over, which saves the time to make it.
    """
    length = min(count, _LONGEST_SEQUENCE) if repeats else count
    signs = 1 - 2.0 * pseudo_noise(2 * streams * length, sender).reshape(streams, length, 2)
    return (signs @ np.array([1, 1j]) / np.sqrt(2))[:, np.arange(count) % length]


@dataclass(frozen=True, eq=False)
class KnownChannel:
    """The true channel, which a receiver gets if it has perfect CSI.

    `taps` is shaped (RX chains, streams, lags), and `normalised_cfo` is in cycles per sample.
    """

    taps: Complex
    normalised_cfo: Fraction
    chains: ChainResponse | None = None
    """What the RX chains did to this frame, unless they were linear."""

    @property
    def received_taps(self) -> Complex:
        """The `taps` with the RX chains' own gains."""
        return self.taps if self.chains is None else self.chains.gains[:, None, None] * self.taps


class Replay(NamedTuple):
    """Another window's data symbols, and what the same filters make of the receiver's white noise in each."""

    symbols: Complex
    noise_variance: Real
    real_noise_square: Complex | float = 0.0
    """The mean of z^2, without a conjugate, if that noise were all in I. An IQ mixer's image makes this count."""


class Equalised(NamedTuple):
    """Unbiased data symbols shaped (streams, symbols), with the receiver's own view of their quality."""

    symbols: Complex
    noise_variance: Real
    """Shaped (streams, data subcarriers), which repeat along `symbols`, or (streams, 1)."""
    signal_mw: float
    """The wanted signal's power, summed over the RX chains."""
    normalised_cfo: float
    """The carrier offset that was taken out, in cycles per sample."""
    matched: Callable[[Samples], Complex]
    """Puts another window through the same matched filter or FFT, and gives each chain's symbols."""
    replay: Callable[[Samples], Replay]
    """Puts another window through all the same filters and turns."""


class Modulator(Protocol):
    """What makes samples of symbols."""

    def frame(self, precoder: Complex, data: Complex, tail: int = 0) -> Samples:
        """One frame around `data`, which is shaped (streams, data symbols), and `tail` samples of no new symbols."""

    def unframed(self, symbols: Complex, count: int) -> Samples:
        """`count` samples of precoded `symbols`, with no preamble or pilots."""


class Demodulator(ABC):
    """The receiver of one link's frames, from samples to equalised symbols. `noise_mw` is its floor in their band."""

    def __init__(self, streams: int, noise_mw: float) -> None:
        self._streams = streams
        self._noise_mw = noise_mw
        self.measure_interference(None)

    def measure_interference(self, samples: Samples | None) -> None:
        """Take a quiet slot's samples, which perfect knowledge uses for their covariance; or None, to forget them."""
        self._quiet_samples = samples
        self._noise_covariance: Complex | None = None

    def _known_noise(self, known: KnownChannel) -> Complex:
        """That of the quiet slot; or that of the frame itself, where the RX chains distort it severely."""
        quiet = self._quiet_noise(len(known.taps))
        if known.chains is None or known.chains.disturbance is None:
            return quiet
        symbols = self.in_band(known.chains.disturbance)
        floors_mw = self._noise_mw * np.abs(known.chains.gains) ** 2
        if symbols.shape[1] < _FEWEST_SYMBOLS_PER_CHAIN * len(symbols):
            return np.diag(floors_mw + mean_power(symbols if symbols.size else known.chains.disturbance) + 0j)
        return covariance(symbols) + np.diag(floors_mw)

    def _quiet_noise(self, chains: int) -> Complex:
        """It waits for the first frame, since only then is the window known."""
        if self._noise_covariance is None:
            floor = self._noise_mw * np.eye(chains, dtype=complex)
            quiet = self._quiet_samples
            self._noise_covariance = floor if quiet is None else covariance(self.in_band(quiet)) + 1e-3 * floor
            self._quiet_samples = None
        return self._noise_covariance

    @abstractmethod
    def in_band(self, samples: Samples) -> Samples:
        """What its matched filter or its FFT, as they stand, make of samples that begin with a slot."""

    @abstractmethod
    def __call__(self, window: Samples, first: int, known: KnownChannel | None) -> Equalised:
        """`window` holds a frame with its lead and tail, and `first` numbers its first sample."""


class Framing(ABC):
    """A frame's layout and its timing, in samples."""

    frame_samples: int
    data_symbols: int
    step_samples: int
    """Every slot is a whole number of these."""
    lead_samples: int
    """How long before a frame its receiver must have listened."""
    tail_samples: int
    """How long after a frame's end its receiver must go on listening."""
    metered_tail_samples: int = 0
    """How much of that a meter needs, to look through the receiver's window."""
    first_symbol_samples: int = 0
    """How long a slot must be for the receiver's window to find one whole OFDM symbol in it, at any timing."""
    search_offset: float
    """The largest carrier offset that an estimating receiver looks for, as a share of the bandwidth."""
    band_share: float = 1.0
    sinr_edges: Integers
    """Data symbols come in rows of `sinr_edges[-1]`. The columns between two edges share one measured SINR."""

    @property
    def window_samples(self) -> int:
        """All that a receiver needs of one frame: the frame, with its lead and its tail."""
        return self.lead_samples + self.frame_samples + self.tail_samples

    @abstractmethod
    def modulator(self, chains: int) -> Modulator:
        """A modulator for so many TX chains, with empty filters."""

    @abstractmethod
    def symbols_in(self, count: int) -> int:
        """How many symbols `Modulator.unframed` needs for `count` samples."""

    @abstractmethod
    def in_band(self, samples: Samples) -> Samples:
        """What the matched filter or the FFT makes of a slot's samples, at the power that falls in this band.

        It is empty if they hold no whole OFDM symbol.
        """
