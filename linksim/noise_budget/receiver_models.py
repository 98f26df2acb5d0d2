"""How a receiver sees channels: at which frequencies, at which timing, and through which window.

Arrays have a leading axis of candidates or of instants. Responses and covariances then have one of frequencies, whose
length is 1 for what is the same across the band.
"""

import functools

import numpy as np
import scipy

from linksim.arrays import Complex, Real
from linksim.dsp.matrices import hermitian
from linksim.dsp.pulse import raised_cosine_at
from linksim.noise_budget.chain_paths import ChainPaths, times_covariance
from linksim.noise_budget.link_model import LinkModel
from linksim.noise_budget.terms import Interferer

_BLOCK_SUBCARRIERS = np.array([1, 5, 10])
"""The subcarriers that stand for a resource block of 12."""
_SAMPLED_BLOCKS = (16, 128)
"""The minimum and the maximum number of resource blocks that stand for the band."""
_BLOCKS_PER_FADE = 3
"""With fewer, evenly spaced blocks can fall in step with the fades."""
_LONG_ECHOES_SYMBOLS = 3
_ESTIMATE_OVERHANG = 3
"""How far past the prefix an OFDM channel estimate reaches, in units of 1 / bandwidth."""


def _strong_span_s(paths: ChainPaths) -> float:
    """From the first to the last path that is within 30 dB of the strongest."""
    powers = paths.powers
    return float(np.ptp(paths.delays_s[powers >= 1e-3 * powers.max()]))


def _behind(response: Complex, covariance: Complex) -> Complex:
    """H(f) Q H(f)^H at each frequency of a `response` H, for the `covariance` Q at its sender."""
    return times_covariance(response, covariance) @ hermitian(response)


@functools.lru_cache(maxsize=16)
def _lag_windows(link: LinkModel, bins: int) -> Complex:
    """The autocorrelations, shaped (lags, bins), of the matched filter followed by each bin of a DFT over symbols."""
    assert link.modem.matched_filter is not None
    step = round(link.band.oversampling)
    frequencies = (np.arange(bins) + 0.5) / bins - 0.5
    combs = np.zeros((bins, (bins - 1) * step + 1), complex)
    combs[:, ::step] = np.exp(-2j * np.pi * np.outer(frequencies, np.arange(bins))) / np.sqrt(bins)
    filters = (np.convolve(comb, link.modem.matched_filter) for comb in combs)
    return np.column_stack([np.correlate(taps, taps, "full") for taps in filters])


