"""The laws of tests/support/laws.py over many scenarios. It prints each fault, and the share that is unexplained."""

import argparse
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import timing  # noqa: F401 (one thread for each process)

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from support import generated, laws, radars, schedules


def examine(how, *scenario):
    """A scenario that fails is a fault too, and must not cost the others."""
    try:
        return how(*scenario)
    except Exception as error:
        return [], [f"it fails with {error!r}"]


def examine_link(seed, choice, further_laws):
    return laws.examine(generated.overrides_of(choice) | {"seed": seed}, further_laws)


def link_scenarios(options):
    choices = generated.with_extremes(generated.choices(options.scenarios, options.seed), options.seed)

    turns = laws.in_turns(choices)

    def further_laws(number):
        # With 16 chains, the further runs would take longer than all other scenarios together.
        if options.agreement_only or choices[number].get("chains") == "16":
            return []
        return [turns[number]] if options.in_turns else laws.laws_that_apply(choices[number])

    scenarios = [(choice, further_laws(number)) for number, choice in enumerate(choices)]
    return examine_link, scenarios, list(map(generated.in_words, choices))


def schedule_scenarios(options):
    choices = schedules.choices(options.family, options.scenarios, options.seed)
    words = [f"{schedule}; {generated.in_words(choice)}" for schedule, choice in choices]
    return schedules.examine, [(options.family, *choice) for choice in choices], words


def radar_scenarios(options):
    choices = radars.choices(options.scenarios, options.seed)
    return radars.examine, choices, [f"{scene}; {generated.in_words(choice)}" for scene, choice in choices]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenarios", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--agreement-only", action="store_true", help="skip the laws that need further runs")
    parser.add_argument("--in-turns", action="store_true", help="give each scenario only one of those laws")
    parser.add_argument("--only", type=int, nargs="+", help="the numbers of the scenarios to run")
    parser.add_argument("--workers", type=int, help="the number of processes; by default one for each core")
    parser.add_argument("--family", choices=[*schedules.FAMILIES, "radar"], help="run those, with their own laws")
    options = parser.parse_args()
    family = {None: link_scenarios, "radar": radar_scenarios}.get(options.family, schedule_scenarios)
    how, scenarios, words = family(options)
    numbers = options.only or range(len(scenarios))
    unexplained = broken = 0
    with ProcessPoolExecutor(options.workers, mp_context=multiprocessing.get_context("spawn")) as pool:
        # Each seed has channels of its own too.
        outcomes = [pool.submit(examine, how, 1000 * options.seed + n, *scenarios[n]) for n in numbers]
        for done, (number, outcome) in enumerate(zip(numbers, outcomes), 1):
            gaps, faults = outcome.result()
            print(f"{done} of {len(numbers)}", end="\r", file=sys.stderr)
            unexplained += bool(gaps)
            broken += bool(faults)
            for finding in (*(f"unexplained {gap}" for gap in gaps), *(f"BROKEN: {fault}" for fault in faults)):
                print(f"{number}: {finding}\n    {words[number]}", flush=True)
    print(f"{len(numbers)} scenarios: {broken} break a law, and {unexplained} are unexplained.")
    return broken > 0


if __name__ == "__main__":
    sys.exit(main())
