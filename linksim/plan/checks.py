"""Checking a study, and the limit on its memory, before any work."""

from linksim.errors import InputError
from linksim.plan.memory import stored_bytes, working_bytes
from linksim.plan.plan_warnings import warn_of_suspect_plans
from linksim.plan.point_files import read_files
from linksim.plan.point_plan import Plan
from linksim.plan.rules import point_faults
from linksim.scenario.key_rules import key_faults
from linksim.scenario.keys import value_of
from linksim.scenario.model import Faults, Scenario
from linksim.scenario.patterns import mode_key
from linksim.scenario.study import Study
from linksim.scenario.toml_text import shortened, toml_value

MAX_MEMORY_BYTES = 8e9


def _refuse(scenario: Scenario, faults: Faults) -> None:
    for key, reason in faults:
        raise InputError(f"{key} = {toml_value(shortened(value_of(scenario, key)))[:200]}: {reason}")


def _memory_faults(bytes_by_key: dict[str, float], holder: str) -> Faults:
    if (total := sum(bytes_by_key.values())) > MAX_MEMORY_BYTES:
        yield (
            max(bytes_by_key, key=bytes_by_key.__getitem__),
            f"{holder} would need about {total / 1e9:,.0f} GB of memory; the limit is {MAX_MEMORY_BYTES / 1e9:g} GB",
        )


def _half_duplex_radar_faults(scenario: Scenario, plans: list[Plan]) -> Faults:
    """A sweep may compare a radar's full duplex with TDD, whose points then have none."""
    if any(plan.targets for plan in plans) and not any(plan.radar for plan in plans):
        yield (
            mode_key(scenario),
            "with targets, node k must listen to the band that it sends on, which half duplex never does",
        )


def checked_plans(study: Study) -> list[Plan]:
    """A plan for each point, with its files read. Raises `InputError` at the first fault."""
    for key, values in study.axes.items():
        if len(set(map(toml_value, values))) < len(values):
            raise InputError(f"{key} = {toml_value(values)[:200]}: a value is swept twice; list each once")
    for scenario in study.points:
        _refuse(scenario, key_faults(scenario))
    plans = [Plan(scenario, files) for scenario, files in zip(study.points, read_files(study.points, study.objects))]
    _refuse(study.points[0], _half_duplex_radar_faults(study.points[0], plans))
    stored = dict.fromkeys(("drops", "probes.samples", "probes.overview"), 0.0)
    for plan in plans:
        _refuse(plan.scenario, point_faults(plan))
        _refuse(plan.scenario, _memory_faults(working_bytes(plan), "each worker"))
        stored = {key: stored[key] + size for key, size in stored_bytes(plan).items()}
    _refuse(study.points[0], _memory_faults(stored, f"the results of {len(plans):,} points"))
    warn_of_suspect_plans(plans)
    return plans
