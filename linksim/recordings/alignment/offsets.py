"""Fine estimates of the carrier frequency offset (CFO) and the sampling clock offset (SCO), from the training part."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Real, Samples
from linksim.cancellation.memory_polynomial import MemoryPolynomial, Structure
from linksim.cancellation.training_data import TrainingData
from linksim.dsp.resampling import values_at
from linksim.recordings.alignment.acquisition import centred
from linksim.recordings.alignment.timeline import Segment, Timeline
from linksim.recordings.alignment.tracking import common_slope

_PIECES = 32
_MIN_PIECES = 8
_MAX_PIECE_SAMPLES = 4096
_ITERATIONS = 4
_SIGNIFICANT_SIGMAS = 6.0  # a smaller offset is set to zero
_INTEGER_TOLERANCE = 0.08  # a jump this near to an integer is a whole number of lost samples
_PEAK_SEARCH_SAMPLES = 48


@dataclass(frozen=True, eq=False)
class Reference:
    """A small memory-polynomial model of the radio, against which offsets and faults stand out."""

    model: MemoryPolynomial
    lead: int

    def compare(self, timeline: Timeline, segment: Segment) -> tuple[Samples, Samples]:
        """The model's prediction of a segment and what was received, both without the model's DC offset."""
        inputs, targets = timeline.pair(segment, self.lead, self.model.structure.history)
        return self.model(inputs, segment.count) - self.model.offset[:, None], targets - self.model.offset[:, None]


class _Offsets(NamedTuple):
    """One flag for the CFO, and one for the SCO."""

    carrier: bool = False
    clock: bool = False


def _pieces(timeline: Timeline, block: int, end: float) -> list[list[Segment]]:
    """For each segment, pieces spread over its training part, or its first piece if it has none."""
    inner = [
        segment.cut(segment.start + block, segment.stop - block) if segment.count > 2 * block else segment
        for segment in timeline.segments
    ]
    total = sum(max(0, segment.cut(0, end).count) for segment in inner)
    # A block holds a whole pulse or sweep. In a part of one, a delay looks like a phase.
    size = int(max(np.clip(total // _PIECES, 48, _MAX_PIECE_SAMPLES), min(block, total // _MIN_PIECES)))
    pieces = []
    for segment in inner:
        usable = segment.cut(0, max(end, segment.start + max(size, block)))
        count = max(1, min(usable.count // size, round(_PIECES * usable.count / max(total, 1))))
        starts = np.linspace(usable.start, max(usable.start, usable.stop - size), count)
        pieces.append([usable.cut(start, start + size) for start in starts.astype(int)])
    return pieces


def _training_pieces(timeline: Timeline, block: int, end: float) -> list[Segment]:
    return [piece for group in _pieces(timeline, block, end) for piece in group if piece.start < end]


def _reference(timeline: Timeline, pieces: list[Segment]) -> Reference:
    count = sum(piece.count for piece in pieces)
    chains = len(timeline.sent)
    lead = int(np.clip(count // (100 * chains), 2, 24))
    near = range(lead - lead // 4, lead + lead // 3 + 1)
    structure = Structure(range(2 * lead + 1), near, near, order=5, image=True, ridge=1e-8)
    data = TrainingData([timeline.pair(piece, lead, structure.history) for piece in pieces])
    peaks = np.abs(data.inputs(lead)).max(axis=1) + 1e-100
    return Reference(data.fit(structure, peaks), lead)


def _phase_and_delay(expected: Samples, received: Samples) -> tuple[float, float, float]:
    """A piece's phase and delay, from received = gain (expected - delay expected'), and the weight of both."""
    count = expected.shape[1]
    slope = (values_at(expected, -0.05, 1, count) - values_at(expected, 0.05, 1, count)) / 0.1
    basis = np.stack([expected[:, 8:-8].ravel(), slope[:, 8:-8].ravel()], axis=1)
    gain, delay = np.linalg.lstsq(basis, received[:, 8:-8].ravel(), rcond=1e-6)[0]
    delay = float(np.clip((delay / gain).real, -1, 1)) if gain else 0.0
    return (
        float(np.angle(np.vdot(expected + delay * slope, received))),
        delay,
        float(np.vdot(expected, expected).real) + 1e-300,
    )


def _dc_correction(
    timeline: Timeline, pieces: list[Segment], compared: dict[Segment, tuple[Samples, Samples]]
) -> Complex:
    """The error of the receiver's DC offset, which rotates with the CFO and so differs from the model's offset."""
    derotation = np.concatenate([timeline.derotation(piece) for piece in pieces])
    if not np.std(derotation) > 0.02:
        return np.zeros_like(timeline.dc)
    residual = np.hstack([received - expected for expected, received in map(compared.__getitem__, pieces)])
    basis = np.stack([derotation, np.ones_like(derotation)], axis=1)
    return np.linalg.lstsq(basis, residual.T, rcond=1e-2)[0][:1].T


def _fit_lines(
    times: list[Real], values: tuple[Real, ...], weights: tuple[Real, ...], *, is_frozen: bool
) -> tuple[float, float, list[float]]:
    """Parallel regression lines through the segments' `values`: the slope, its standard error, the intercepts."""
    slope, error = (0.0, np.inf) if is_frozen else common_slope(times, values, weights)
    intercepts = [
        float(np.average(value - slope * time, weights=weight)) for value, time, weight in zip(values, times, weights)
    ]
    return slope, error, intercepts


