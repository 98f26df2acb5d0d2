"""Node k's radar, as it follows from a scenario: its targets, its pulses and its map."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Real
from linksim.cancellation.doppler_response import FitHistory, planned_fits
from linksim.channel.path_loss import SPEED_OF_LIGHT_M_S
from linksim.channel.targets import Target
from linksim.design.tuning import Tuning
from linksim.dsp.delay import LATENCY_SAMPLES
from linksim.dsp.phasor import phasors
from linksim.dsp.pulse import raised_cosine_spectrum
from linksim.dsp.signal_band import SignalBand
from linksim.modem.ofdm import Ofdm
from linksim.noise_budget.canceller_reach import missed_correlation
from linksim.plan.link_plan import LinkPlan
from linksim.plan.node_plan import NodePlan
from linksim.scenario.timing import Timing
from linksim.sensing.blindness import Blindness
from linksim.sensing.directions import ArrayManifold, Sector
from linksim.sensing.pulses import PulseLayout
from linksim.sensing.radar import DetectorSettings
from linksim.sensing.range_doppler import MapGrid, main_lobe_cells
from linksim.sensing.settings import SensingSettings

LOOKS_AFTER_FRAMES = (1, 4, 10)
"""The lengths of the maps in which it searches for echoes to subtract. Slow ones need the longer maps."""
_MIN_STREAM_POWER = 1e-4
"""Of the strongest stream's power. A weaker one holds little but the DACs' errors."""
_DEFAULT_RANGE_M = 500.0
_REACH_CELLS = (16, 1024)
_SAMPLES_PER_FITTED_DELAY = 32
"""A single carrier's static clutter is fitted at every delay in reach. With so many samples that costs 0.14 dB."""
_DESIGN_SPEED_M_S = 30.0
_FFT_ADVANCE_DIVISOR = 16
"""The FFT begins this part of the prefix early, since a path between two samples spreads to both sides."""
_MAX_CYCLES_PER_BLOCK = 0.03
"""At the design speed. The Doppler mismatch is then 25 dB down, and 16 times that speed is unambiguous."""
_TARGET_BLOCKS = 64
_BLOCK_IN_REACHES = (0.5, 12.0)


def _ofdm_layout(framing: Ofdm) -> PulseLayout:
    start = framing.prefix_samples - framing.prefix_samples // _FFT_ADVANCE_DIVISOR
    bins = range(int(framing.subcarriers.min()), int(framing.subcarriers.max()) + 1)
    return PulseLayout(framing.size, framing.step_samples, start, bins)


def _block_layout(timing: Timing, farthest_samples: float, doppler: float, samples: int) -> PulseLayout:
    """Blocks are as long as this Doppler shift allows, since short ones spend most of their work on their guards."""
    wanted = min(_MAX_CYCLES_PER_BLOCK / doppler, samples / _TARGET_BLOCKS)
    shortest, longest = (share * farthest_samples for share in _BLOCK_IN_REACHES)
    edge = timing.occupied_hz / timing.sample_rate_hz / 2
    return PulseLayout.blocks(math.ceil(min(max(wanted, shortest), longest)), farthest_samples, (-edge, edge))


class Gating(NamedTuple):
    """The `starts` of the slots in which a radar listens, within each `period` of the pattern. Both are in frames."""

    starts: Real
    period: float


