"""The meters of one grant's frames. They stand outside the radio, and may see what it cannot."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from linksim.design.tuning import Tuning
from linksim.dsp.seeds import Seeds
from linksim.dsp.symbol_errors import compare_symbols
from linksim.modem.framing import Equalised
from linksim.noise_budget.measurements import Measurements
from linksim.prediction.sampled_frame import SampledFrame
from linksim.simulation.frame_receiver import FrameDescriptor
from linksim.simulation.grant import Grant
from linksim.simulation.mac.harq_sender import Frame
from linksim.simulation.meters.desensitisation import DesensitisationMeter
from linksim.simulation.meters.frame_sampler import FrameSampler
from linksim.simulation.meters.noise import NoiseMeter
from linksim.simulation.meters.semi_analytic_ber import SemiAnalyticMeter
from linksim.simulation.receiver import ReceivedBlock
from linksim.simulation.receiver_meters import ReceiverMeters

_COMPRESSING_CLIPPING = 0.01
"""From this share of clipped samples on, a receiver's gain is no longer the one in its perfect CSI."""


class GrantMeters:
    """It samples a grant's frames for the prediction and, if `full`, meters their noise and their desensitisation.

    `interferers` are the other senders that reach the node, which may include itself. `state_now` gives the number of
    the configuration's changes so far, and its tuning.
    """

    def __init__(
        self,
        grant: Grant,
        front_end: ReceiverMeters,
        interferers: list[str],
        state_now: Callable[[], tuple[int, Tuning]],
        seeds: Seeds,
        *,
        full: bool,
        semi_analytic: bool,
    ) -> None:
        receiver = front_end.receiver
        node = receiver.node
        chains = node.layout.rx_array.chains
        self._grant = grant
        self._front_end = front_end
        self._node = node
        self._state_now = state_now
        self._interferers = interferers
        self._sampler = FrameSampler(seeds)
        self._open_frames: dict[int, SampledFrame] = {}
        self._noise_meter = NoiseMeter(node, receiver) if full else None
        if full:
            grant.frame_observers.append(self._read_noise)
        self._desensitisation: DesensitisationMeter | None = None
        if full and node.full_duplex:
            replica = receiver.replica_chains()
            self._desensitisation = DesensitisationMeter(replica, chains, node.noise_mw, grant.plan.streams)
            grant.frame_observers.append(self._compare_with_quiet)
        self.semi_analytic: SemiAnalyticMeter | None = None
        if semi_analytic:
            linear = functools.partial(receiver.replica_chains().without_converter, linear=True)
            meter = self.semi_analytic = SemiAnalyticMeter(linear, chains, node.receive.iq_mixer.image_gain)
            grant.frame_observers.append(
                lambda descriptor, sent, equalised: meter.note(descriptor, sent, equalised, grant.framing)
            )
        front_end.block_observers.append(self._observe)

    def _observe(self, block: ReceivedBlock) -> None:
        grant = self._grant
        slot = block.arrival.slot
        needed_from = grant.needed_from(slot.first)
        changes, tuning = self._state_now()
        has_frame = slot.contents.get(grant.plan.pair) == "data"
        if has_frame and grant.sends_metered_frame and self._sampler.picks_next_frame(changes):
            self._open_frames[slot.first] = self._sampled(block, tuning)
            self._sampler.keep(self._open_frames[slot.first])
        if self._noise_meter is not None:
            self._noise_meter.observe(block, needed_from)
        if self._desensitisation is not None:
            self._desensitisation.observe(slot.first, block.external, block.arrival.outside, needed_from)
        if self.semi_analytic is not None:
            noise = np.zeros(block.samples.shape, complex)
            self._front_end.receiver.add_own_noise(noise, slot.first)
            self.semi_analytic.observe(slot.first, noise, needed_from)

    def _sampled(self, block: ReceivedBlock, tuning: Tuning) -> SampledFrame:
        slot = block.arrival.slot
        rate_hz = self._node.receive.sample_rate_hz
        conversion = block.conversion
        training = self._front_end.training_weights
        self._front_end.note_headroom()
        return SampledFrame(
            tuning,
            slot.first / rate_hz,
            self._front_end.quiet_sample / rate_hz,
            training.mean_sample / rate_hz,
            training.noise(self._node.digital_unknowns * self._node.transmit.oversampling),
            frozenset(sender for sender, content in slot.sending.items() if content == "silence"),
            Measurements(conversion.clipping_energy.sum() / slot.count, conversion.rounding_energy.sum() / slot.count),
            subtracted_targets=self._front_end.receiver.radar.subtracted_targets,
        )

    def _read_noise(self, descriptor: FrameDescriptor, _frame: Frame, equalised: Equalised) -> None:
        slot = descriptor.slot
        sampled_frame = self._open_frames.get(descriptor.slot.first)
        if sampled_frame is None or sampled_frame.measurements is None or self._noise_meter is None:
            return
        is_disturbed = any(slot.sending.get(sender) == "data" for sender in self._interferers)
        sampled_frame.measurements, sampled_frame.noises = self._noise_meter.read(
            slot, self._grant.framing, equalised.matched, sampled_frame.measurements, is_disturbed=is_disturbed
        )
        sampled_frame.outside_noise = self._noise_meter.read_outside(slot, self._grant.framing, equalised.matched)

    def _compare_with_quiet(self, descriptor: FrameDescriptor, frame: Frame, equalised: Equalised) -> None:
        grant = self._grant
        sampled_frame = self._open_frames.get(descriptor.slot.first)
        if sampled_frame is not None and descriptor.slot.sending.get(self._node.name) == "data":
            assert self._desensitisation is not None
            quiet = self._desensitisation.quiet_comparison(descriptor, frame, grant.framing, grant.receiver.demodulator)
            disturbed = compare_symbols(equalised.symbols, frame.symbols, grant.framing.sinr_edges)
            sampled_frame.quiet_and_disturbed = quiet, disturbed

    def sampled_frames(self) -> list[SampledFrame]:
        """The frames that stand for the run in predictions."""
        return self._sampler.sampled_frames()

    @property
    def trusts_gain(self) -> bool:
        """Whether the grant's receiver knew its gain exactly."""
        adc_meter = self._front_end.adc_meter
        known = not (self._grant.plan.frames.has_pilots or self._node.receive.users.by_place)
        return known and adc_meter.has_fine_steps and adc_meter.clipped_shares.max() < _COMPRESSING_CLIPPING

    @property
    def rounding_over_noise(self) -> float:
        """The ADC's rounding error against the thermal noise of one sample, in the worst chain."""
        noise_mw = self._node.noise_mw * self._node.transmit.oversampling
        return float(self._front_end.adc_meter.rounding_mw.max()) / noise_mw

    def results(self) -> dict[str, Any]:
        """The desensitisation, if it was metered. Call it once, when the run has ended."""
        if (meter := self._desensitisation) is None:
            return {}
        for sampled_frame in self.sampled_frames():
            if sampled_frame.quiet_and_disturbed is not None:
                meter.add(*sampled_frame.quiet_and_disturbed, self._grant.meter.resolution, sampled_frame.frames)
        trusts_gain = not self._grant.plan.frames.has_pilots and self._front_end.adc_meter.has_fine_steps
        return {"desensitisation_db": meter.loss_db(trusts_gain=trusts_gain)}