def _unwrapped(phases: Real, weights: Real) -> Real:
    """The same phases, each within pi of their circular mean."""
    mean = np.angle(weights @ np.exp(1j * phases))
    return mean + np.angle(np.exp(1j * (phases - mean)))


def _step(timeline: Timeline, block: int, end: float, *, frozen: _Offsets) -> tuple[Timeline, _Offsets]:
    """One update of the offsets that are not `frozen`. Also says which are not significant."""
    pieces = _pieces(timeline, block, end)
    training = [piece for group in pieces for piece in group if piece.start < end]
    reference = _reference(timeline, training)
    compared = {piece: reference.compare(timeline, piece) for group in pieces for piece in group}
    times = [np.array([(piece.start + piece.stop) / 2 for piece in group]) for group in pieces]
    estimates = (np.array([_phase_and_delay(*compared[piece]) for piece in group]).T for group in pieces)
    phases, delays, weights = zip(*estimates)
    phases = tuple(map(_unwrapped, phases, weights))
    cfo_rad_per_sample, cfo_error, phases_at_zero = _fit_lines(times, phases, weights, is_frozen=frozen.carrier)
    drift, drift_error, delays_at_zero = _fit_lines(times, delays, weights, is_frozen=frozen.clock)

    segments = tuple(
        replace(segment, lag=segment.lag + delay, phase_rad=segment.phase_rad + phase)
        for segment, delay, phase in zip(timeline.segments, delays_at_zero, phases_at_zero)
    )
    updated = replace(
        timeline,
        segments=segments,
        dc=timeline.dc + _dc_correction(timeline, training, compared),
        step=timeline.step - drift,
        cfo_rad_per_sample=timeline.cfo_rad_per_sample + cfo_rad_per_sample,
    )
    negligible = _Offsets(
        carrier=abs(updated.cfo_rad_per_sample) < _SIGNIFICANT_SIGMAS * cfo_error,
        clock=abs(updated.step - 1) < _SIGNIFICANT_SIGMAS * drift_error,
    )
    return updated, negligible


def _without(timeline: Timeline, offsets: _Offsets) -> Timeline:
    """The timeline with these `offsets` set to zero, and each segment's middle unchanged."""
    cfo_rad_per_sample = timeline.cfo_rad_per_sample if offsets.carrier else 0.0
    slip = timeline.step - 1 if offsets.clock else 0.0
    middles = [(segment.start + segment.stop) / 2 for segment in timeline.segments]
    segments = tuple(
        replace(segment, lag=segment.lag - slip * middle, phase_rad=segment.phase_rad + cfo_rad_per_sample * middle)
        for segment, middle in zip(timeline.segments, middles)
    )
    return replace(
        timeline,
        segments=segments,
        step=1.0 if offsets.clock else timeline.step,
        cfo_rad_per_sample=timeline.cfo_rad_per_sample - cfo_rad_per_sample,
    )


def _peak_offset(timeline: Timeline, pieces: list[Segment]) -> float:
    """The delay of the cross-correlation's peak relative to the timeline, in samples."""
    products = 0j
    for piece in pieces:
        inputs, targets = timeline.pair(piece, _PEAK_SEARCH_SAMPLES, 2 * _PEAK_SEARCH_SAMPLES)
        products += np.array(
            [np.correlate(row, target, "valid")[::-1] for row in inputs for target in centred(targets)]
        )
    fine = values_at(np.asarray(products), _PEAK_SEARCH_SAMPLES - 16, 0.002, 16001)
    return float(np.argmax(np.sum(np.abs(fine) ** 2, axis=0)) * 0.002 - 16)


def refine(
    timeline: Timeline, block: int, end: float, *, keeps_clock: bool = False
) -> tuple[Timeline, Reference, float]:
    """The exact timeline, its reference model, and the strongest path's fractional delay.

    The CFO and the SCO are the regression slopes of phase and of delay over time. Samples from `end` on only give the
    delay and the phase of a segment that begins there.
    """
    negligible = _Offsets()
    for _ in range(_ITERATIONS):
        timeline, negligible = _step(timeline, block, end, frozen=_Offsets(clock=keeps_clock))
    negligible = negligible._replace(clock=negligible.clock and not keeps_clock)
    timeline = _without(timeline, negligible)
    if len(timeline.segments) > 1:
        timeline, _ = _step(timeline, block, end, frozen=negligible._replace(clock=negligible.clock or keeps_clock))
    first = timeline.segments[0]
    peak = first.lag + _peak_offset(timeline, _training_pieces(timeline, block, end))
    segments = []
    for segment in timeline.segments:
        # Samples are lost whole, and a whole lag needs no interpolation.
        jump = (segment.lag - first.lag) / timeline.step
        jump = round(jump) if abs(jump - round(jump)) < _INTEGER_TOLERANCE else jump
        phase_rad = float(np.angle(np.exp(1j * (segment.phase_rad - first.phase_rad))))
        segments.append(replace(segment, lag=round(peak) + jump * timeline.step, phase_rad=phase_rad))
    timeline = replace(timeline, segments=tuple(segments))
    training = _training_pieces(timeline, block, end)
    return timeline, _reference(timeline, training), peak - round(peak)
