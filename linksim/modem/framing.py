"""The frame structure and the receiver interface that the single carrier and OFDM share."""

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
from linksim.modem.cfo_and_timing import SyncEstimate

_CFO_LOOP_GAIN = 0.5  # the share of a frame's residual CFO that is corrected, which averages its noise
_MAX_SEQUENCE_SYMBOLS = 16384
_MIN_SYMBOLS_PER_CHAIN = 16
"""With fewer, the sample covariance is unreliable, and only its diagonal is used."""


def known_symbols(streams: int, count: int, sender: int, *, repeats: bool = True) -> Complex:
    """QPSK reference symbols: each stream of each `sender` takes a different segment of one PN sequence.

    With `repeats`, a long segment is extended periodically, which saves the time to generate it.
    """
    length = min(count, _MAX_SEQUENCE_SYMBOLS) if repeats else count
    signs = 1 - 2.0 * pseudo_noise(2 * streams * length, sender).reshape(streams, length, 2)
    return (signs @ np.array([1, 1j]) / np.sqrt(2))[:, np.arange(count) % length]


@dataclass(frozen=True, eq=False)
class KnownChannel:
    """Perfect CSI: `taps` shaped (RX chains, streams, lags), and the CFO in cycles per sample."""

    taps: Complex
    normalised_cfo: Fraction
    chains: ChainResponse | None = None
    """The RX chains' Bussgang decomposition over this frame, or None if they were linear."""

    @property
    def received_taps(self) -> Complex:
        """The `taps` times the RX chains' Bussgang gains."""
        return self.taps if self.chains is None else self.chains.gains[:, None, None] * self.taps


class Replay(NamedTuple):
    """Another window's data symbols through the same receiver, and the thermal noise variance in each."""

    symbols: Complex
    noise_variance: Real
    real_noise_square: Complex | float = 0.0
    """The pseudo-variance E[z^2] if that noise were real. IQ imbalance makes it matter."""


class Equalised(NamedTuple):
    """Unbiased equalised data symbols shaped (streams, symbols), with the receiver's estimates."""

    symbols: Complex
    noise_variance: Real
    """Shaped (streams, data subcarriers), which repeat along `symbols`, or (streams, 1)."""
    signal_mw: float
    """The wanted signal's power, summed over the RX chains."""
    normalised_cfo: float
    """The CFO that was corrected, in cycles per sample."""
    matched: Callable[[Samples], Complex]
    """Applies the same matched filter or FFT to another window, and gives each chain's symbols."""
    replay: Callable[[Samples], Replay]
    """Applies the same filters, equaliser and phase corrections to another window."""


class Modulator(Protocol):
    """A modulator, from symbols to baseband samples."""

    def frame(self, precoder: Complex, data: Complex, tail: int = 0) -> Samples:
        """One frame around `data`, which is shaped (streams, data symbols), and `tail` samples of no new symbols."""

    def unframed(self, symbols: Complex, count: int) -> Samples:
        """`count` samples of precoded `symbols`, with no preamble or pilots."""


class Demodulator(ABC):
    """The receiver of one link's frames, from samples to equalised symbols. `noise_mw` is its floor in their band."""

    def __init__(self, streams: int, noise_mw: float) -> None:
        self._streams = streams
        self._noise_mw = noise_mw
        self._sync: SyncEstimate | None = None
        self.measure_interference(None)

    def measure_interference(self, samples: Samples | None) -> None:
        """Give a quiet slot's samples, for the interference covariance under perfect CSI. None clears them."""
        self._quiet_samples = samples
        self._noise_covariance: Complex | None = None

    def _track_cfo(self, phase_slope: float, pilot_samples: int) -> None:
        """Follow a residual CFO of `phase_slope` cycles per pilot, for pilots that lie `pilot_samples` apart."""
        if self._sync is not None:
            correction = _CFO_LOOP_GAIN * phase_slope / pilot_samples
            self._sync = SyncEstimate(self._sync.timing, self._sync.normalised_cfo + correction)

    def _known_noise(self, known: KnownChannel) -> Complex:
        """The interference-plus-noise covariance: the quiet slot's, or the frame's own under severe distortion."""
        quiet = self._quiet_noise(len(known.taps))
        if known.chains is None or known.chains.disturbance is None:
            return quiet
        symbols = self.in_band(known.chains.disturbance)
        floors_mw = self._noise_mw * np.abs(known.chains.gains) ** 2
        if symbols.shape[1] < _MIN_SYMBOLS_PER_CHAIN * len(symbols):
            return np.diag(floors_mw + mean_power(symbols if symbols.size else known.chains.disturbance) + 0j)
        return covariance(symbols) + np.diag(floors_mw)

    def _quiet_noise(self, chains: int) -> Complex:
        """The quiet slot's covariance. It is computed at the first frame, when the timing is known."""
        if self._noise_covariance is None:
            floor = self._noise_mw * np.eye(chains, dtype=complex)
            quiet = self._quiet_samples
            self._noise_covariance = floor if quiet is None else covariance(self.in_band(quiet)) + 1e-3 * floor
            self._quiet_samples = None
        return self._noise_covariance

    @abstractmethod
    def in_band(self, samples: Samples) -> Samples:
        """The matched filter's or FFT's output at the current timing, for samples that begin with a slot."""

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
    """The part of the tail that a meter needs, to apply the receiver's window."""
    first_symbol_samples: int = 0
    """The shortest slot that holds one whole FFT window at any timing."""
    search_offset: float
    """The CFO search range, relative to the bandwidth."""
    band_share: float = 1.0
    sinr_edges: Integers
    """Data symbols come in rows of `sinr_edges[-1]`. The columns between two edges share one measured SINR."""

    @property
    def window_samples(self) -> int:
        """All that a receiver needs of one frame: the frame, with its lead and its tail."""
        return self.lead_samples + self.frame_samples + self.tail_samples

    @abstractmethod
    def modulator(self, chains: int) -> Modulator:
        """A modulator for `chains` TX chains, with zero filter state."""

    @abstractmethod
    def symbols_in(self, count: int) -> int:
        """How many symbols `Modulator.unframed` needs for `count` samples."""

    @abstractmethod
    def in_band(self, samples: Samples) -> Samples:
        """The matched filter's or FFT's output for a slot, at its in-band power. Empty without a whole OFDM symbol."""
