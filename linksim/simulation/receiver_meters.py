"""All the meters at one link's receiving node. They stand outside the radio, and may see what it cannot."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from linksim.cancellation.digital_canceller import Lesson
from linksim.design.tuning import Tuning
from linksim.dsp.seeds import Seeds
from linksim.noise_budget.link_model import TrainingNoise
from linksim.noise_budget.measurements import Readings
from linksim.prediction.sampled_frame import Moment
from linksim.simulation.frame_receiver import Notice, ReceivedFrame
from linksim.simulation.link import Link
from linksim.simulation.mac.harq_sender import Frame
from linksim.simulation.meters.adc_clipping import InputMeter
from linksim.simulation.meters.desensitisation import DesensitisationMeter
from linksim.simulation.meters.frame_sampler import MomentSampler
from linksim.simulation.meters.noise import NoiseMeter
from linksim.simulation.meters.semi_analytic_ber import SemiAnalyticMeter
from linksim.simulation.meters.si_levels import SiLedger
from linksim.simulation.node import Node
from linksim.simulation.receiver import Heard
from linksim.simulation.recorder import Recorder
from linksim.simulation.slots import Process

_COMPRESSING_CLIPPING = 0.01
"""From this share of clipped samples on, a receiver's gain is no longer the one that it was told."""


class _Learning:
    """The weights that a digital canceller gives to the past, as sums over samples."""

    def __init__(self) -> None:
        self._weights = self._squares = self._squares_under_signal = self._times = 0.0
        self._has_frames = False

    def add(self, block: Lesson, middle_sample: float, *, under_signal: bool, in_frame: bool) -> None:
        kept = block.forgetting_factor
        self._has_frames = in_frame or (self._has_frames and kept > 0)
        self._weights = kept * self._weights + block.samples
        self._times = kept * self._times + block.samples * middle_sample
        self._squares = kept**2 * self._squares + block.samples
        self._squares_under_signal *= kept**2
        if under_signal:
            self._squares_under_signal += block.samples

    @property
    def mean_sample(self) -> float:
        return self._times / (self._weights or 1)

    def noise(self, unknowns: float) -> TrainingNoise | None:
        """`unknowns` counts in samples. None after a quiet slot alone, for which the usual figure holds."""
        if not self._has_frames:
            return None
        return TrainingNoise(
            of_noise=unknowns * self._squares / self._weights**2,
            of_wanted_signal=unknowns * self._squares_under_signal / self._weights**2,
        )


