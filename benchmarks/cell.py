"""The cell against outside figures and against trying every pair, and the gain of `cell` with its neighbours."""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np
from timing import linksim, print_table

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
CODEBOOK = {"design.beams": "codebook"}
RADIOS = {
    "`cell`": {},
    "With seven sites": {"cell.sites": 7},
    "With DFT beams, and the arrays 2 wavelengths apart": CODEBOOK | {"array.separation_wavelengths": 2},
}
SUB_BANDS = {
    "waveform.type": "ofdm",
    "waveform.bandwidth_hz": 100e6,
    "waveform.ofdm_symbols": 12,
    "waveform.samples_per_symbol": 2,
    "duplex.mode": "sub-band",
    "duplex.ul_subcarriers": 384,
    "duplex.guard_subcarriers": 12,
}
CASES = {
    "`cell`": {},
    "Round-robin": {"cell.scheduler": "round-robin"},
    "The arrays 2 wavelengths apart": {"array.separation_wavelengths": 2},
    "7 sites": {"cell.sites": 7},
    "7 sites of 3 sectors": {"cell.sites": 7, "cell.sectors": 3},
    "7 sites, in sub-band FD": SUB_BANDS | {"cell.sites": 7},
}


def with_interval(point, name):
    return f"{point[name]:.2f} ({point[f'{name}_ci_low']:.2f} to {point[f'{name}_ci_high']:.2f})"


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


def pairs():
    rows = []
    for name, keys in RADIOS.items():
        results = linksim.rates("cell", keys | {"cell.every_pair": [False, True], "drops": 4}, save=False)
        drops = results.drops
        rates = np.concatenate([drops[f"predicted_user_rate_{way}_bps_hz"] for way in ("dl", "ul")], axis=2)
        few, every = np.exp(np.log(rates).mean(axis=2))
        shortfalls = 100 * (1 - few / every)
        designs = drops["cell_designs"][0]
        rows.append(
            (
                name,
                f"{designs.mean():.0f}",
                f"{designs.max():.0f}",
                f"{shortfalls.mean():.1f}",
                f"{shortfalls.max():.1f}",
            )
        )
    print_table(("Radio", "Designs, mean", "Most", "Short of every pair in %, mean", "Worst"), rows)


def gains():
    rows = []
    for name, keys in CASES.items():
        (point,) = linksim.run("cell", keys, save=False).points
        rates = (point[f"measured_user_rate_{way}_bps{end}"] / 1e6 for way in ("dl", "ul") for end in ("", "_p5"))
        rows.append(
            (
                name,
                with_interval(point, "measured_cell_gain"),
                f"{point['predicted_cell_gain']:.2f}",
                *(f"{point[f'measured_cell_gain{end}']:.2f}" for end in ENDS[1:]),
                ", ".join(f"{rate:.3g}" for rate in rates),
                *(f"`{point[f'{way}_limit']}`" for way in ("dl", "ul")),
            )
        )
        print(rows[-1], file=sys.stderr)
    print_table(("Case", "Gain", "Predicted", "DL", "UL", "Mbit/s: DL, 5 %, UL, 5 %", "`dl_limit`", "`ul_limit`"), rows)


PARTS = {"calibration": calibration, "one-cell": one_cell, "pairs": pairs, "gains": gains}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(PARTS)}; by default all")
    warnings.filterwarnings("ignore", ".* has no effect unless")
    for part in parser.parse_args().parts or PARTS:
        PARTS[part]()