class WhiteNoiseReceiverModel:
    """A receiver that takes all noise and interference to be white, which is enough to rank candidates."""

    group = 1
    """How many neighbouring frequencies share one measured SINR."""
    equaliser_taps: int | None = None
    """The length of the equaliser, where that is too short to be taken as unlimited."""
    meets_tones = False
    """Whether its noise may be far stronger on a few subcarriers than on the others."""
    timing_s = 0.0
    """The delay at which it samples its matched filter, or places its FFT's window."""
    explains = False
    """Whether a budget is to say what the removal of each cause would leave."""
    _noise_bins = 1

    def __init__(self, link: LinkModel, wanted: ChainPaths) -> None:
        self.link = link
        self._band = link.band
        self._wanted = wanted

    def _peak_s(self) -> float:
        """Where the matched filter's output peaks, which is where a receiver's timing recovery settles."""
        wanted = self._wanted
        band = self._band
        if len(wanted.delays_s) == 1:
            return float(wanted.delays_s[0])
        trials_s = band.strongest_arrival_s(wanted.delays_s, wanted.powers) + np.linspace(-1, 1, 33) / band.bandwidth_hz
        outputs = band.correlation(trials_s, wanted.delays_s) @ wanted.gains[0].reshape(len(wanted.delays_s), -1)
        return float(trials_s[np.argmax(np.sum(np.abs(outputs) ** 2, axis=1))])

    def wanted_response(self) -> Complex:
        """The wanted channel at a few frequencies across the band."""
        wanted = self._wanted
        return wanted.mixed(self._band.path_responses(wanted.delays_s, wanted.powers))

    def mean_through(self, paths: ChainPaths, covariance: Complex) -> Complex:
        """The covariance, averaged over the band, that `paths` make of a signal with `covariance` at its sender."""
        if len(paths.delays_s) == 1:
            return _behind(paths.gains, covariance)
        return paths.through(self._band.correlation(paths.delays_s, paths.delays_s), covariance)

    def through(self, paths: ChainPaths, covariance: Complex) -> Complex:
        """The covariance at the receiver of a signal that fills its band and has `covariance` at the sender."""
        return self.mean_through(paths, covariance)

    def tone(self, paths: ChainPaths, covariance: Complex, cfo_hz: float) -> Complex | None:
        """The covariance at the receiver of a tone at `cfo_hz` from the carrier. OFDM leaves that subcarrier empty."""
        if self._band.multicarrier:
            return None
        return paths.through(np.ones((len(paths.delays_s),) * 2), covariance)

    def from_other_band(
        self, paths: ChainPaths, covariance: Complex, other: LinkModel, cfo_hz: float
    ) -> Complex | None:
        """The covariance at the receiver of a signal on the subcarriers of `other`, of which none leaks here."""
        return None

    @property
    def filter_samples(self) -> int:
        """The length of the filter that makes one frequency's value out of samples."""
        return (len(_lag_windows(self.link, self._noise_bins)) + 1) // 2

    def in_band_power(self, autocorrelation: Complex) -> Complex:
        """A stationary signal's power behind the receive filter, with a last axis of frequencies.

        The last axis of its `autocorrelation` holds the lags from 1 - `filter_samples` to `filter_samples` - 1.
        """
        return autocorrelation @ _lag_windows(self.link, self._noise_bins)

    def timing_sensitivity(self) -> Real | float:
        """The error power of a small timing offset t, over the signal's power and t^2: the pulse's squared slopes."""
        if self._band.multicarrier:
            return (2 * np.pi) ** 2 * self.link.mean_square_hz2
        symbols = np.arange(1, 33)
        slopes = (
            raised_cosine_at(symbols + 1e-3, self._band.roll_off)
            - raised_cosine_at(symbols - 1e-3, self._band.roll_off)
        ) / 2e-3
        return float(2 * np.sum(slopes**2) * self._band.bandwidth_hz**2)

    def lost_echoes(self, covariance: Complex) -> Complex | None:
        """The covariance of the ISI from wanted paths that arrive too early or too late to be equalised."""
        return None


