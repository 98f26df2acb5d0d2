"""All the meters at one link's receiving node. They stand outside the radio, and may see what it cannot."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from linksim.cancellation.digital_canceller import TrainingBlock
from linksim.design.tuning import Tuning
from linksim.dsp.seeds import Seeds
from linksim.dsp.symbol_errors import compare_symbols
from linksim.modem.framing import Equalised
from linksim.noise_budget.link_model import TrainingNoise
from linksim.noise_budget.measurements import Measurements
from linksim.prediction.sampled_frame import SampledFrame
from linksim.simulation.frame_receiver import FrameDescriptor
from linksim.simulation.link import Link
from linksim.simulation.mac.harq_sender import Frame
from linksim.simulation.meters.adc_clipping import AdcMeter
from linksim.simulation.meters.desensitisation import DesensitisationMeter
from linksim.simulation.meters.frame_sampler import FrameSampler
from linksim.simulation.meters.noise import NoiseMeter
from linksim.simulation.meters.semi_analytic_ber import SemiAnalyticMeter
from linksim.simulation.meters.si_levels import SiLevelMeter
from linksim.simulation.node import Node
from linksim.simulation.receiver import ReceivedBlock
from linksim.simulation.recorder import Recorder
from linksim.simulation.slots import Process

_COMPRESSING_CLIPPING = 0.01
"""From this share of clipped samples on, a receiver's gain is no longer the one in its perfect CSI."""


class _TrainingWeights:
    """The weights that a digital canceller gives to the past, as sums over samples."""

    def __init__(self) -> None:
        self._weights = 0.0
        self._squares = 0.0
        self._squares_under_signal = 0.0
        self._times = 0.0
        self._has_frames = False

    def add(self, block: TrainingBlock, middle_sample: float, *, under_signal: bool, in_frame: bool) -> None:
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


