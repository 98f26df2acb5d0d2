"""The three nodes and the air between them, and the slots that can be run on them."""

import math
from fractions import Fraction

import numpy as np
import simpy

from linksim.design.problem import Design
from linksim.dsp.seeds import Seeds
from linksim.link.air import Air, Process
from linksim.link.designer import Designer
from linksim.link.front_end import lead_in_samples
from linksim.link.path import Path
from linksim.link.recorder import Recorder
from linksim.link.slots import Content, Slot
from linksim.rf.gain_control import HELD_WINDOWS
from linksim.rf.mixer import Oscillator
from linksim.rf.phase_noise import PhaseNoise
from linksim.scenario.plan import Direction, Plan

_QUIET_SYMBOLS = 512  # a covariance from this many costs a combiner about 0.01 dB for each RX chain


def _oscillators(plan: Plan, seeds: Seeds) -> dict[Direction, tuple[Oscillator, Oscillator]]:
    """Each direction's oscillators at its sender and at its receiver."""
    mixer, rate_hz = plan.scenario.mixer, plan.timing.sample_rate_hz

    def oscillator(name: str, offset_hz: float = 0.0) -> Oscillator:
        noise = None if plan.phase_spectrum is None else PhaseNoise(plan.phase_spectrum, rate_hz, seeds.within(name))
        return Oscillator(Fraction(offset_hz) / Fraction(rate_hz), noise)

    k_sends = oscillator("k")
    return {
        "dl": (k_sends, oscillator("q", mixer.carrier_offset_hz)),
        "ul": (oscillator("m", mixer.carrier_offset_hz), k_sends if mixer.shared_oscillator else oscillator("k rx")),
    }


class Network:
    """Its clock counts samples."""

    def __init__(self, plan: Plan, designer: Designer, seeds: Seeds, recorder: Recorder) -> None:
        self.plan, self.designer, self.recorder = plan, designer, recorder
        self.clock = simpy.Environment()
        self._air = Air(self.clock, plan, designer.environment)
        oscillators = _oscillators(plan, seeds)
        self.paths = {
            direction: Path(
                self.clock, plan, direction, self._air, oscillators[direction], seeds.within(direction), recorder
            )
            for direction in plan.directions
        }
        self._data_slots = 0
        self._unflushed: tuple[Direction, ...] = ()
        self._tail_end = 0

    def run(self, schedule: Process, *others: Process) -> None:
        """Run every process until `schedule` ends."""
        processes = [self._air.run(), *(each for path in self.paths.values() for each in path.processes()), *others]
        for process in processes:
            self.clock.process(process)
        self.clock.run(self.clock.process(schedule))
        # A waiting process would keep its samples in memory until the garbage collector came by.
        for process in processes:
            process.close()

    @property
    def now(self) -> int:
        return int(self.clock.now)

    def configure(self, design: Design) -> None:
        self.design = design
        self._air.configure(design, self.now)
        framings = self.plan.framings(half_duplex=design.half_duplex)
        expected = self.designer.expected_sinrs_db(design) if self.plan.adaptive else {}
        for (direction, path), precoder in zip(self.paths.items(), (design.dl_precoder, design.ul_precoder)):
            path.configure(framings[direction], precoder, expected.get(direction), half_duplex=design.half_duplex)
        self.frame_samples, self.tail_samples = framings["dl"].frame_samples, framings["dl"].tail_samples

    def scale_dl_power(self, factor: float) -> None:
        transmitter = self.paths["dl"].transmitter
        transmitter.set_precoder(transmitter.precoder * np.sqrt(factor))

    def _run_slot(self, slot: Slot) -> Process:
        self._air.slots.put(slot)
        for direction, path in self.paths.items():
            if direction in slot.sending:
                path.transmitter.slots.put(slot)
            else:
                path.transmitter.switch_off()
        for direction in slot.listening:
            yield self.paths[direction].receiver.done.get()

    def send_frames(self, directions: tuple[Direction, ...], busy: list[Direction]) -> Process:
        """One data slot. Those of `directions` that are not `busy` stay on, and send nothing."""
        sending: dict[Direction, Content] = {each: "data" if each in busy else "silence" for each in directions}
        slot = Slot(self.now, self.frame_samples, "data", sending, directions, self._data_slots)
        self.recorder.trace(slot, "time_s", slot.first / self.plan.timing.sample_rate_hz)
        self._data_slots += 1
        self._unflushed, self._tail_end = directions, slot.first + slot.count + self.tail_samples
        yield from self._run_slot(slot)

    @property
    def has_tail(self) -> bool:
        """Whether the latest frame is still ringing in the filters."""
        return self.now < self._tail_end

    def flush(self, most_samples: float = math.inf) -> Process:
        if self.has_tail:
            count = int(min(self._tail_end - self.now, most_samples))
            yield from self._run_slot(
                Slot(self.now, count, "flush", dict.fromkeys(self._unflushed, "silence"), self._unflushed)
            )

    def _whole_steps(self, samples: float) -> int:
        step = self.paths["dl"].framing.step_samples
        return math.ceil(samples / step) * step

    def train(self) -> Process:
        """Let gain control settle, then give each receiver that needs one a slot with only its interference."""
        plan, scenario, adc = self.plan, self.plan.scenario, self.plan.scenario.adc
        half_duplex = self.design.half_duplex
        if adc.agc and adc.bits is not None:
            count = self._whole_steps(self.tail_samples + (HELD_WINDOWS + 1) * adc.agc_window_samples)
            for together in [(each,) for each in plan.directions] if half_duplex else [plan.directions]:
                yield from self._run_slot(Slot(self.now, count, "settle", dict.fromkeys(together, "filler"), together))
        if half_duplex or len(plan.directions) == 1:
            return
        digital, covariance_symbols = scenario.digital_canceller, 0 if plan.estimates else _QUIET_SYMBOLS
        at_node_k = (
            covariance_symbols if digital.model == "none" else digital.training_symbols * (digital.training == "quiet")
        )
        quiet: list[tuple[Direction, Direction, int]] = [
            ("ul", "dl", covariance_symbols * ("inter_node_channel" in scenario.channels)),
            ("dl", "ul", at_node_k),
        ]
        for sender, listener, symbols in quiet:
            if symbols:
                lead_in = lead_in_samples(plan, self.paths[listener].framing)
                count = lead_in + self._whole_steps(symbols * plan.timing.oversampling + self.tail_samples)
                yield from self._run_slot(Slot(self.now, count, "train", {sender: "filler"}, (listener,)))