class SingleCarrierReceiverModel(WhiteNoiseReceiverModel):
    """A receiver that samples once a symbol at the strongest arrival, so that the band's edges alias together."""

    explains = True

    def __init__(self, link: LinkModel, wanted: ChainPaths, interferers: list[Interferer]) -> None:
        super().__init__(link, wanted)
        others = [other.paths for other in interferers]
        self.timing_s = self._peak_s()
        self._count = 1
        if all(len(paths.delays_s) == 1 for paths in (wanted, *others)):
            return
        spread = max(np.ptp(paths.delays_s) for paths in (wanted, *others)) * link.band.bandwidth_hz
        if (echoes := _strong_span_s(wanted) * link.band.bandwidth_hz) > _LONG_ECHOES_SYMBOLS:
            self.equaliser_taps = min(4 * round(echoes) + 17, link.modem.longest_equaliser)
        self.equaliser_taps = (link.modem.equaliser_taps or self.equaliser_taps) if len(wanted.delays_s) > 1 else None
        self._count = 1 if spread == 0 else int(np.clip(8 * spread, 12, 64)) + (self.equaliser_taps or 0)
        if any(other.signal for other in interferers):
            # An equaliser weighs a narrow interferer by where it lies in the band.
            self._noise_bins = self._count
        if len(wanted.delays_s) > 1 and self.equaliser_taps != 1:
            trials_s = self.timing_s + np.array([0, -0.25, 0.25, 0.5]) / link.band.bandwidth_hz
            self.timing_s = min(trials_s, key=self._noise_enhancement)

    def _noise_enhancement(self, timing_s: float) -> float:
        """The band's edges may cancel at one timing, so the receiver tries others too."""
        aliased = self._band.aliased_responses(self._wanted.delays_s - timing_s, self._count)
        powers = np.sum(np.abs(aliased @ self._wanted.gains[0].reshape(aliased.shape[1], -1)) ** 2, axis=1)
        return float(np.mean(1 / (powers + 0.01 * self._wanted.powers.sum() + 1e-300)))

    def _response(self, paths: ChainPaths) -> Complex:
        return paths.mixed(self._band.aliased_responses(paths.delays_s - self.timing_s, self._count))

    def wanted_response(self) -> Complex:
        """The wanted channel across the band, at the receiver's timing."""
        return self._wanted.gains if self._count == len(self._wanted.delays_s) == 1 else self._response(self._wanted)

    def through(self, paths: ChainPaths, covariance: Complex) -> Complex:
        """The covariance H(f) Q H(f)^H at each frequency, for a signal with the `covariance` Q at its sender."""
        if self._count == 1:
            return self.mean_through(paths, covariance)
        return _behind(self._response(paths), covariance)

    def lost_echoes(self, covariance: Complex) -> Complex | None:
        """The covariance of the echoes that lie outside the channel estimate.

        An estimate covers a third of its taps before the strongest arrival, and two thirds after it.
        """
        taps = self.link.modem.channel_taps
        wanted = self._wanted
        if taps is None or len(wanted.delays_s) == 1:
            return None
        delays = (wanted.delays_s - self.timing_s) * self._band.bandwidth_hz
        lags = np.arange(np.floor(delays.min()) - 12, np.ceil(delays.max()) + 13)
        outside = lags[(lags < -(taps // 3)) | (lags >= taps - taps // 3)]
        overlaps = raised_cosine_at(outside[:, None] - delays, self._band.roll_off)
        return wanted.through(overlaps.T @ overlaps, covariance)


class OfdmReceiverModel(WhiteNoiseReceiverModel):
    """An FFT's window at the timing that the receiver chooses, seen on a sample of its resource blocks."""

    group = len(_BLOCK_SUBCARRIERS)
    explains = True

    def __init__(self, link: LinkModel, wanted: ChainPaths, *, meets_tones: bool = False) -> None:
        super().__init__(link, wanted)
        assert link.modem.grid is not None
        grid = link.modem.grid
        self._grid = grid
        self.meets_tones = meets_tones
        blocks = len(grid.subcarriers) // 12
        # A channel fades anew about once for each 1 / bandwidth that its echoes span.
        fades = _strong_span_s(wanted) * link.band.bandwidth_hz * link.band_share
        count = _SAMPLED_BLOCKS[1] if meets_tones else int(np.clip(_BLOCKS_PER_FADE * fades, *_SAMPLED_BLOCKS))
        chosen = np.unique(((np.arange(count) + 0.5) * blocks / count).astype(int))
        self._subcarriers = grid.subcarriers[(12 * chosen[:, None] + _BLOCK_SUBCARRIERS).reshape(-1)]
        timings_s = np.array([self._peak_s()])
        if not link.modem.estimates:
            timings_s = np.concatenate([timings_s, wanted.delays_s + grid.early_s, wanted.delays_s - grid.late_s])
        timings_s = np.clip(timings_s, *grid.timings_s)
        self.timing_s = timings_s[
            np.argmin(self._window_overruns(wanted.delays_s - timings_s[:, None]) @ wanted.powers)
        ]

    def timing_sensitivity(self) -> Real | float:
        """The error power (2 pi f)^2 of a small timing offset t on each subcarrier, over the signal's power and t^2."""
        return (2 * np.pi * self._grid.spacing_hz * self._subcarriers[:, None, None]) ** 2

    @property
    def filter_samples(self) -> int:
        """The length of the FFT."""
        return round(self.link.receiver.receive.sample_rate_hz / self._grid.spacing_hz)

    def in_band_power(self, autocorrelation: Complex) -> Complex:
        """The mean periodogram. Each sampled subcarrier stands for those nearest to it, so that no tone is missed."""
        size = self.filter_samples
        weighted = autocorrelation * (1 - np.abs(np.arange(1 - size, size)) / size)
        wrapped = weighted[..., size - 1 :].copy()
        wrapped[..., 1:] += weighted[..., : size - 1]
        powers = scipy.fft.fft(wrapped)[..., self._grid.subcarriers] / size
        starts = np.arange(len(self._subcarriers)) * powers.shape[-1] // len(self._subcarriers)
        return np.add.reduceat(powers, starts, axis=-1) * len(starts)

    def _window_overruns(self, late_s: Real) -> Real:
        """The share of the FFT's window that a path outside the cyclic prefix fills with another symbol."""
        grid = self._grid
        return np.clip(np.maximum(late_s - grid.late_s, -grid.early_s - late_s) * grid.spacing_hz, 0, 1)

    def _phases(self, delays_s: Real) -> Complex:
        return np.exp(-2j * np.pi * self._grid.spacing_hz * np.outer(self._subcarriers, delays_s - self.timing_s))

    @functools.cached_property
    def _window_gains(self) -> Real:
        """The amplitude of each wanted path that the equaliser uses. An estimate spans little more than the prefix."""
        overruns = self._window_overruns(self._wanted.delays_s - self.timing_s)
        return (1 - overruns) * (
            overruns * len(self._grid.subcarriers) < _ESTIMATE_OVERHANG if self.link.modem.estimates else 1
        )

    def wanted_response(self) -> Complex:
        """The wanted channel on the sampled subcarriers, as far as the window takes it in."""
        return self._wanted.mixed(self._phases(self._wanted.delays_s) * self._window_gains)

    def through(self, paths: ChainPaths, covariance: Complex) -> Complex:
        """The covariance H(f) Q H(f)^H on each subcarrier, for a signal with the `covariance` Q at its sender."""
        if len(paths.delays_s) == 1:
            return self.mean_through(paths, covariance)
        return _behind(paths.mixed(self._phases(paths.delays_s)), covariance)

    def tone(self, paths: ChainPaths, covariance: Complex, cfo_hz: float) -> Complex | None:
        """The covariance of a tone at `cfo_hz`, which leaks into a subcarrier d away as sinc(d)^2."""
        if not cfo_hz:
            return None
        leaks = np.sinc(self._subcarriers - cfo_hz / self._grid.spacing_hz) ** 2 * len(self._grid.subcarriers)
        return leaks[:, None, None] * paths.through(np.ones((len(paths.delays_s),) * 2), covariance)

    def from_other_band(
        self, paths: ChainPaths, covariance: Complex, other: LinkModel, cfo_hz: float
    ) -> Complex | None:
        """The covariance of the inter-carrier interference (ICI) from the subcarriers of `other`.

        A carrier offset, or a symbol's edge inside the window, leaks into a subcarrier d away as 1 / (pi d)^2.
        """
        assert other.modem.grid is not None
        overruns = self._window_overruns(paths.delays_s - self.timing_s)
        if not (cfo_hz or overruns.any()):
            return None
        distances = other.modem.grid.subcarriers - self._subcarriers[:, None]
        scale = len(self._grid.subcarriers) / distances.shape[1]
        by_offset = np.sum(np.sinc(distances + cfo_hz / self._grid.spacing_hz) ** 2, axis=1)
        total = scale * by_offset[:, None, None] * self.mean_through(paths, covariance)
        if overruns.any():
            by_edge = 2 * np.sum((overruns[:, None, None] * np.sinc(overruns[:, None, None] * distances)) ** 2, axis=2)
            worst = np.argmax(by_edge.mean(axis=1) * paths.powers)
            weights = np.sqrt(by_edge.mean(axis=1) / max(by_edge[worst].mean(), 1e-300))
            correlation = self._band.correlation(paths.delays_s, paths.delays_s) * np.outer(weights, weights)
            total = total + scale * by_edge[worst][:, None, None] * paths.through(correlation, covariance)
        return total

    def lost_echoes(self, covariance: Complex) -> Complex | None:
        """The covariance of the echoes beyond the cyclic prefix.

        A path that keeps the amplitude a turns 1 - a^2 of its power into ISI and ICI.
        """
        if not (lost := np.sqrt(1 - self._window_gains**2)).any():
            return None
        response = self._wanted.mixed(self._phases(self._wanted.delays_s) * lost)
        return _behind(response, covariance)


def detailed_receiver_model(
    link: LinkModel, wanted: ChainPaths, interferers: list[Interferer]
) -> WhiteNoiseReceiverModel:
    """The model of this link's own receiver, which predictions use."""
    if link.band.multicarrier:
        return OfdmReceiverModel(link, wanted, meets_tones=any(other.signal for other in interferers))
    return SingleCarrierReceiverModel(link, wanted, interferers)
