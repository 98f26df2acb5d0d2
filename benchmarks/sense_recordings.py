"""How many echoes `linksim sense` finds in made-up recordings, and in how many of them it shows a ghost."""

import argparse
import sys
from pathlib import Path

import numpy as np
from timing import print_table

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.made_up_echoes import KINDS, MARGIN_DB, recording, score


def in_words(echoes, made):
    return [
        f"{echo.delay:.1f} samples, {echo.doppler * made.unbroken:.1f} cells, {echo.level_db:.0f} dB" for echo in echoes
    ]


def row_of(name, scores):
    due = sum(len(each.due) for each in scores)
    found = due - sum(len(each.missed) for each in scores)
    haunted = sum(bool(each.ghosts) for each in scores)
    stated_db = np.nanmedian([each.stated_db for each in scores])
    return name, len(scores), f"{found} of {due}, {100 * found / max(due, 1):.1f} %", haunted, f"{stated_db:+.1f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, required=True)
    parser.add_argument("--recordings", type=int, default=100)
    parser.add_argument("--most-samples", type=int, default=120_000)
    options = parser.parse_args()
    scores = []
    for number in range(options.recordings):
        made = recording(options.seed, number, options.max_samples)
        scores.append(own := score(made))
        if own.missed or own.ghosts:
            print(f"{number}: {made.words}; threshold {made.threshold_db:.0f} dB, stated {own.stated_db:+.1f}")
            for name, echoes in (("echoes", made.echoes), ("missed", own.missed), ("ghosts", own.ghosts)):
                print(f"    {name}: {in_words(echoes, made)}", flush=True)
    rows = [row_of(kind, scores[place :: len(KINDS)]) for place, kind in enumerate(KINDS[: len(scores)])]
    headings = "Signal", "Recordings", f"Found, of echoes {MARGIN_DB:g} dB over the threshold", "With a ghost"
    print_table((*headings, "Stated threshold against the closed form, dB"), [*rows, row_of("all", scores)])


if __name__ == "__main__":
    main()
