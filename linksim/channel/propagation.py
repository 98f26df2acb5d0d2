"""A channel as a time-varying FIR filter on a stream of samples."""

import functools

import numpy as np

from linksim.arrays import Complex, Real, Samples
from linksim.channel.paths import Channel
from linksim.dsp.delay import delay_taps
from linksim.dsp.fir import DelayLine, MatrixFilter, filter_extended

_KNOT_RADIANS = 0.03  # linear interpolation between knots this close follows a Doppler shift to -79 dB


@functools.lru_cache(maxsize=16)
def _distinct_delays(delays_s: tuple[float, ...], sample_rate_hz: float) -> tuple[Real, np.ndarray]:
    """The fractional-delay taps of each distinct delay, and which paths have it. A drop's runs share them."""
    distinct_s, indices = np.unique(delays_s, return_inverse=True)
    return delay_taps(distinct_s * sample_rate_hz), indices == np.arange(len(distinct_s))[:, None]


class ChannelFilter:
    """y[n] = sum_l H_l[n] x[n - l], block by block, with a latency of `LATENCY_SAMPLES`.

    A time-varying channel is evaluated at knots on the link's clock and interpolated linearly between them, so the
    output does not depend on where blocks begin. Its time runs from sample `origin`.
    """

    def __init__(self, channel: Channel, sample_rate_hz: float, origin: int = 0) -> None:
        self._channel = channel
        self._sample_rate_hz = sample_rate_hz
        self._origin = origin
        self._delay_taps, self._has_delay = _distinct_delays(tuple(channel.delays_s.tolist()), sample_rate_hz)
        self._line = DelayLine(channel.gains.shape[2], self._delay_taps.shape[1] - 1)
        max_rate = float(np.abs(channel.rates_per_s).max())
        self._knot_spacing = int(np.clip(_KNOT_RADIANS * sample_rate_hz / max_rate, 8, 2**40)) if max_rate else 0
        self._static_filter = None if max_rate else MatrixFilter(self._evaluate(origin))

    def _evaluate(self, sample: int) -> Complex:
        growth = np.exp(self._channel.rates_per_s * ((sample - self._origin) / self._sample_rate_hz))
        gains = self._channel.gains
        by_delay = (self._has_delay * growth) @ gains.reshape(len(gains), -1)
        return (by_delay.T @ self._delay_taps).reshape(*gains.shape[1:], -1)

    def taps_at(self, sample: int) -> Complex:
        """The impulse response, shaped (receivers, senders, lags)."""
        return self._evaluate(sample) if self._static_filter is None else self._static_filter.taps

    def skip(self, samples: Samples | None, count: int) -> None:
        """Advance the delay line by `count` samples, or by silence, without computing any output."""
        recent = min(count, self._line.memory)
        self._line.extend(self._silence(recent) if samples is None else samples[:, count - recent :])

    def _silence(self, count: int) -> Samples:
        return np.zeros((len(self._line.history), count), np.complex128)

    def __call__(self, samples: Samples | None, first: int, count: int) -> Samples | None:
        """Filter the `count` samples from number `first` on. None stands for silence, in and out."""
        if samples is None:
            if not self._line.history.any():
                return None
            samples = self._silence(count)
        if self._static_filter is not None:
            return self._static_filter.behind(self._line, samples)
        extended = self._line.extend(samples)
        memory = self._line.memory
        spacing = self._knot_spacing
        pieces = []
        knots = range(first // spacing * spacing, first + count, spacing)
        next_taps = self._evaluate(knots[0])
        for knot in knots:
            taps = next_taps
            next_taps = self._evaluate(knot + spacing)
            start = max(knot, first)
            stop = min(knot + spacing, first + count)
            stacked = np.concatenate([taps, next_taps - taps])
            both = filter_extended(extended, stacked, memory + start - first, stop - start)
            at_knot = both[: len(taps)]
            change = both[len(taps) :]
            progress = np.arange(start - knot, stop - knot) / spacing
            pieces.append(at_knot + change * progress)
        return np.hstack(pieces)
