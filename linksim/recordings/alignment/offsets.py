"""Exact carrier and clock offsets of a roughly lined-up recording, from its training part."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Real, Samples
from linksim.cancellation.memory_polynomial import MemoryPolynomial, Regression, Structure
from linksim.cancellation.training_data import TrainingData
from linksim.dsp.resampling import values_at
from linksim.recordings.alignment.acquisition import centred
from linksim.recordings.alignment.timeline import Segment, Timeline
from linksim.recordings.alignment.tracking import common_slope

_PIECES = 32
_FEWEST_PIECES = 8
_LONGEST_PIECE = 4096
_STEPS = 4
_SIGNIFICANT = 6.0
_WHOLE = 0.08
_PEAK_REACH = 48


@dataclass(frozen=True, eq=False)
class Reference:
    """A small non-linear model of the radio, against which offsets and faults stand out."""

    model: MemoryPolynomial
    lead: int

    def compare(self, timeline: Timeline, segment: Segment) -> tuple[Samples, Samples]:
        """What the model expects of a segment and what was received, both without the model's offset."""
        inputs, targets = timeline.pair(segment, self.lead, self.model.structure.history)
        return self.model(inputs, segment.count) - self.model.offset[:, None], targets - self.model.offset[:, None]


class _Offsets(NamedTuple):
    """A yes or no for the carrier frequency offset, and one for the sample clock's."""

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
    size = int(max(np.clip(total // _PIECES, 48, _LONGEST_PIECE), min(block, total // _FEWEST_PIECES)))
    pieces = []
    for segment in inner:
        own = segment.cut(0, max(end, segment.start + max(size, block)))
        count = max(1, min(own.count // size, round(_PIECES * own.count / max(total, 1))))
        starts = np.linspace(own.start, max(own.start, own.stop - size), count)
        pieces.append([own.cut(start, start + size) for start in starts.astype(int)])
    return pieces


def _training_pieces(timeline: Timeline, block: int, end: float) -> list[Segment]:
    return [piece for own in _pieces(timeline, block, end) for piece in own if piece.start < end]


def _reference(timeline: Timeline, pieces: list[Segment]) -> Reference:
    count = sum(piece.count for piece in pieces)
    chains = len(timeline.sent)
    lead = int(np.clip(count // (100 * chains), 2, 24))
    near = range(lead - lead // 4, lead + lead // 3 + 1)
    structure = Structure(range(2 * lead + 1), near, near, order=5, image=True, ridge=1e-8)
    data = TrainingData([timeline.pair(piece, lead, structure.history) for piece in pieces])
    regression = Regression(structure, np.abs(data.inputs(lead)).max(axis=1) + 1e-100)
    return Reference(regression.solve(structure, data.equations(regression)), lead)


def _slip(expected: Samples, received: Samples) -> tuple[float, float, float]:
    """How far a piece is rotated and how late it is, and the weight of both."""
    count = expected.shape[1]
    slope = (values_at(expected, -0.05, 1, count) - values_at(expected, 0.05, 1, count)) / 0.1
    basis = np.stack([expected[:, 8:-8].ravel(), slope[:, 8:-8].ravel()], axis=1)
    gain, late = np.linalg.lstsq(basis, received[:, 8:-8].ravel(), rcond=1e-6)[0]
    late = float(np.clip((late / gain).real, -1, 1)) if gain else 0.0
    return (
        float(np.angle(np.vdot(expected + late * slope, received))),
        late,
        float(np.vdot(expected, expected).real) + 1e-300,
    )


def _dc_correction(
    timeline: Timeline, pieces: list[Segment], compared: dict[Segment, tuple[Samples, Samples]]
) -> Complex:
    """What is left of the receiver's own offset rotates with the CFO, and so differs from the model's offset."""
    derotation = np.concatenate([timeline.derotation(piece) for piece in pieces])
    if not np.std(derotation) > 0.02:
        return np.zeros_like(timeline.dc)
    residual = np.hstack([received - expected for expected, received in map(compared.__getitem__, pieces)])
    basis = np.stack([derotation, np.ones_like(derotation)], axis=1)
    return np.linalg.lstsq(basis, residual.T, rcond=1e-2)[0][:1].T


def _fit_lines(
    times: list[Real], values: tuple[Real, ...], weights: tuple[Real, ...], *, is_frozen: bool
) -> tuple[float, float, list[float]]:
    """Parallel lines through each segment's `values`: their slope, its standard error, and their values at zero."""
    slope, error = (0.0, np.inf) if is_frozen else common_slope(times, list(values), list(weights))
    at_zero = [
        float(np.average(own - slope * time, weights=weight)) for own, time, weight in zip(values, times, weights)
    ]
    return slope, error, at_zero


def _unwrapped(phases: Real, weights: Real) -> Real:
    """The same phases, each within half a turn of their mean."""
    mean = np.angle(weights @ np.exp(1j * phases))
    return mean + np.angle(np.exp(1j * (phases - mean)))


def _step(timeline: Timeline, block: int, end: float, *, frozen: _Offsets) -> tuple[Timeline, _Offsets]:
    """One correction of all offsets that are not `frozen`. Also says which are too small to tell from none."""
    pieces = _pieces(timeline, block, end)
    training = [piece for own in pieces for piece in own if piece.start < end]
    reference = _reference(timeline, training)
    compared = {piece: reference.compare(timeline, piece) for own in pieces for piece in own}
    times = [np.array([(piece.start + piece.stop) / 2 for piece in own]) for own in pieces]
    phases, lates, weights = zip(*(np.array([_slip(*compared[piece]) for piece in own]).T for own in pieces))
    phases = tuple(map(_unwrapped, phases, weights))
    cfo_rad_per_sample, cfo_error, phases_at_zero = _fit_lines(times, phases, weights, is_frozen=frozen.carrier)
    drift, drift_error, lates_at_zero = _fit_lines(times, lates, weights, is_frozen=frozen.clock)

    segments = tuple(
        replace(segment, lag=segment.lag + late, phase_rad=segment.phase_rad + phase)
        for segment, late, phase in zip(timeline.segments, lates_at_zero, phases_at_zero)
    )
    better = replace(
        timeline,
        segments=segments,
        dc=timeline.dc + _dc_correction(timeline, training, compared),
        step=timeline.step - drift,
        cfo_rad_per_sample=timeline.cfo_rad_per_sample + cfo_rad_per_sample,
    )
    negligible = _Offsets(
        carrier=abs(better.cfo_rad_per_sample) < _SIGNIFICANT * cfo_error,
        clock=abs(better.step - 1) < _SIGNIFICANT * drift_error,
    )
    return better, negligible


def _without(timeline: Timeline, offsets: _Offsets) -> Timeline:
    """With these `offsets` set to nothing, and each segment's middle left where it was."""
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
    """How much later than the timeline has it the plain correlation peaks, in samples."""
    products = 0j
    for piece in pieces:
        inputs, targets = timeline.pair(piece, _PEAK_REACH, 2 * _PEAK_REACH)
        products += np.array(
            [np.correlate(row, target, "valid")[::-1] for row in inputs for target in centred(targets)]
        )
    fine = values_at(np.asarray(products), _PEAK_REACH - 16, 0.002, 16001)
    return float(np.argmax(np.sum(np.abs(fine) ** 2, axis=0)) * 0.002 - 16)


def refine(
    timeline: Timeline, block: int, end: float, *, keeps_clock: bool = False
) -> tuple[Timeline, Reference, float]:
    """The exact timeline, a model that goes with it, and the part of a sample by which the strongest path is later.

    Samples from `end` on only give the delay and the phase of a segment that begins there.
    """
    negligible = _Offsets()
    for _ in range(_STEPS):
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
        jump = round(jump) if abs(jump - round(jump)) < _WHOLE else jump
        phase_rad = float(np.angle(np.exp(1j * (segment.phase_rad - first.phase_rad))))
        segments.append(replace(segment, lag=round(peak) + jump * timeline.step, phase_rad=phase_rad))
    timeline = replace(timeline, segments=tuple(segments))
    training = _training_pieces(timeline, block, end)
    return timeline, _reference(timeline, training), peak - round(peak)
