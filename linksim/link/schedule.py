"""Full and half duplex as two schedules over the same nodes, and the run of one drop's link."""

import math
from typing import Any

from linksim.design.problem import Design
from linksim.dsp.seeds import Seeds
from linksim.dsp.units import from_db
from linksim.link.air import Process
from linksim.link.controller import Controller
from linksim.link.designer import Designer
from linksim.link.input_meter import InputMeter
from linksim.link.network import Network
from linksim.link.policies import Policy
from linksim.link.recorder import Recorder
from linksim.scenario.plan import Direction, Plan


class LinkRun:
    """Runs `frames` slots on a design. In half duplex they alternate, and are rounded up to whole pairs."""

    def __init__(
        self, plan: Plan, designer: Designer, design: Design, seeds: Seeds, recorder: Recorder, policy: Policy | None
    ) -> None:
        self._plan, self._policy = plan, policy
        self._network = network = Network(plan, designer, seeds, recorder)
        self._controller: Controller | None = None
        designer.restart()
        network.configure(design)
        self._slots = plan.scenario.frames + (plan.scenario.frames % 2 if design.half_duplex else 0)

    def run(self, *, measures_quality: bool) -> None:
        network = self._network
        network.paths["dl"].transmitter.measures_quality = measures_quality
        network.run(self._schedule(), self._script())

    def _script(self) -> Process:
        network = self._network
        for event in sorted(self._plan.scenario.events, key=lambda each: each.time_s):
            yield network.clock.timeout(self._plan.timing.ticks(event.time_s) - network.now)
            network.recorder.log(network.now, event.kind)
            if event.kind == "power":
                network.designer.dl_power_mw *= from_db(event.change_db)
                network.scale_dl_power(from_db(event.change_db))

    def _schedule(self) -> Process:
        network, plan = self._network, self._plan
        if plan.scenario.design.knowledge == "estimated":
            yield network.clock.timeout(plan.timing.ticks(network.designer.sounding_s(None)))
        yield from network.train()
        for path in network.paths.values():
            if path.flow.queue is not None:
                path.flow.queue.start(network.now)
        if self._policy is not None:
            self._controller = Controller(network, self._policy)
        done = 0
        while done < self._slots:
            if self._controller is not None and self._busy(done):
                yield network.clock.process(self._controller.review())
            if busy := self._busy(done):
                yield from network.send_frames(self._directions(done), busy)
                if network.design.half_duplex:
                    yield from network.flush()
                    yield network.clock.timeout(plan.timing.ticks(plan.scenario.duplex.guard_s))
                done += 1
            else:
                began, period = network.now, self._period()
                yield from network.flush(period)
                idle = 1 if network.has_tail else self._idle_slots(began, period, self._slots - done)
                yield network.clock.timeout(began + idle * period - network.now)
                done += idle
        yield from network.flush()

    def _directions(self, slot_number: int) -> tuple[Direction, ...]:
        directions = self._plan.directions
        return (directions[slot_number % 2],) if self._network.design.half_duplex else directions

    def _busy(self, slot_number: int) -> list[Direction]:
        paths, now = self._network.paths, self._network.now
        return [direction for direction in self._directions(slot_number) if paths[direction].flow.next_work(now) <= now]

    def _period(self) -> int:
        network, plan = self._network, self._plan
        guard = network.tail_samples + plan.timing.ticks(plan.scenario.duplex.guard_s)
        return network.frame_samples + guard * network.design.half_duplex

    def _idle_slots(self, began: int, period: int, most: int) -> int:
        """The clock jumps over them, so they cost no computing."""
        wakes = min(path.flow.next_work(self._network.now) for path in self._network.paths.values())
        return max(1, math.ceil(min((wakes - began) / period, most)))

    @property
    def simulated_s(self) -> float:
        return self._network.now / self._plan.timing.sample_rate_hz

    @property
    def input_meter(self) -> InputMeter:
        meter = self._network.paths[self._plan.directions[-1]].receiver.front_end.meter
        assert meter is not None
        return meter

    def direction_results(self, direction: Direction) -> dict[str, Any]:
        """Named with {} where the direction goes."""
        network, rate_hz = self._network, self._plan.timing.sample_rate_hz
        path = network.paths[direction]
        results = path.meter.results() | {
            "delivered_bits_{}": path.flow.delivered_bits,
            "outage_{}_s": path.meter.outage_samples / rate_hz,
        }
        if (queue := path.flow.queue) is not None:
            queue.admit(network.now)
            results |= {
                "packets_offered_{}": queue.offered,
                "packets_delivered_{}": queue.delivered,
                "packets_dropped_{}": queue.dropped,
                "packets_queued_{}": path.flow.queued_packets(),
                "latency_sum_{}_s": queue.latency_sum_s,
                "latency_counts_{}": queue.latency_counts,
            }
        return results

    def link_results(self) -> dict[str, Any]:
        network, controller = self._network, self._controller
        results = self.input_meter.results() | (network.paths["dl"].transmitter.quality or {})
        results["simulated_s"] = self.simulated_s
        if len(self._plan.directions) == 2:
            results["retunes"] = controller.retunes if controller else 0
            results["retuning_s"] = (
                controller.retuning_samples / self._plan.timing.sample_rate_hz if controller else 0.0
            )
        return results
