"""Full and half duplex as two schedules over the same nodes, and the run of one drop."""

import math
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from linksim.design.tuning import Tuning
from linksim.dsp.seeds import Seeds
from linksim.dsp.units import from_db
from linksim.plan.point_plan import Plan
from linksim.simulation.control.controller import Controller
from linksim.simulation.control.designer import Designer, Goal
from linksim.simulation.control.policies import Action, Policy
from linksim.simulation.link import Link
from linksim.simulation.network import Network, run_until_done
from linksim.simulation.recorder import Recorder
from linksim.simulation.slots import Process


class Retune(NamedTuple):
    """New taps or beams that a run was given ahead of one of its slots."""

    slot_number: int
    action: Action
    tuning: Tuning


class DropRun:
    """One run of a drop's `frames` slots, from a first tuning that was made for `goal`.

    In half duplex the links take turns, and the slots are rounded up to whole rounds.
    """

    def __init__(
        self, plan: Plan, designer: Designer, tuning: Tuning, seeds: Seeds, recorder: Recorder, goal: Goal
    ) -> None:
        self._plan = plan
        self._scenario = plan.scenario
        self._designer = designer
        self._goal = goal
        self.first_tuning = tuning
        self.network = Network(plan, designer.realisation, seeds, recorder, full_metering=goal == "as asked")
        self.network.configure(tuning)
        self._controllers: list[Controller] = []
        self._to_follow: deque[Retune] = deque()
        self.history: list[Retune] = []
        self.retunes = 0
        self._retuning_samples = 0
        self._done = 0
        slots_per_round = len(plan.links) if tuning.half_duplex else 1
        self._slots = math.ceil(plan.scenario.frames / slots_per_round) * slots_per_round

    def run(self, new_policy: Callable[[], Policy | None]) -> None:
        """Run the drop. Each full-duplex node gets a controller, if `new_policy` gives it a policy."""
        network = self.network
        backoff_db = self._scenario.control.backoff_db
        network.meter_first_frame()
        for name, node in network.nodes.items():
            if node.plan.full_duplex and (policy := new_policy()) is not None:
                self._controllers.append(Controller(network, name, policy, backoff_db, self._retune))
        self._run_schedule()

    def run_beside(self, history: list[Retune]) -> None:
        """Run with no policy, and sound the channels again wherever the run of that `history` did."""
        self._to_follow.extend(history)
        self._run_schedule()

    def _run_schedule(self) -> None:
        run_until_done(self.network.clock, self._schedule(), [*self.network.processes(), self._script()])

    def _script(self) -> Process:
        network = self.network
        under_study = self._plan.topology.node_under_study.name
        for event in sorted(self._scenario.events, key=lambda event: event.time_s):
            yield network.clock.timeout(network.timing.ticks(event.time_s) - network.now)
            network.recorder.log(network.now, event.kind)
            network.changes += 1
            if event.kind == "power":
                self._designer.powers_mw[under_study] *= from_db(event.change_db)
                network.scale_power(under_study, from_db(event.change_db))

    def _wait(self, time_s: float) -> Process:
        yield self.network.clock.timeout(self.network.timing.ticks(time_s))

    def _schedule(self) -> Process:
        yield from self._start_up()
        while self._done < self._slots:
            yield from self._retune_if_due()
            if busy := self._busy(self._done):
                yield from self._data_slot(busy)
            else:
                yield from self._idle()
        yield from self.network.flush()

    def _start_up(self) -> Process:
        """Sound and train. Traffic and the controllers' clocks begin after that."""
        network = self.network
        if self._scenario.design.knowledge == "estimated":
            yield from self._wait(self._designer.sounding_s(None, self._goal))
        yield from network.train()
        for link in network.links:
            link.state.start_traffic(network.now)
        if network.radar is not None:
            network.radar.start(network.now)
        for controller in self._controllers:
            controller.restart()

    def _retune_if_due(self) -> Process:
        while self._to_follow and self._to_follow[0].slot_number <= self._done:
            retune = self._to_follow.popleft()
            yield from self._retune(retune.action, retune.tuning)
        if self._busy(self._done):
            for controller in self._controllers:
                yield self.network.clock.process(controller.review())

    def _data_slot(self, busy: list[Link]) -> Process:
        yield from self.network.send_frames(self._on_turn(self._done), busy)
        if self.network.tuning.half_duplex:
            yield from self.network.flush()
            yield from self._wait(self._scenario.duplex.guard_s)
        self._done += 1

    def _idle(self) -> Process:
        network = self.network
        began = network.now
        period = self._period()
        yield from network.flush(period)
        idle_slots = 1 if network.has_tail else self._idle_slots(began, period, self._slots - self._done)
        yield network.clock.timeout(began + idle_slots * period - network.now)
        self._done += idle_slots

    def _retune(self, action: Action, full_duplex_reference: Tuning | None = None) -> Process:
        network = self.network
        designer = self._designer
        began = self.network.now
        network.recorder.log(began, "half duplex" if action == "half-duplex" else f"retune {action}")
        yield from network.flush()
        if action == "digital":
            network.forget_training()
        else:
            kept_beams = None if action == "beams" else network.tuning
            goal = "half duplex" if action == "half-duplex" and self._goal == "as asked" else self._goal
            yield from self._wait(designer.sounding_s(kept_beams, goal))
            network.configure(designer.retuning(network.now_s, kept_beams, goal, full_duplex_reference))
            self.history.append(Retune(self._done, action, network.tuning))
            yield from self._wait(self._scenario.control.settling_s)
        yield from network.train()
        network.recorder.log(network.now, "retune done")
        self.retunes += 1
        self._retuning_samples += network.now - began
        for controller in self._controllers:
            controller.restart()

    def _on_turn(self, slot_number: int) -> list[Link]:
        links = self.network.links
        return [links[slot_number % len(links)]] if self.network.tuning.half_duplex else links

    def _busy(self, slot_number: int) -> list[Link]:
        now = self.network.now
        return [link for link in self._on_turn(slot_number) if link.state.next_work(now) <= now]

    def _period(self) -> int:
        network = self.network
        if not network.tuning.half_duplex:
            return network.frame_samples
        return network.frame_samples + network.tail_samples + network.timing.ticks(self._scenario.duplex.guard_s)

    def _idle_slots(self, began: int, period: int, most: int) -> int:
        """The clock jumps over them, so they cost no computing."""
        wakes = min(link.state.next_work(self.network.now) for link in self.network.links)
        return max(1, math.ceil(min((wakes - began) / period, most)))

    def link_results(self, link: Link) -> dict[str, Any]:
        """One link's results, named with {} where the link's name goes."""
        meters = self.network.meters[link.plan.name]
        results = link.meter.results(trusts_gain=meters.trusts_gain) | link.state.results(self.network.now)
        results["outage_{}_s"] = link.meter.outage_samples / self.network.timing.sample_rate_hz
        if meters.semi_analytic is not None:
            results |= meters.semi_analytic.results() | {"semi_analytic_rounding_{}": meters.rounding_over_noise}
        return results

    def network_results(self) -> dict[str, Any]:
        """What the receivers metered, and the time that the run and its retunes took."""
        network = self.network
        results = network.meter_results() | {"simulated_s": network.now_s}
        if self._plan.is_duplex:
            results["retunes"] = self.retunes
            results["retuning_s"] = self._retuning_samples / network.timing.sample_rate_hz
        return results
