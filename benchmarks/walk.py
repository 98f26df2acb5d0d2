"""From the paper's 1.73 down through each effect of a real array, and up through each cure: a table and a figure."""

import sys
import tomllib
from importlib import resources
from pathlib import Path

from timing import linksim, print_table

from linksim.formats.figures import COLOURS, new_figure, save_figure
from linksim.scenario.keys import flatten

DROPS = 100
EFFECTS = {
    "The impairments of `hardware`": (),
    "True delays, and free space": ("array.true_delays", "si_channel.free_space"),
    "A noisy PA at each antenna": (
        "pa.per_antenna",
        "pa.antenna_noise_dbc",
        "pa.gain_spread_db",
        "pa.phase_spread_deg",
    ),
    "Real taps, ADC and clocks": (
        "canceller.noise_dbc",
        "canceller.max_gain_db",
        "canceller.rx_coupler_loss_db",
        "adc.jitter_s",
        "adc.filter_order",
        "mixer.offsets_sample_clock",
    ),
}
CURES = {
    "The `wideband` design": ("design.method",),
    "Chosen tap delays": ("canceller.choose_delays",),
    "Predistortion": ("pa.predistortion",),
    "Free beams": ("design.beams",),
    "Tracking under the decoded UL": ("digital_canceller.tracking_symbols", "digital_canceller.subtract_uplink"),
}


def steps():
    """Each step's name, its colour, the result that is its gain, and its point."""
    common = {"tx_power_dbm": 40, "array.antennas_per_chain": 16, "design.baselines": False}
    paper = linksim.run("paper", common, save=False).points[0]
    yield "The paper, over HD with its beams", COLOURS[7], "measured_fd_gain", paper
    yield "Over HD with beams of its own", COLOURS[7], "measured_fd_gain_best", paper
    tables = tomllib.loads((resources.files("linksim.scenario") / "built_in/phased-array.toml").read_text())
    values, keys, variants = flatten({key: each for key, each in tables.items() if key != "base"}), {}, {}
    for name, added in (EFFECTS | CURES).items():
        variants[name] = keys = keys | {key: values[key] for key in added}
    for point in linksim.run("hardware", common | {"drops": DROPS, "variants": variants}, save=False).points:
        yield point["variant"], COLOURS[point["variant"] in EFFECTS], "measured_fd_gain_best", point


def main():
    figure, (axes,) = new_figure(1, 1, width=7, height=3.8)
    rows = []
    for place, (name, colour, result, point) in enumerate(steps()):
        gain, reach = point[result], point[f"{result}_ci_high"] - point[result]
        axes.bar_label(axes.barh(place, gain - 1, 0.65, 1, xerr=reach, color=colour), [f"{gain:.2f}"], padding=3)
        rates = [
            f"{point[f'measured_rate_{way}_bps_hz']:.1f}" for way in ("dl", "ul", "hd" if not place else "hd_best")
        ]
        predicted = f"{point['predicted_rate_ul_bps_hz']:.1f}"
        rows.append((name, f"{gain:.2f} (+-{reach:.2f})", *rates, predicted, f"`{point['ul_limit']}`"))
    axes.set_yticks(range(len(rows)), [row[0].replace("`", "") for row in rows])
    axes.set(xlabel="Full duplex over half duplex, at 40 dBm", xlim=(1, 2), ylim=(len(rows) - 0.4, -0.6))
    save_figure(figure, Path(sys.argv[1] if len(sys.argv) > 1 else "results/walk.png"))
    print_table(("Step", "FD over HD", "DL", "UL", "HD", "Predicted UL", "`ul_limit`"), rows)


if __name__ == "__main__":
    main()
