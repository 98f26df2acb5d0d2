"""The synchronisation that `cancel`, `sense`, `fit-pa` and `calibrate` share, and its findings in words."""

import itertools
import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from linksim.cancellation.training_data import TrainingData
from linksim.errors import InputError, LinksimWarning
from linksim.formats.stored_arrays import LIMIT_VALUES
from linksim.process_tuning import warm_heap
from linksim.recordings.alignment.acquisition import acquire, swapped
from linksim.recordings.alignment.aliases import resolve_cfo_alias, resolve_period_alias
from linksim.recordings.alignment.breaks import BreakFinder
from linksim.recordings.alignment.direct_path import on_direct_carrier
from linksim.recordings.alignment.offsets import refine
from linksim.recordings.alignment.timeline import GUARD_SAMPLES, TRAINING_SHARE, Segment, Timeline
from linksim.recordings.alignment.tracking import track
from linksim.recordings.echoes.ambiguity import Ambiguity, ambiguity_of
from linksim.recordings.search_limits import DEFAULT_DELAY_SAMPLES, DEFAULT_DOPPLER
from linksim.recordings.signals import MIN_SAMPLES, Signal

_MAX_LISTED_BREAKS = 6


@dataclass(frozen=True, eq=False)
class Alignment:
    """A synchronised recording, with the offsets that were removed."""

    timeline: Timeline
    ambiguity: Ambiguity
    sample_rate_hz: float | None
    findings: tuple[str, ...] = ()
    fraction: float = 0.0
    """The fractional delay, in samples, by which the strongest path is later than the timeline has it."""
    clock_offset_ppm: float = 0.0
    """The sampling clock offset (SCO): how much faster the receiver samples than the sender."""

    @property
    def count(self) -> int:
        """The received samples that follow what was sent."""
        return sum(segment.count for segment in self.timeline.segments)

    @property
    def delay_samples(self) -> int:
        """The strongest path's delay, in whole samples."""
        return round(self.timeline.segments[0].lag)

    def split(self, lead: int, history: int) -> tuple[TrainingData, TrainingData]:
        """The training part, and the last 10 % that is scored."""
        timeline = self.timeline
        whole = timeline.received.shape[1]
        if not timeline.looped:
            whole = min(whole, timeline.sent.shape[1])
        if self.count <= whole / 2:
            whole = self.count
        data = timeline.training_data(lead, history)
        scored_count = min(whole - int(TRAINING_SHARE * whole), data.count // 4)
        training, scored = data.split(scored_count)
        if training.count < MIN_SAMPLES // 2:
            raise InputError(
                f"only {training.count} samples are left to train on once the signals are lined up; record more"
            )
        return training, scored

    def report(self) -> dict[str, Any]:
        """The delay and the offsets, under the names that the commands report."""
        cycles = self.timeline.cfo_rad_per_sample / (2 * np.pi)
        carrier = {"carrier_offset_hz": cycles * self.sample_rate_hz} if self.sample_rate_hz else {}
        return {"delay_samples": self.delay_samples, "clock_offset_ppm": self.clock_offset_ppm} | carrier


def _to_common_rate(sent: Signal, received: Signal) -> tuple[Signal, Signal, float, list[str]]:
    """Resample the slower signal to the faster rate. Also returns the step that rounding its length leaves."""
    if not (sent.sample_rate_hz and received.sample_rate_hz) or sent.sample_rate_hz == received.sample_rate_hz:
        return sent, received, 1.0, []
    import scipy.signal

    slow = min(sent, received, key=lambda signal: signal.sample_rate_hz or 0)
    rate_hz = max(sent.sample_rate_hz, received.sample_rate_hz)
    exact = slow.samples.shape[1] * rate_hz / min(sent.sample_rate_hz, received.sample_rate_hz)
    rates = f"The files state {sent.sample_rate_hz:g} and {received.sample_rate_hz:g} samples/s"
    if exact * len(slow.samples) > LIMIT_VALUES:
        raise InputError(f"{rates}, and {slow.name} would pass {LIMIT_VALUES:,} values at the higher rate; check both")
    fast = Signal(scipy.signal.resample(slow.samples, round(exact), axis=1), slow.name, rate_hz)
    findings = [f"{rates}, so {slow.name} was resampled to the higher rate."]
    if slow is sent:
        return fast, received, round(exact) / exact, findings
    return sent, fast, exact / round(exact), findings


def _describe_breaks(timeline: Timeline) -> Iterator[str]:
    segments = timeline.segments
    sent_count = timeline.sent.shape[1]
    if (start := segments[0].start) > (0 if timeline.looped else max(0, segments[0].lag) + GUARD_SAMPLES):
        yield f"The first {start:,} received samples do not follow what was sent, and were left out."
    for before, after in itertools.pairwise(segments[: _MAX_LISTED_BREAKS + 1]):
        lost = (before.lag - after.lag) / timeline.step
        lost = (lost + sent_count / 2) % sent_count - sent_count / 2 if timeline.looped else lost
        if abs(lost) > 0.05:
            count = f"{abs(lost):,.1f}".removesuffix(".0")
            how = "lost" if lost > 0 else "inserted"
            yield f"{count} samples were {how} at sample {before.stop:,}; the rest was lined up again."
        else:
            yield f"Samples {before.stop:,} to {after.start:,} do not follow what was sent, and were left out."
    if len(segments) - 1 > _MAX_LISTED_BREAKS:
        yield f"There are {len(segments) - 1 - _MAX_LISTED_BREAKS} more such breaks."
    sent_end = np.inf if timeline.looped else (sent_count + segments[-1].lag) / timeline.step
    extra = timeline.received.shape[1] - segments[-1].stop
    with_sent = segments[-1].stop > sent_end - 2 * GUARD_SAMPLES
    if with_sent and extra > 2 * GUARD_SAMPLES:
        yield f"The last {extra:,} received samples come after the end of what was sent, and were left out."
    elif not with_sent and extra > 0:
        yield f"The last {extra:,} received samples do not follow what was sent, and were left out."


def _format_frequency(cycles: float, rate_hz: float | None) -> str:
    return f"{cycles * rate_hz:.5g} Hz" if rate_hz else f"{cycles:.4g} of the sample rate"


def _describe(alignment: Alignment) -> Iterator[str]:
    timeline = alignment.timeline
    rate_hz = alignment.sample_rate_hz
    yield f"The strongest path has a delay of {timeline.segments[0].lag + alignment.fraction:z.2f} samples."
    if timeline.looped:
        yield f"What was sent repeats in a loop of {timeline.sent.shape[1]:,} samples."
    if cycles := timeline.cfo_rad_per_sample / (2 * np.pi):
        yield f"A carrier offset of {_format_frequency(cycles, rate_hz)} was taken out."
        if (alias := alignment.ambiguity.alias) is not None:
            step = _format_frequency(alias.doppler, rate_hz)
            yield f"What was sent hardly tells offsets apart that differ by {step}, so that is the least one that fits."
    if alignment.clock_offset_ppm:
        yield f"The receiver's sample clock is off by {alignment.clock_offset_ppm:+.4g} ppm, which was taken out."
    yield from _describe_breaks(timeline)


def _guarded(timeline: Timeline) -> Timeline:
    """The timeline without the samples next to a discontinuity, which may belong to either side."""
    count = timeline.received.shape[1]
    parts = []
    for segment in timeline.segments:
        start = segment.start + GUARD_SAMPLES if segment.start > 0 else 0
        stop = segment.stop - GUARD_SAMPLES if segment.stop < count else segment.stop
        parts.append(segment.cut(start, stop))
    return replace(timeline, segments=tuple(part for part in parts if part.count > 0))


def _rate_of(signals: tuple[Signal, Signal], given_hz: float | None) -> float | None:
    stated_hz = signals[1].sample_rate_hz or signals[0].sample_rate_hz
    if given_hz and stated_hz and abs(given_hz / stated_hz - 1) > 1e-6:
        message = f"the recording states {stated_hz:g} samples/s, but the given {given_hz:g} is used"
        warnings.warn(message, LinksimWarning, stacklevel=4)
    return given_hz or stated_hz


def _fine_sync(
    timeline: Timeline, block: int, ambiguity: Ambiguity, search: tuple[int, float] | None
) -> tuple[Timeline, float]:
    """Fine synchronisation: a coarse timeline with exact offsets and breaks, and its main path's fractional delay."""
    first = timeline.segments[0].start
    end = first + TRAINING_SHARE * (timeline.segments[-1].stop - first) - block
    timeline, reference, fraction = refine(timeline, block, end)
    # Breaks and the clock are clearest in the strongest path, whichever that is.
    timeline = replace(timeline, segments=tuple(BreakFinder(timeline, reference, block).exact_segments()))
    # An echo whose Doppler shift cancels the CFO shows none. That is rare, and only an aperiodic signal can tell.
    may_be_echo = timeline.cfo_rad_per_sample or (search and math.isinf(ambiguity.period_samples))
    limits = search or (DEFAULT_DELAY_SAMPLES, DEFAULT_DOPPLER)
    if timeline.segments and may_be_echo and (direct := on_direct_carrier(timeline, ambiguity, *limits)):
        if direct.is_masked:
            fraction = math.remainder(direct.timeline.segments[0].lag, 1)
            return direct.timeline.delayed(-fraction), fraction
        timeline, _, fraction = refine(direct.timeline, block, end, keeps_clock=True)
    return timeline, fraction


def align(
    sent: Signal,
    received: Signal,
    sample_rate_hz: float | None,
    *,
    enabled: bool = True,
    search: tuple[int, float] | None = None,
) -> Alignment:
    """Synchronise `received` to `sent`: acquisition, ambiguity resolution, tracking, and fine offsets.

    If not `enabled`, sample n goes with sample n. An echo within the `search` (a delay in samples, and a Doppler shift
    in cycles per sample) is not taken for a CFO. Without one the default limits hold, once the strongest path shows a
    CFO.
    """
    warm_heap()
    if not enabled:
        whole = Segment(0, min(sent.samples.shape[1], received.samples.shape[1]), 0)
        timeline = Timeline(sent.samples, received.samples, (whole,), np.zeros((1, 1), complex))
        rate_hz = _rate_of((sent, received), sample_rate_hz)
        return Alignment(timeline, ambiguity_of(sent.samples), rate_hz, ("Alignment is switched off.",))
    stated_rates_hz = (sent.sample_rate_hz, received.sample_rate_hz)
    sent, received, nominal_step, findings = _to_common_rate(sent, received)
    was_resampled = bool(findings)
    if was_resampled and sample_rate_hz in stated_rates_hz:
        rate_hz = sent.sample_rate_hz
    else:
        rate_hz = _rate_of((sent, received), sample_rate_hz)
    refusal = InputError(
        f"the output does not follow the input: no delay or carrier offset makes {received.name} resemble {sent.name}. "
        "Check that they are of one capture and have one sample rate"
    )
    ambiguity = ambiguity_of(sent.samples)
    if (sync := acquire(sent.samples, received.samples, ambiguity.cycle_samples)) is None:
        raise refusal
    received_samples = received.samples
    if sync.swapped:
        received_samples = swapped(received_samples)
        findings.append(f"I and Q are swapped in one of the signals, so they were exchanged in {received.name}.")
    sync = resolve_cfo_alias(sent.samples, received_samples, sync, ambiguity)
    sync = resolve_period_alias(sent.samples, received_samples, sync, ambiguity)
    timeline, block = track(sent.samples, received_samples, sync, ambiguity)
    timeline, fraction = _fine_sync(timeline, block, ambiguity, search)
    guarded = _guarded(timeline)
    if not guarded.segments:
        raise refusal
    ppm = 0.0 if timeline.step == 1 else (nominal_step / timeline.step - 1) * 1e6
    alignment = Alignment(timeline, ambiguity, rate_hz, (), fraction, ppm)
    if alignment.count < (shorter := min(sent.samples.shape[1], received.samples.shape[1])) / 2:
        message = (
            f"only {alignment.count:,} of {shorter:,} samples follow what was sent; the result holds for those alone"
        )
        warnings.warn(message, LinksimWarning, stacklevel=3)
    return replace(alignment, timeline=guarded, findings=(*findings, *_describe(alignment)))