class Watch:
    """Passes what a node hears on to its link, and meters it on the way. Only the ADCs are metered unless `closely`.

    `interferers` are the other senders that reach the node, which may include itself. `state_now` gives the number of
    the network's changes so far, and its tuning.
    """

    def __init__(
        self,
        link: Link,
        node: Node,
        label: str,
        interferers: list[str],
        state_now: Callable[[], tuple[int, Tuning]],
        seeds: Seeds,
        recorder: Recorder,
        *,
        closely: bool,
    ) -> None:
        plan, chains = node.plan, node.plan.layout.rx_array.chains
        self._link, self._node, self._state_now, self._closely = link, plan, state_now, closely
        self.input_meter, self._sampler = InputMeter(plan.name, label, chains, recorder), MomentSampler(seeds)
        self._learning, self._trained_sample, self._late_lessons = _Learning(), 0.0, node.receiver.late_lessons
        self._headroom_db, self._least_headroom_db = node.receiver.headroom_db, np.nan
        self._open_moments: dict[int, Moment] = {}
        self._interferers = interferers
        self._noise_meter = NoiseMeter(plan, node.receiver) if closely else None
        if closely:
            link.frame_watchers.append(self._read_noise)
        self._ledger: SiLedger | None = None
        if closely and plan.full_duplex:
            undistorted = functools.partial(node.receiver.twin_chains().without_converter, linear=True)
            self._ledger = SiLedger(plan.name, label, undistorted, recorder)
            self._desensitisation = DesensitisationMeter(
                node.receiver.twin_chains(), chains, plan.noise_mw, link.plan.streams
            )
            link.frame_watchers.append(self._compare_with_quiet)
        self.semi_analytic: SemiAnalyticMeter | None = None
        if closely and link.plan.frames.receiver.semi_analytic_ber:
            linear = functools.partial(node.receiver.twin_chains().without_converter, linear=True)
            self.semi_analytic = meter = SemiAnalyticMeter(linear, chains, plan.receive.iq_mixer.image_gain)
            self._add_own_noise = node.receiver.add_own_noise
            link.frame_watchers.append(lambda notice, sent, received: meter.note(notice, sent, received, link.framing))

    def listen(self, heard: Heard) -> Process:
        link, slot, ledger = self._link, heard.arrival.slot, self._ledger
        if slot.purpose == "data":
            self.input_meter.note(slot, heard.conversion)
        self._follow(heard)
        if self._noise_meter is not None:
            self._noise_meter.hear(heard, link.needed_from(slot.first))
        if ledger is not None:
            ledger.hear(heard, link.framing)
            self._desensitisation.hear(slot.first, heard.foreign, link.needed_from(slot.first))
        if self.semi_analytic is not None:
            noise = np.zeros(heard.samples.shape, complex)
            self._add_own_noise(noise, slot.first)
            self.semi_analytic.hear(slot.first, noise, link.needed_from(slot.first))
        yield from link.hear(slot, heard.samples)
        if ledger is not None:
            ledger.finish_frames(slot.first + slot.count, link.framing, link.receiver.demodulator)

    def _follow(self, heard: Heard) -> None:
        slot, rate_hz = heard.arrival.slot, self._link.plan.timing.sample_rate_hz
        middle, has_frame = slot.first + slot.count / 2, slot.sending.get(self._link.plan.sender) == "data"
        if slot.purpose == "train":
            self._trained_sample = middle
        while self._late_lessons:
            earlier, lesson = self._late_lessons.pop(0)
            self._learning.add(lesson, earlier.first + earlier.count / 2, under_signal=False, in_frame=True)
        if heard.learnt is not None:
            self._learning.add(heard.learnt, middle, under_signal=has_frame, in_frame=has_frame)
        changes, tuning = self._state_now()
        if has_frame and self._sampler.picks_next_frame(changes):
            conversion = heard.conversion
            moment = self._open_moments[slot.first] = Moment(
                tuning,
                slot.first / rate_hz,
                self._trained_sample / rate_hz,
                self._learning.mean_sample / rate_hz,
                self._learning.noise(self._node.digital_unknowns * self._node.transmit.oversampling),
                frozenset(sender for sender, content in slot.sending.items() if content == "silence"),
                Readings(conversion.clipping_energy.sum() / slot.count, conversion.rounding_energy.sum() / slot.count),
            )
            self._sampler.keep(moment)
            if self._closely:
                self._least_headroom_db = np.fmin(self._least_headroom_db, self._headroom_db())

    def _read_noise(self, notice: Notice, _frame: Frame, received: ReceivedFrame) -> None:
        slot, moment = notice.slot, self._open_moments.get(notice.slot.first)
        if moment is None or moment.readings is None or self._noise_meter is None:
            return
        is_disturbed = any(slot.sending.get(sender) == "data" for sender in self._interferers)
        moment.readings, moment.noise = self._noise_meter.read(
            slot, self._link.framing, received.equalised.matched, moment.readings, is_disturbed=is_disturbed
        )

    def _compare_with_quiet(self, notice: Notice, frame: Frame, _received: ReceivedFrame) -> None:
        link, moment = self._link, self._open_moments.get(notice.slot.first)
        if moment is not None and notice.slot.sending.get(self._node.name) == "data":
            quiet = self._desensitisation.quiet_comparison(notice, frame, link.framing, link.receiver.demodulator)
            moment.quiet_and_disturbed = quiet, link.meter.latest

    def moments(self) -> list[Moment]:
        return self._sampler.moments()

    @property
    def trusts_gain(self) -> bool:
        """Whether the link's receiver knew its gain exactly."""
        known = not (self._link.plan.frames.has_pilots or self._node.receive.users.by_place)
        compresses = self.input_meter.clipped_shares.max() >= _COMPRESSING_CLIPPING
        return known and self.input_meter.has_fine_steps and not compresses

    @property
    def rounding_over_noise(self) -> float:
        """The ADC's rounding error against the thermal noise of one sample, in the worst chain."""
        return float(self.input_meter.rounding_mw.max()) / (self._node.noise_mw * self._node.transmit.oversampling)

    def results(self) -> dict[str, Any]:
        """To be called once, when the run has ended."""
        results = self.input_meter.results() | {"adc_headroom_db": self._least_headroom_db}
        if self._ledger is not None:
            for moment in self.moments():
                if moment.quiet_and_disturbed is not None:
                    self._desensitisation.add(*moment.quiet_and_disturbed, self._link.meter.resolution, moment.frames)
            trusts_gain = not self._link.plan.frames.has_pilots and self.input_meter.has_fine_steps
            loss_db = self._desensitisation.loss_db(trusts_gain=trusts_gain)
            results |= self._ledger.results() | {"desensitisation_db": loss_db}
        return results
