"""`nr-ofdm` on the carriers and arrays of real radios: simulated against predicted rates, and the time for a drop."""

import sys
import time
from pathlib import Path

from timing import linksim, print_table

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from support.carriers import REAL_SIZES

STUDY = {"drops": 6, "frames": 2, "tx_power_dbm": [20, 40], "design.baselines": False, "duplex.compare_half": False}
MOST_GAP = 0.05


def main():
    rows = []
    gaps = []
    for name, size in REAL_SIZES.items():
        began = time.perf_counter()
        points = linksim.run("nr-ofdm", STUDY | size, workers=1, save=False).points
        seconds = (time.perf_counter() - began) / (len(points) * STUDY["drops"])
        cells = []
        for point in points:
            for way in ("dl", "ul"):
                simulated, predicted = (point[f"{kind}_rate_{way}_bps_hz"] for kind in ("measured", "predicted"))
                gaps.append(abs(simulated / predicted - 1))
                cells.append(f"{simulated:.2f} ({predicted:.2f})")
        rows.append((name, *cells, f"{seconds:.1f}"))
    print_table(("Radio", "DL, 20 dBm", "UL, 20 dBm", "DL, 40 dBm", "UL, 40 dBm", "Seconds a drop"), rows)
    print(f"The largest gap is {max(gaps):.1%}.")
    return max(gaps) > MOST_GAP


if __name__ == "__main__":
    sys.exit(main())