class ReceiverMeters:
    """All meters at one link's receiver, which each block passes on its way to the link.

    Only the ADCs are metered without `full_metering`. `interferers` are the other senders that reach the node, which
    may include itself. `state_now` gives the number of the network's changes so far, and its tuning.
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
        full_metering: bool,
    ) -> None:
        plan = node.plan
        chains = node.plan.layout.rx_array.chains
        self._link = link
        self._node = plan
        self._receiver = node.receiver
        self._state_now = state_now
        self._full_metering = full_metering
        self.adc_meter = AdcMeter(plan.name, label, chains, recorder)
        self._sampler = FrameSampler(seeds)
        self._training_weights = _TrainingWeights()
        self._trained_sample = 0.0
        self._late_training_blocks = node.receiver.late_training_blocks
        self._headroom_db = node.receiver.headroom_db
        self._least_headroom_db = np.nan
        self._open_frames: dict[int, SampledFrame] = {}
        self._interferers = interferers
        self._noise_meter = NoiseMeter(plan, node.receiver) if full_metering else None
        if full_metering:
            link.frame_observers.append(self._read_noise)
        self._si_meter: SiLevelMeter | None = None
        if full_metering and plan.full_duplex:
            undistorted = functools.partial(node.receiver.replica_chains().without_converter, linear=True)
            self._si_meter = SiLevelMeter(plan.name, label, undistorted, recorder)
            self._desensitisation = DesensitisationMeter(
                node.receiver.replica_chains(), chains, plan.noise_mw, link.plan.streams
            )
            link.frame_observers.append(self._compare_with_quiet)
        self.semi_analytic: SemiAnalyticMeter | None = None
        if full_metering and link.plan.frames.receiver.semi_analytic_ber:
            linear = functools.partial(node.receiver.replica_chains().without_converter, linear=True)
            meter = SemiAnalyticMeter(linear, chains, plan.receive.iq_mixer.image_gain)
            self.semi_analytic = meter
            self._add_own_noise = node.receiver.add_own_noise
            link.frame_observers.append(
                lambda descriptor, sent, equalised: meter.note(descriptor, sent, equalised, link.framing)
            )

    def on_block(self, block: ReceivedBlock) -> Process:
        """Meter one block, and pass it on to the link."""
        link = self._link
        slot = block.arrival.slot
        si_meter = self._si_meter
        if slot.purpose == "data":
            self.adc_meter.note(slot, block.conversion)
        self._follow(block)
        if self._noise_meter is not None:
            self._noise_meter.observe(block, link.needed_from(slot.first))
        if si_meter is not None:
            si_meter.observe(block, link.framing)
            self._desensitisation.observe(
                slot.first, block.external, block.arrival.outside, link.needed_from(slot.first)
            )
        if self.semi_analytic is not None:
            noise = np.zeros(block.samples.shape, complex)
            self._add_own_noise(noise, slot.first)
            self.semi_analytic.observe(slot.first, noise, link.needed_from(slot.first))
        yield from link.receive(slot, block.samples)
        if si_meter is not None:
            si_meter.finish_frames(slot.first + slot.count, link.framing, link.receiver.demodulator)

    def _follow(self, block: ReceivedBlock) -> None:
        slot = block.arrival.slot
        rate_hz = self._link.plan.timing.sample_rate_hz
        middle = slot.first + slot.count / 2
        has_frame = slot.sending.get(self._link.plan.sender) == "data"
        if slot.purpose == "train":
            self._trained_sample = middle
        while self._late_training_blocks:
            earlier, training_block = self._late_training_blocks.pop(0)
            self._training_weights.add(
                training_block, earlier.first + earlier.count / 2, under_signal=False, in_frame=True
            )
        if block.training_block is not None:
            self._training_weights.add(block.training_block, middle, under_signal=has_frame, in_frame=has_frame)
        changes, tuning = self._state_now()
        if has_frame and self._link.sends_metered_frame and self._sampler.picks_next_frame(changes):
            conversion = block.conversion
            sampled_frame = SampledFrame(
                tuning,
                slot.first / rate_hz,
                self._trained_sample / rate_hz,
                self._training_weights.mean_sample / rate_hz,
                self._training_weights.noise(self._node.digital_unknowns * self._node.transmit.oversampling),
                frozenset(sender for sender, content in slot.sending.items() if content == "silence"),
                Measurements(
                    conversion.clipping_energy.sum() / slot.count, conversion.rounding_energy.sum() / slot.count
                ),
            )
            if (radar := self._receiver.radar) is not None:
                sampled_frame.subtracted_targets = radar.plan.targets_near(radar.echo_canceller.delays)
            self._open_frames[slot.first] = sampled_frame
            self._sampler.keep(sampled_frame)
            if self._full_metering:
                self._least_headroom_db = np.fmin(self._least_headroom_db, self._headroom_db())

    def _read_noise(self, descriptor: FrameDescriptor, _frame: Frame, equalised: Equalised) -> None:
        slot = descriptor.slot
        sampled_frame = self._open_frames.get(descriptor.slot.first)
        if sampled_frame is None or sampled_frame.measurements is None or self._noise_meter is None:
            return
        is_disturbed = any(slot.sending.get(sender) == "data" for sender in self._interferers)
        sampled_frame.measurements, sampled_frame.noises = self._noise_meter.read(
            slot, self._link.framing, equalised.matched, sampled_frame.measurements, is_disturbed=is_disturbed
        )
        sampled_frame.outside_noise = self._noise_meter.read_outside(slot, self._link.framing, equalised.matched)

    def _compare_with_quiet(self, descriptor: FrameDescriptor, frame: Frame, equalised: Equalised) -> None:
        link = self._link
        sampled_frame = self._open_frames.get(descriptor.slot.first)
        if sampled_frame is not None and descriptor.slot.sending.get(self._node.name) == "data":
            quiet = self._desensitisation.quiet_comparison(descriptor, frame, link.framing, link.receiver.demodulator)
            disturbed = compare_symbols(equalised.symbols, frame.symbols, link.framing.sinr_edges)
            sampled_frame.quiet_and_disturbed = quiet, disturbed

    def sampled_frames(self) -> list[SampledFrame]:
        """The frames that stand for the run in predictions."""
        return self._sampler.sampled_frames()

    @property
    def trusts_gain(self) -> bool:
        """Whether the link's receiver knew its gain exactly."""
        known = not (self._link.plan.frames.has_pilots or self._node.receive.users.by_place)
        compresses = self.adc_meter.clipped_shares.max() >= _COMPRESSING_CLIPPING
        return known and self.adc_meter.has_fine_steps and not compresses

    @property
    def rounding_over_noise(self) -> float:
        """The ADC's rounding error against the thermal noise of one sample, in the worst chain."""
        return float(self.adc_meter.rounding_mw.max()) / (self._node.noise_mw * self._node.transmit.oversampling)

    def results(self) -> dict[str, Any]:
        """All that was metered, by its results' names. Call it once, when the run has ended."""
        results = self.adc_meter.results() | {"adc_headroom_db": self._least_headroom_db}
        if self._si_meter is not None:
            for sampled_frame in self.sampled_frames():
                if sampled_frame.quiet_and_disturbed is not None:
                    self._desensitisation.add(
                        *sampled_frame.quiet_and_disturbed, self._link.meter.resolution, sampled_frame.frames
                    )
            trusts_gain = not self._link.plan.frames.has_pilots and self.adc_meter.has_fine_steps
            loss_db = self._desensitisation.loss_db(trusts_gain=trusts_gain)
            results |= self._si_meter.results() | {"desensitisation_db": loss_db}
        return results
