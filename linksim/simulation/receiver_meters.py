"""The meters at a node's front end. They stand outside the radio, and may see what it cannot."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from linksim.cancellation.digital_canceller import TrainingBlock
from linksim.modem.framing import Demodulator, Framing
from linksim.noise_budget.link_model import TrainingNoise
from linksim.simulation.frame_receiver import new_demodulator
from linksim.simulation.grant import Grant
from linksim.simulation.meters.adc_clipping import AdcMeter
from linksim.simulation.meters.si_levels import SiLevelMeter
from linksim.simulation.receiver import ReceivedBlock, Receiver
from linksim.simulation.recorder import Recorder
from linksim.simulation.slots import Process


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
    """The meters that each block passes on its way to the `grants`. Unless they are `full`, they meter only the ADCs.

    The SI is seen through the first grant's window; or if the node only hears echoes, through that of `echo_framing`.
    """

    def __init__(
        self,
        receiver: Receiver,
        grants: list[Grant],
        echo_framing: Framing,
        label: str,
        recorder: Recorder,
        *,
        full: bool,
    ) -> None:
        node = receiver.node
        self.receiver = receiver
        self._grants = grants
        self._full = full
        self._echo_window = None if grants else (echo_framing, new_demodulator(echo_framing, 1, node.noise_mw))
        self.block_observers: list[Callable[[ReceivedBlock], None]] = []
        self.adc_meter = AdcMeter(node.name, label, node.layout.rx_array.chains, recorder)
        self.training_weights = _TrainingWeights()
        self.quiet_sample = 0.0
        """The middle of the latest quiet slot."""
        self._min_headroom_db = np.nan
        self._si_meter: SiLevelMeter | None = None
        if full and node.full_duplex:
            undistorted = functools.partial(receiver.replica_chains().without_converter, linear=True)
            self._si_meter = SiLevelMeter(node.name, label, undistorted, recorder)

    @property
    def _window(self) -> tuple[Framing, Demodulator]:
        return self._echo_window or (self._grants[0].framing, self._grants[0].receiver.demodulator)

    def note_headroom(self) -> None:
        """Meter the ADCs' headroom in the latest block."""
        if self._full:
            self._min_headroom_db = np.fmin(self._min_headroom_db, self.receiver.headroom_db())

    def on_block(self, block: ReceivedBlock) -> Process:
        """Meter one block, and pass it on to the grants."""
        slot = block.arrival.slot
        if slot.purpose == "data":
            self.adc_meter.note(slot, block.conversion)
            if not self._grants:
                self.note_headroom()
        self._follow_training(block)
        for observer in self.block_observers:
            observer(block)
        if self._si_meter is not None:
            self._si_meter.observe(block, self._window[0])
        for grant in self._grants:
            yield from grant.receive(slot, block.samples)
        if self._si_meter is not None:
            self._si_meter.finish_frames(slot.first + slot.count, *self._window)

    def _follow_training(self, block: ReceivedBlock) -> None:
        slot = block.arrival.slot
        middle = slot.first + slot.count / 2
        if slot.purpose == "train":
            self.quiet_sample = middle
        while self.receiver.late_training_blocks:
            earlier, late_block = self.receiver.late_training_blocks.pop(0)
            self.training_weights.add(late_block, earlier.first + earlier.count / 2, under_signal=False, in_frame=True)
        if block.training_block is not None:
            has_frame = slot.frames_into(self.receiver.node.name) > 0
            self.training_weights.add(block.training_block, middle, under_signal=has_frame, in_frame=has_frame)

    def results(self) -> dict[str, Any]:
        """All that was metered, by its results' names."""
        results = self.adc_meter.results() | {"adc_headroom_db": self._min_headroom_db}
        return results if self._si_meter is None else results | self._si_meter.results()
