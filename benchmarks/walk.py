"""From the paper's radio through each effect and each cure to the scenario `street`: a table and a figure."""

import sys
import tomllib
from importlib import resources
from pathlib import Path

from timing import linksim, print_table

from linksim.formats.figures import COLOURS, new_figure, save_figure
from linksim.scenario.keys import flatten

DROPS = 100
GAIN = "measured_fd_gain_same_traffic"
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
PLACE_EFFECTS = {
    "A handset at 23 dBm": ("uplink.tx_power_dbm",),
    "A street, whose users hear each other": ("propagation.model", *(f"nodes.{node}.position_m" for node in "kqm")),
    "Echoes from the surroundings": ("si_channel.clutter_loss_db", "si_channel.clutter_delay_spread_ns"),
    "A design from estimated channels": ("design.knowledge",),
}
PLACE_CURES = {
    "The objective `same-traffic`": ("design.objective",),
    "Arrays stacked 30 wavelengths apart: `street`": ("array.rx_offset_wavelengths",),
}


def keys_of(scenario):
    """What a built-in scenario changes of its base."""
    tables = tomllib.loads((resources.files("linksim.scenario") / f"built_in/{scenario}.toml").read_text())
    return flatten({key: table for key, table in tables.items() if key != "base"})


def steps():
    """Each step's name, its colour and its point."""
    common = {"tx_power_dbm": 40, "array.antennas_per_chain": 16, "design.baselines": False}
    yield "The paper's radio", COLOURS[7], linksim.run("paper", common, save=False).points[0]
    values = keys_of("phased-array") | keys_of("street")
    keys = {}
    variants = {}
    for name, added in (EFFECTS | CURES | PLACE_EFFECTS | PLACE_CURES).items():
        variants[name] = keys = keys | {key: values[key] for key in added}
    study = common | {"drops": DROPS, "frames": values["frames"], "variants": variants}
    for point in linksim.run("hardware", study, save=False).points:
        yield point["variant"], COLOURS[point["variant"] in EFFECTS | PLACE_EFFECTS], point


def main():
    figure, (axes,) = new_figure(1, 1, width=7, height=5.4)
    rows = []
    for place, (name, colour, point) in enumerate(steps()):
        gain = point[GAIN]
        reach = point[f"{GAIN}_ci_high"] - point[GAIN]
        axes.bar_label(axes.barh(place, gain - 1, 0.65, 1, xerr=reach, color=colour), [f"{gain:.2f}"], padding=3)
        rates = [f"{point[f'measured_rate_{way}_bps_hz']:.1f}" for way in ("dl", "ul", "hd_best")]
        rise = f"{point['ul_noise_rise_db']:.1f}"
        sum_gain = f"{point['measured_fd_gain_best']:.2f}"
        rows.append((name, f"{gain:.2f} (+-{reach:.2f})", rise, *rates, sum_gain, f"`{point['ul_limit']}`"))
    axes.set_yticks(range(len(rows)), [row[0].replace("`", "") for row in rows])
    axes.set(xlabel="Gain over half duplex for the same traffic, at 40 dBm", xlim=(1, 2), ylim=(len(rows) - 0.4, -0.6))
    save_figure(figure, Path(sys.argv[1] if len(sys.argv) > 1 else "results/walk.png"))
    print_table(("Step", "Gain", "UL noise rise, dB", "DL", "UL", "HD", "Sum over HD", "`ul_limit`"), rows)


if __name__ == "__main__":
    main()
