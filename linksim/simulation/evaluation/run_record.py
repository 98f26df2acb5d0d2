"""A schedule's waveforms: what its meters and queues gave, pooled over its kinds of slot and its rounds."""

import gc
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from linksim.dsp.seeds import Draw, Seeds
from linksim.plan.point_plan import Plan
from linksim.simulation.configuration import Configuration
from linksim.simulation.evaluation.rounds import rounds_of
from linksim.simulation.meters.semi_analytic_ber import semi_analytic_results
from linksim.simulation.meters.sinr_and_errors import FrameMeter
from linksim.simulation.radar import Radar
from linksim.simulation.recorder import Recorder
from linksim.simulation.run import DropRun, PowerStep, Retune, RunOptions
from linksim.simulation.slot_kinds import Schedule, SlotKind, User

_COUNTED_OVER_KINDS = ("adc_samples", "adc_clipped_samples")
_NO_FRAMES = dict.fromkeys(("bits_{}", "bit_errors_{}", "blocks_{}", "block_errors_{}"), 0)


class RunRecord:
    """All that a schedule's runs have left. Of their configurations, only the featured kinds' are kept."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self.featured: dict[SlotKind, Configuration] = {}
        self.radar = Radar(None)
        self.history: list[Retune | PowerStep] = []
        """What its baselines follow: its power steps, and its retunes if the links age."""
        self.counts: Counter[str] = Counter()
        """The times and the retunes, by their results' names."""
        self._featured_results: dict[SlotKind, dict[str, Any]] = {}
        self._adc_counts: Counter[str] = Counter()
        self._meters: defaultdict[tuple[SlotKind, User], list[FrameMeter]] = defaultdict(list)
        self._semi_analytic: defaultdict[int, list] = defaultdict(list)
        self._deliveries: defaultdict[int, list[dict[str, Any]]] = defaultdict(list)

    def run(
        self,
        schedule: Schedule,
        seeds: Seeds,
        recorder: Recorder,
        options: RunOptions,
        observer: Callable[[SlotKind, Configuration], None],
    ) -> None:
        """Run every round, and show the `observer` each kind's configuration before it goes.

        The `recorder` follows the first round that has a featured kind.
        """
        for number, part in enumerate(rounds_of(self._plan.scenario, schedule)):
            if number:
                # The last round's configurations hold one another, and must go before the next ones are built.
                gc.collect()
            featured = [kind for kind in options.featured if kind in part.shares and kind not in self.featured]
            run = DropRun(
                self._plan,
                part,
                seeds.numbered(Draw.ROUND, number),
                recorder if featured else Recorder(self._plan, active=False),
                options._replace(featured=featured),
            )
            run.run()
            self._keep(run, featured)
            for kind in run.configurations:
                observer(kind, run.configurations[kind])
            del run

    def _keep(self, run: DropRun, featured: list[SlotKind]) -> None:
        for kind, configuration in run.configurations.items():
            for user in kind.users:
                meters = configuration.grant_meters[user]
                configuration.grants[user].meter.trusts_gain = meters.trusts_gain
                self._meters[kind, user].append(configuration.grants[user].meter)
                if meters.semi_analytic is not None:
                    self._semi_analytic[user.link].append((meters.semi_analytic.sums, meters.rounding_over_noise))
        results = {configuration: configuration.meter_results() for configuration in run.network.configurations}
        for metered in results.values():
            self._adc_counts.update({name: metered[name] for name in metered if name.endswith(_COUNTED_OVER_KINDS)})
        for kind in featured:
            self.featured[kind] = run.configurations[kind]
            self._featured_results[kind] = results[run.configurations[kind]]
        for user, link in run.network.links.items():
            self._deliveries[user.link].append(link.results(run.network.now))
        self.radar = self.radar if run.radar.longest is None else run.radar
        followed = [change for change in run.history if self._plan.links_age or isinstance(change, PowerStep)]
        self.history = self.history or followed
        self.counts.update(run.counts)

    def meter_of(self, served: Iterable[tuple[SlotKind, User]]) -> FrameMeter:
        """One meter for the frames of these users in these kinds of slot."""
        return FrameMeter.pooled([meter for key in served for meter in self._meters[key]])

    def link_results(self, link: int) -> dict[str, Any]:
        """The errors, SINRs and deliveries of all users of one link, named with {} where the link's name goes."""
        results: dict[str, Any] = dict(_NO_FRAMES)
        if served := [(kind, user) for kind, user in self._meters if user.link == link]:
            meter = self.meter_of(served)
            results = meter.results() | {"outage_{}_s": meter.outage_samples / self._plan.timing.sample_rate_hz}
        if self._semi_analytic[link]:
            sums, roundings = zip(*self._semi_analytic[link])
            results |= semi_analytic_results(np.sum(sums, axis=0)) | {"semi_analytic_rounding_{}": max(roundings)}
        by_user = self._deliveries[link]
        return results | {name: sum(delivered[name] for delivered in by_user) for name in by_user[0]}

    def meter_results(self) -> dict[str, Any]:
        """What the featured kinds' receivers metered, with the ADCs' samples counted over all kinds."""
        results: dict[str, Any] = {}
        for metered in reversed(self._featured_results.values()):
            results |= metered
        return results | {name: count for name, count in self._adc_counts.items() if name in results}
