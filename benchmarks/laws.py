"""The laws of tests/generated.py over many scenarios. It prints each fault, and the share that is unexplained."""

import argparse
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import timing  # noqa: F401 (one thread for each process)

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
import generated


def examine(number, choice, laws):
    """A scenario that fails is a fault too, and must not cost the others."""
    try:
        return generated.examine(number, choice, laws)
    except Exception as error:
        return [], [f"it fails with {error!r}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenarios", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--agreement-only", action="store_true", help="skip the laws that need further runs")
    parser.add_argument("--in-turns", action="store_true", help="give each scenario only one of those laws")
    options = parser.parse_args()
    choices = generated.choices(options.scenarios, options.seed)
    first, *further = generated.LAWS
    laws = [
        [first, *([] if options.agreement_only else [further[number % len(further)]] if options.in_turns else further)]
        for number in range(len(choices))
    ]
    unexplained = broken = 0
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        outcomes = pool.map(examine, range(len(choices)), choices, laws)
        for number, (gaps, faults) in enumerate(outcomes):
            print(f"{number + 1} of {len(choices)}", end="\r", file=sys.stderr)
            unexplained, broken = unexplained + bool(gaps), broken + bool(faults)
            for finding in (*(f"unexplained {gap}" for gap in gaps), *(f"BROKEN: {fault}" for fault in faults)):
                print(f"{number}: {finding}\n    {generated.in_words(choices[number])}", flush=True)
    print(f"{len(choices)} scenarios: {broken} break a law, and {unexplained} are unexplained.")
    return broken > 0


if __name__ == "__main__":
    sys.exit(main())
