"""The run loop: start-up, then the scheduler's slots, with any retunes and scripted events between them."""

import functools
import itertools
import math
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

from linksim.design.tuning import Tuning
from linksim.dsp.seeds import Seeds
from linksim.dsp.units import from_db
from linksim.plan.point_plan import Plan
from linksim.scenario.patterns import turns_round
from linksim.simulation.configuration import Configuration
from linksim.simulation.control.policies import Action, Policy
from linksim.simulation.controller import Controller
from linksim.simulation.grant import Grant
from linksim.simulation.network import Network
from linksim.simulation.radar import Radar
from linksim.simulation.recorder import Recorder
from linksim.simulation.scheduler import SlotScheduler
from linksim.simulation.slot_kinds import Schedule, SlotKind, User
from linksim.simulation.slots import Process


class Retune(NamedTuple):
    """New taps or beams that some users were given, at some `progress` of a run."""

    progress: float
    action: Action
    tuning: Tuning
    users: frozenset[User]


class PowerStep(NamedTuple):
    """A scripted change of the power by the `factor`, which a run's slots had from some `progress` on."""

    progress: float
    factor: float


class RunOptions(NamedTuple):
    """How a study's run differs from a baseline's, which has these defaults but for its `history`."""

    featured: Sequence[SlotKind] = ()
    """The kinds that get all the meters. A radar makes its map in the first."""
    new_policy: Callable[[SlotKind, str], Policy | None] = lambda kind, node: None
    """Gives each controller its policy."""
    history: Sequence[Retune | PowerStep] | None = None
    """A study's retunes and power steps. A baseline lasts longer, so it meets them by progress, not by time."""
    semi_analytic_ber: bool = False


