"""The cell against outside figures and against trying every pair, and the gain of `cell` with its neighbours."""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np
from timing import linksim, print_table, with_interval

from linksim.design.objective import LOST_UNDER_BPS_HZ
from linksim.results.intervals import geometric_mean_estimate

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from support.cells import (
    CALIBRATION_DB,
    CALIBRATION_LAYOUT,
    ONE_CELL_GAINS,
    PLAIN_CELL,
    solver_scheduler,
    users_each_way,
)

ENDS = ("", "_dl", "_ul")
DROPS_BY_USERS = {1: 4000, 2: 1500, 4: 500, 8: 200}
SEEDS = [1, 2]
HEADLINES = {"One cell": {"drops": 40}, "7 sites": {"cell.sites": 7, "drops": 180}}
PAIRS_DROPS = 12
WAVEFORM_DROPS = 6
SUB_BANDS = {
    "waveform.type": "ofdm",
    "waveform.bandwidth_hz": 100e6,
    "waveform.ofdm_symbols": 12,
    "waveform.samples_per_symbol": 2,
    "duplex.mode": "sub-band",
    "duplex.ul_subcarriers": 384,
    "duplex.guard_subcarriers": 12,
}
VARIATIONS = {
    "One cell, round-robin": {"cell.scheduler": "round-robin"},
    "7 sites of 3 sectors": {"cell.sites": 7, "cell.sectors": 3},
    "7 sites, in sub-band FD": SUB_BANDS | {"cell.sites": 7},
}
VARIATION_DROPS = 20


def calibration():
    rows = []
    for (model, carrier_hz), table in CALIBRATION_DB.items():
        # Half duplex needs no pairs, and the layout is the same.
        keys = {"propagation.model": model, "carrier_hz": carrier_hz, "duplex.mode": "half", "drops": 100}
        (point,) = linksim.rates(
            "paper", PLAIN_CELL | CALIBRATION_LAYOUT | users_each_way(64) | keys, save=False
        ).points
        row = [f"{model}, {carrier_hz / 1e9:g} GHz"]
        for name, theirs in table.items():
            row += [
                ", ".join(f"{point[f'{name}_p{percent}']:.1f}" for percent in (5, 50, 95)),
                ", ".join(map(str, theirs)),
            ]
        rows.append(row)
    print_table(("Case", "Coupling loss, dB", "3GPP", "Geometry SIR, dB", "3GPP"), rows)


def one_cell():
    rows = []
    for scheduler, table in ONE_CELL_GAINS.items():
        for users, theirs in table.items():
            keys = users_each_way(users) | {"cell.scheduler": scheduler, "drops": DROPS_BY_USERS[users]}
            (point,) = linksim.rates("paper", PLAIN_CELL | keys, save=False).points
            gains = [point[f"predicted_cell_gain{end}"] for end in ENDS]
            gap = np.abs(np.subtract(gains, theirs)).max()
            rows.append(
                (scheduler, users, *(", ".join(f"{gain:.2f}" for gain in own) for own in (gains, theirs)), f"{gap:.3f}")
            )
    print_table(("Scheduler", "Users each way", "Gain of all, DL and UL", "Separate model", "Largest gap"), rows)
    keys = PLAIN_CELL | {"drops": 20, "cell.scheduler": ["proportional-fair", solver_scheduler]}
    ours, solvers = linksim.rates("paper", keys, save=False).drops["predicted_cell_gain"]
    print(f"Largest gap to SLSQP on every pair, in 20 drops: {100 * np.abs(ours / solvers - 1).max():.2f} %\n")


def ratio_with_interval(numerators, denominators):
    """Of two figures of the same drops, as a geometric mean."""
    return "{:.3f} ({:.3f} to {:.3f})".format(*geometric_mean_estimate(numerators / denominators))


def pairs():
    keys = {"cell.sites": 7, "cell.every_pair": [False, True], "drops": PAIRS_DROPS}
    drops = linksim.rates("cell", keys, save=False).drops
    rates = np.concatenate([drops[f"predicted_user_rate_{way}_bps_hz"] for way in ("dl", "ul")], axis=2)
    # Lost users have no say in the schedule.
    in_tdd = np.concatenate([drops[f"predicted_user_rate_tdd_{way}_bps_hz"] for way in ("dl", "ul")], axis=2)
    is_covered = in_tdd[0] > LOST_UNDER_BPS_HZ / in_tdd.shape[2]
    few, every = np.exp(np.mean(np.log(rates), axis=2, where=is_covered))
    row = (*(f"{designs.mean():.0f}" for designs in drops["cell_designs"]), ratio_with_interval(few, every))
    print_table(("Designs", "With every pair", "The users' rates over those with every pair"), [row])


def plain_gain(drops):
    """The geometric mean of every user's rate over its rate in TDD, however weak either is."""
    ratios = [
        drops[f"predicted_user_rate_{way}_bps_hz"] / drops[f"predicted_user_rate_tdd_{way}_bps_hz"]
        for way in ("dl", "ul")
    ]
    by_drop = np.exp(np.log(np.concatenate(ratios, axis=-1)).mean(axis=-1))
    return ratio_with_interval(by_drop, np.ones_like(by_drop))


def gains():
    cases = {f"{name}, seed {seed}": keys | {"seed": seed} for name, keys in HEADLINES.items() for seed in SEEDS}
    cases |= {name: keys | {"drops": VARIATION_DROPS} for name, keys in VARIATIONS.items()}
    rows = []
    for name, keys in cases.items():
        results = linksim.rates("cell", keys, save=False)
        (point,) = results.points
        gains = (with_interval(point, f"predicted_cell_gain{end}") for end in ENDS)
        rows.append((name, point["drops_run"], *gains, plain_gain(results.drops), f"`{point['ul_limit']}`"))
        print(rows[-1], file=sys.stderr)
    print_table(("Case", "Drops", "Predicted gain", "DL", "UL", "Plain ratio", "`ul_limit`"), rows)


def waveforms():
    drops = linksim.run("cell", {"drops": WAVEFORM_DROPS}, save=False).drops
    row = [ratio_with_interval(drops[f"measured_cell_gain{end}"], drops[f"predicted_cell_gain{end}"]) for end in ENDS]
    print_table(("Measured over predicted gain", "DL", "UL"), [row])


PARTS = {"calibration": calibration, "one-cell": one_cell, "pairs": pairs, "gains": gains, "waveforms": waveforms}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(PARTS)}; by default all")
    warnings.filterwarnings("ignore", ".* has no effect unless")
    for part in parser.parse_args().parts or PARTS:
        PARTS[part]()