@dataclass(frozen=True, eq=False)
class RadarPlan:
    """The radar of a `node`, which listens to the echoes of the link that it sends, for the time of so many `frames`.

    Its reach, its pulses and its map follow from its settings alone. The `targets` serve the air, the predictions and
    the meters.
    """

    node: NodePlan
    link: LinkPlan
    settings: SensingSettings
    targets: tuple[Target, ...]
    carrier_hz: float
    band: SignalBand
    frames: int
    frames_key: str
    """The key that has set them."""
    has_uplink: bool
    blind_samples: float | None
    """The delay of the last SI that may seem to move, or None without any SI."""
    gating: Gating
    heard_frames: int | None = None
    """The frames after which a retune, a power step or the last frame has ended the map early."""

    @property
    def sample_rate_hz(self) -> float:
        """The sample rate fs. Delays are in samples, and Doppler shifts in cycles per sample."""
        return self.link.timing.sample_rate_hz

    @property
    def metres_per_sample(self) -> float:
        """The range per sample of delay, c / (2 fs)."""
        return SPEED_OF_LIGHT_M_S / 2 / self.sample_rate_hz

    @property
    def speed_per_doppler_m_s(self) -> float:
        """The radial speed per unit of Doppler shift, fs c / (2 fc)."""
        return self.sample_rate_hz * SPEED_OF_LIGHT_M_S / self.carrier_hz / 2

    @functools.cached_property
    def delays(self) -> Real:
        """The targets' round-trip delays, in samples."""
        return np.array([target.delay_s for target in self.targets]) * self.sample_rate_hz

    @functools.cached_property
    def dopplers(self) -> Real:
        """The targets' Doppler shifts, in cycles per sample."""
        return np.array([target.doppler_hz for target in self.targets]) / self.sample_rate_hz

    @property
    def map_frames(self) -> int:
        """The frames that the map covers."""
        return self._planned_frames if self.heard_frames is None else self.heard_frames

    @property
    def _planned_frames(self) -> int:
        return min(self.settings.map_frames or self.frames, self.frames)

    @property
    def _planned_samples(self) -> int:
        """Its reach and its pulses are chosen for a map of this length."""
        return self._planned_frames * self.link.framing().frame_samples

    @property
    def samples(self) -> int:
        """The coherent processing interval (CPI), in samples."""
        return self.map_frames * self.link.framing().frame_samples

    @property
    def sector(self) -> Sector:
        """The azimuths that it lights and searches."""
        return Sector(*map(math.radians, self.settings.sector_deg))

    @property
    def reach_samples(self) -> float:
        """The instrumented range, as a delay."""
        if self.settings.max_range_m is not None:
            return self.settings.max_range_m / self.metres_per_sample
        default = _DEFAULT_RANGE_M / self.metres_per_sample
        if not isinstance(self.link.framing(), Ofdm):
            default = min(default, self._planned_samples / (_SAMPLES_PER_FITTED_DELAY * self.link.streams))
        nearest, farthest = (cells * self.link.timing.oversampling for cells in _REACH_CELLS)
        return min(max(default, nearest), farthest)

    @functools.cached_property
    def layout(self) -> PulseLayout:
        """The cut of the samples into pulses: OFDM symbols, or overlapping blocks of a single carrier."""
        if isinstance(framing := self.link.framing(), Ofdm):
            return _ofdm_layout(framing)
        node = self.node
        farthest_samples = max(self.reach_samples, node.si_delays_samples.max(), node.last_echo_samples or 0.0)
        design_doppler = _DESIGN_SPEED_M_S / self.speed_per_doppler_m_s
        return _block_layout(self.link.timing, farthest_samples, design_doppler, self._planned_samples)

    @functools.cached_property
    def grid(self) -> MapGrid:
        """The range-Doppler grid."""
        layout = self.layout
        window = self.settings.window
        pulses = min(math.ceil(self.samples / layout.step), layout.max_pulses)
        nearest_samples = 0.0
        if self.blind_samples is not None:
            nearest_samples = self.blind_samples + main_lobe_cells(window) * layout.cell_samples
        return MapGrid(layout, pulses, window, nearest_samples, min(self.reach_samples, layout.size))

    @property
    def busy_shares(self) -> Real:
        """The share of each pulse that lies in the map's frames, and in slots in which it listens."""
        starts, period = self.gating
        edges = np.arange(self.grid.pulses + 1) * self.layout.step / self.link.framing().frame_samples
        periods, phases = np.divmod(np.minimum(edges, self.map_frames), period)
        busy_frames = periods * len(starts) + np.clip(phases[:, None] - starts, 0, 1).sum(axis=1)
        return np.diff(busy_frames) / edges[1]

    @property
    def detector(self) -> DetectorSettings:
        """The settings of the range filter and the CFAR detector."""
        settings = self.settings
        divides = settings.filter == "reciprocal" and not self.layout.overlaps
        return DetectorSettings(settings.false_alarm_ratio, settings.training_cells, divides)

    @property
    def has_separate_oscillators(self) -> bool:
        """Whether its TX and its RX each have phase noise of their own."""
        return self.node.phase_spectrum is not None and not self.node.receive.mixer.shared_oscillator

    def phase_density(self, dopplers: Real) -> Real:
        """The spectrum of the phase between two such oscillators, in rad^2 for each cycle per sample."""
        assert self.node.phase_spectrum is not None
        return 2 * self.node.phase_spectrum(dopplers * self.sample_rate_hz) * self.sample_rate_hz

    @functools.cached_property
    def spectrum(self) -> Real:
        """The share of the sent power in each bin."""
        timing = self.link.timing
        if isinstance(framing := self.link.framing(), Ofdm):
            powers = np.isin(self.layout.bins, framing.subcarriers).astype(float)
        else:
            powers = raised_cosine_spectrum(self.layout.frequencies * timing.oversampling, timing.roll_off)
        return powers / powers.sum()

    @staticmethod
    def used_streams(precoder: Complex) -> Complex:
        """The precoder of uncorrelated streams that span what this one sends."""
        vectors, sizes, _ = np.linalg.svd(precoder, full_matrices=False)
        is_used = sizes**2 >= _MIN_STREAM_POWER * sizes[0] ** 2
        return vectors[:, is_used] * sizes[is_used]

    def manifold(self, tuning: Tuning) -> ArrayManifold:
        """The node's arrays behind these beams and this precoder."""
        beams = tuning.nodes[self.node.name]
        assert beams.tx_beams is not None
        assert beams.rx_beams is not None
        layout = self.node.layout
        mixing = self.used_streams(tuning.precoder(self.node.name))
        return ArrayManifold(layout.tx_array, layout.rx_array, beams.tx_beams, beams.rx_beams, mixing, self.sector)

    @property
    def _canceller_lags(self) -> range:
        return self.node.long_linear_lags or self.node.canceller_lags

    def canceller_reach(self, delays: Real) -> Real:
        """The share of an echo with each of these delays that the digital canceller's taps can fit."""
        if not self.planned_history.fits:
            return np.zeros(len(delays))
        missed = missed_correlation(self._canceller_lags, self.sample_rate_hz, self.band, delays / self.sample_rate_hz)
        return np.clip(1 - missed.diagonal(), 0, 1)

    def cancelled_echo(self, doppler: float, reach: float, history: FitHistory) -> Complex:
        """A unit echo's slow-time gains behind the digital canceller: exp(j 2 pi f t) less its fitted replica."""
        times = self.layout.times(self.grid.pulses)
        return phasors(doppler * times) - reach * history.fitted_gains(doppler, times)

    @functools.cached_property
    def uncancelled_shares(self) -> Real:
        """The mean share of each echo's power that outlasts the digital canceller. A stale fit makes it over 1."""
        echoes = zip(self.dopplers, self.canceller_reach(self.delays))
        return np.array([np.mean(np.abs(self.cancelled_echo(*echo, self.planned_history)) ** 2) for echo in echoes])

    def is_in_reach(self, number: int) -> bool:
        """Whether the map extends to the range of the target with this number."""
        return bool(self.delays[number] <= self.grid.farthest_samples)

    def blindnesses(self, number: int) -> Iterator[Blindness]:
        """The blind zones in which the target with this number lies, however strong its echo is."""
        grid = self.grid
        delay = self.delays[number]
        if not self.layout.overlaps and delay >= self.layout.size:
            yield "echoes_beyond_prefix"
        elif not self.is_in_reach(number):
            yield "beyond_reach"
        elif delay < grid.nearest_samples:
            yield "too_near"
        if not grid.covers_doppler(self.dopplers[number]):
            yield "static_filter"
        has_directions = self.node.layout.tx_array.antennas * self.node.layout.rx_array.antennas > 1
        if has_directions and not self.sector.holds(self.targets[number].azimuth_rad):
            yield "outside_sector"

    def targets_near(self, delays: list[float]) -> frozenset[int]:
        """The numbers of the targets that lie within half a cell of any of these delays."""
        distances = np.abs(self.delays[:, None] - np.array(delays))
        return frozenset(np.flatnonzero(np.any(distances < self.layout.cell_samples / 2, axis=1)).tolist())

    @property
    def subtractable_targets(self) -> frozenset[int]:
        """The numbers of the targets that it can take out ahead of the UL's receiver: those that it sees move."""
        is_seen = self.grid.covers_delay(self.delays) & (self.dopplers != 0) & self.subtracts_echoes
        return frozenset(np.flatnonzero(is_seen).tolist())

    @property
    def shares_band_with_uplink(self) -> bool:
        """Whether an UL lies on the subcarriers that it listens to. That of sub-band FD is orthogonal to its echoes."""
        return self.has_uplink and self.link.framing().band_share == 1

    @property
    def subtracts_uplink(self) -> bool:
        """Whether the decoded UL is taken out of its pulses."""
        return self.shares_band_with_uplink and self.settings.subtract_uplink

    @property
    def subtracts_echoes(self) -> bool:
        """Whether its detections are taken out ahead of the UL's receiver."""
        return self.shares_band_with_uplink and self.settings.subtract_echoes

    @functools.cached_property
    def planned_history(self) -> FitHistory:
        """The digital canceller's fits, if every frame is busy. Those of a user's own canceller are not known."""
        node = self.node
        if not node.cancels_digitally or node.users_canceller is not None:
            return FitHistory()
        fits = planned_fits(
            node.digital_canceller,
            node.transmit.oversampling,
            self.link.framing().frame_samples,
            self.map_frames,
            waits=self.has_uplink and node.subtracts_wanted_signal,
        )
        return FitHistory(fits, self._canceller_lags[-1] - LATENCY_SAMPLES)