class DropRun:
    """One run of a `schedule` on one drop's channels. Kinds of slot with one plan and tuning share a configuration."""

    def __init__(self, plan: Plan, schedule: Schedule, seeds: Seeds, recorder: Recorder, options: RunOptions) -> None:
        self._scenario = plan.scenario
        self._timing = plan.timing
        self._node_under_study = plan.topology.node_under_study.name
        self._pattern = schedule.pattern
        self._frame_samples = plan.downlink.framing().frame_samples
        self._guard_samples = plan.timing.ticks(plan.scenario.duplex.guard_s)
        self._recorder = recorder
        users = {User(link.number, number): link for link in plan.links for number in range(link.layout.users)}
        self.network = Network(users, seeds, recorder)
        self.configurations: dict[SlotKind, Configuration] = {}
        self._controllers: defaultdict[Configuration, list[Controller]] = defaultdict(list)
        sharing = defaultdict(list)
        for kind in schedule.shares:
            sharing[kind.plan, kind.tuning].append(kind)
        for kinds in sharing.values():
            self.configurations |= dict.fromkeys(kinds, self._configured(kinds, options))
        sensing = next((kind for kind in options.featured if kind.plan.radar), None)
        self.radar = Radar(None if sensing is None else self.configurations[sensing])
        self._scheduler = SlotScheduler(schedule, plan.scenario.frames, sensing)
        events = sorted(plan.scenario.events, key=lambda event: event.time_s)
        self._events = [event for event in events if options.history is None or event.kind != "power"]
        self._coming_steps = deque(event for event in self._events if event.kind == "power")
        self._to_follow = deque(options.history or ())
        self.history: list[Retune | PowerStep] = []
        self._power_gains = dict.fromkeys(plan.nodes, 1.0)
        self.counts = {"retunes": 0.0, "retuning_s": 0.0}
        """Its retunes and its times, by their results' names."""

    def _configured(self, kinds: list[SlotKind], options: RunOptions) -> Configuration:
        kind = kinds[0]
        configuration = self.network.configure(kind, sorted({user for alike in kinds for user in alike.users}))
        is_featured = not set(kinds).isdisjoint(options.featured)
        configuration.attach_meters(full=is_featured, semi_analytic=options.semi_analytic_ber)
        configuration.tune(kind.tuning, kind.designer.expected_sinrs_db(kind.tuning, kind.designer.first_csi))
        retune = functools.partial(self._retune, configuration)
        for name in kind.plan.topology.duplex_nodes:
            if (policy := options.new_policy(kind, name)) is not None:
                controller = Controller(self.network, configuration, name, policy, self._recorder, retune)
                self._controllers[configuration].append(controller)
        return configuration

    def run(self) -> None:
        """Run the drop."""
        self.network.run(self._slots(), self._script())

    @property
    def _now_s(self) -> float:
        return self.network.now / self._timing.sample_rate_hz

    def _wait_until(self, sample: int) -> Process:
        if sample > self.network.now:
            yield self.network.clock.timeout(sample - self.network.now)

    def _wait(self, time_s: float) -> Process:
        return self._wait_until(self.network.now + self._timing.ticks(time_s))

    def _script(self) -> Process:
        for event in self._events:
            yield self.network.clock.timeout(self._timing.ticks(event.time_s) - self.network.now)
            self._recorder.log(self.network.now, event.kind)
            for configuration in self.network.configurations:
                configuration.changes += 1
            if event.kind == "power":
                self._step_power(from_db(event.change_db))

    def _step_power(self, factor: float) -> None:
        self._power_gains[self._node_under_study] *= factor
        for configuration in self.network.configurations:
            configuration.scale_power(self._node_under_study, factor)

    def _slots(self) -> Process:
        scheduler = self._scheduler
        yield from self._start_up()
        while not scheduler.is_over(full_buffer=self._scenario.traffic.model == "full-buffer"):
            yield from self._follow_history()
            kind = scheduler.next_kind(self._has_data)
            for controller in self._controllers[self.configurations[kind]] if kind else ():
                yield from controller.review()
            # A retune takes time, and may have changed whose turn it is.
            if kind is not None and self._has_data(kind):
                yield from self._data_slot(kind)
            else:
                yield from self._idle()
        yield from self.network.fall_quiet()
        for configuration in self.network.configurations:
            self.radar.end_dwell(configuration, self.network.now)
        self.counts["simulated_s"] = self._now_s

    def _sound(self, sweeps: list[dict[str, int]]) -> Process:
        """The air time of a sounding. Each sender sweeps its beams once, for all of these `sweeps` of beam pairs."""
        steps = sum(functools.reduce(Counter.__or__, map(Counter, sweeps)).values())
        return self._wait(steps * self._scenario.design.sounding_symbols / self._timing.bandwidth_hz)

    def _start_up(self) -> Process:
        """Sound, and train each configuration in turn. Traffic and the controllers' clocks begin after that."""
        network = self.network
        if self._scenario.design.knowledge == "estimated":
            sweeps = []
            for kind in self.configurations:
                steps = kind.designer.sounding_steps(None, kind.goal)
                sweeps.append({name: count * kind.plan.topology.copies_of(name) for name, count in steps.items()})
            yield from self._sound(sweeps)
        for configuration in network.configurations:
            yield from self._train(configuration)
        self.counts["start_up_s"] = self._now_s
        for link in network.links.values():
            link.start_traffic(network.now)
        for controller in itertools.chain(*self._controllers.values()):
            controller.restart()

    def _train(self, configuration: Configuration) -> Process:
        self.radar.listen_to(configuration)
        return self.network.train(configuration)

    def _follow_history(self) -> Process:
        while self._to_follow and self._to_follow[0].progress <= self._scheduler.progress:
            change = self._to_follow.popleft()
            if isinstance(change, PowerStep):
                self._step_power(change.factor)
                continue
            for configuration in self.network.configurations:
                if not change.users.isdisjoint(configuration.grants):
                    yield from self._retune(configuration, change.action, change.tuning)

    def _retune(self, configuration: Configuration, action: Action, reference: Tuning | None = None) -> Process:
        """Carry out an action for one configuration. No data flows meanwhile."""
        network = self.network
        began = network.now
        self._recorder.log(began, "half duplex" if action == "half-duplex" else f"retune {action}")
        yield from network.fall_quiet()
        self.radar.end_dwell(configuration, network.now)
        if action == "digital":
            configuration.forget_training()
        else:
            designer = configuration.kind.designer
            kept_beams = None if action == "beams" else configuration.tuning
            # A baseline, which has a reference, is in half duplex already.
            goal = "best half duplex" if action == "half-duplex" and reference is None else configuration.kind.goal
            yield from self._sound([designer.sounding_steps(kept_beams, goal)])
            configuration.tune(*designer.retuning(self._now_s, kept_beams, goal, reference, self._power_gains))
            users = frozenset(configuration.grants)
            self.history.append(Retune(self._scheduler.progress, action, configuration.tuning, users))
            yield from self._wait(self._scenario.control.settling_s)
        yield from self._train(configuration)
        self._recorder.log(network.now, "retune done")
        self.counts["retunes"] += 1
        self.counts["retuning_s"] += (network.now - began) / self._timing.sample_rate_hz
        for controller in self._controllers[configuration]:
            controller.restart()

    def _users_on_turn(self, kind: SlotKind) -> Sequence[User]:
        return self._scheduler.users_on_turn(kind, half_duplex=self.configurations[kind].tuning.half_duplex)

    def _is_busy(self, grant: Grant) -> bool:
        return grant.link.next_work(self.network.now) <= self.network.now

    def _has_data(self, kind: SlotKind) -> bool:
        return any(self._is_busy(self.configurations[kind].grants[user]) for user in self._users_on_turn(kind))

    def _guarded_samples(self, kind: SlotKind, ahead: int = 0) -> int | None:
        """The length of a half-duplex slot that waits for its frame to die away, and then for `duplex.guard_s`.

        It does so where the radios turn round after it, and wherever there is a guard.
        """
        configuration = self.configurations[kind]
        waits = self._guard_samples or kind.is_pair or turns_round(self._pattern, self._scheduler.slot_number + ahead)
        if not (configuration.tuning.half_duplex and waits):
            return None
        span = configuration.framing.frame_samples + configuration.framing.tail_samples
        return max(span, round(configuration.framing.frame_samples / kind.used_share)) + self._guard_samples

    def _data_slot(self, kind: SlotKind) -> Process:
        network = self.network
        configuration = self.configurations[kind]
        yield from network.switch_to(configuration)
        yield from self._wait_until(self.radar.next_start(configuration, network.now))
        while self._coming_steps and self._timing.ticks(self._coming_steps[0].time_s) <= network.now:
            self.history.append(PowerStep(self._scheduler.progress, from_db(self._coming_steps.popleft().change_db)))
        users = self._users_on_turn(kind)
        grants = [configuration.grants[user] for user in users]
        guarded_samples = self._guarded_samples(kind)
        end = network.now + (guarded_samples or self._frame_samples)
        # One slot for a frame and its tail is quicker, where no meter tells them apart.
        with_tail = guarded_samples is not None and not configuration.is_fully_metered
        yield from network.send_frames(configuration, grants, list(filter(self._is_busy, grants)), with_tail=with_tail)
        if guarded_samples:
            yield from network.flush()
        elif network.now < end:
            network.ring_out()
        yield from self._wait_until(end)
        self._scheduler.serve(kind, users)

    def _idle_samples(self, ahead: int) -> int:
        """An idle slot lasts as long as a busy one would."""
        kinds = self._scheduler.allowed_kinds(ahead)[:1]
        return max((self._guarded_samples(kind, ahead) or 0 for kind in kinds), default=0) or self._frame_samples

    def _idle(self) -> Process:
        """The clock jumps over idle slots, unless a frame that has yet to be decoded may bring work by its feedback."""
        network = self.network
        scheduler = self._scheduler
        slots = 1
        end = network.now + self._idle_samples(0)
        yield from network.flush(end - network.now)
        if network.is_quiet:
            served = {grant.link for configuration in network.configurations for grant in configuration.grants.values()}
            wakes = min(link.next_work(network.now) for link in served)
            remaining = scheduler.min_slots - scheduler.slot_number
            if wakes > end:
                period_samples = sum(map(self._idle_samples, range(scheduler.period)))
                periods = math.floor(max(min((wakes - end) / period_samples, (remaining - 1) / scheduler.period), 0))
                slots += periods * scheduler.period
                end += periods * period_samples
            while end < wakes and slots < remaining:
                end += self._idle_samples(slots)
                slots += 1
        yield from self._wait_until(end)
        scheduler.advance(slots)
