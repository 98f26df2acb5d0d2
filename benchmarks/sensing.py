"""How far the radar of `sensing` sees, what it loses, what it costs both links, and the time that it adds."""

import argparse
import warnings

import numpy as np
from timing import linksim, print_table, timed_run

LEAN = {"duplex.compare_half": False, "design.baselines": False, "probes.overview": False}
NO_RADAR = {"targets": [], "design.sensing_share": 0}
NEAR = {"first_target.range_m": 20, "design.baselines": False, "probes.overview": False}
DRONE = {"range_m": 20, "speed_m_s": 12, "azimuth_deg": 5, "rcs_dbsm": -12.81, "fluctuation": "swerling-1"}
LOSSES = {
    "As it is": {},
    "The UL is left in": {"sensing.subtract_uplink": False},
    "There is no UL": {"uplink.enabled": False},
    "The drone flies at 1.5 m/s": {"first_target.speed_m_s": 1.5},
}
COSTS = {
    "No radar": NO_RADAR,
    "Share 0": {"design.sensing_share": 0},
    "Share 0.05": {"design.sensing_share": 0.05},
    "Share 0.2": {},
    "Share 0.5": {"design.sensing_share": 0.5},
    "Share 0.2, from -10 to 10 degrees": {"sensing.sector_deg": [-10, 10]},
}
SHORT_REACH = {"sensing.max_range_m": 65}
TARGETS = [{"range_m": 50, "speed_m_s": 30}, {"range_m": 30, "speed_m_s": -20, "azimuth_deg": 10}]
TIMED = {
    "sensing": (SHORT_REACH, (16, 48)),
    "street": (SHORT_REACH | {"targets": TARGETS}, (16, 80)),
    "nr-ofdm": (SHORT_REACH | {"targets": TARGETS, "tx_power_dbm": 40}, (16, 48)),
    "hardware": (SHORT_REACH | {"targets": TARGETS, "tx_power_dbm": 40}, (32, 160)),
}
TURNS = 5


def points_of(command, overrides):
    return command("sensing", NEAR | overrides, workers=1, save=False).points


def cells(point, *names, digits=1):
    return ["" if point.get(name) is None else f"{point[name]:.{digits}f}" for name in names]


def with_interval(point, name):
    return "{} ({} to {})".format(*cells(point, name, f"{name}_ci_low", f"{name}_ci_high", digits=2))


def headline():
    names = "predicted_detection_ratio", "predicted_fd_gain_same_traffic"
    rows = [
        (f"Predicted, seed {point['seed']}", point["drops_run"], *(with_interval(point, name) for name in names))
        for point in points_of(linksim.rates, {"drops": 80, "seed": [1, 2]})
    ]
    (point,) = points_of(linksim.run, {"drops": 16})
    for source, own_names in (
        ("Simulated", ("detection_ratio", "measured_fd_gain_same_traffic")),
        ("Predicted", names),
    ):
        rows.append((f"{source}, same drops", point["drops_run"], *(with_interval(point, name) for name in own_names)))
    print_table(("", "Drops", "Detected", "Gain"), rows)
    checks = (
        "echo_snr_db",
        "predicted_echo_snr_db",
        "false_alarms",
        "tested_cells",
        "angle_error_deg",
        "angle_bound_deg",
    )
    print_table(checks, [cells(point, *checks, digits=2)])


def ranges():
    points = points_of(linksim.rates, {"targets": [DRONE], "first_target.range_m": [15, 20, 25, 30, 50], "drops": 30})
    points += points_of(linksim.rates, {"targets": [DRONE], "first_target.azimuth_deg": [-45, 30], "drops": 30})
    places = ((point.get("first_target.range_m", 20), point.get("first_target.azimuth_deg", 5)) for point in points)
    rows = [(*place, *cells(point, "predicted_detection_ratio", digits=2)) for place, point in zip(places, points)]
    print_table(("Range, m", "Azimuth, degrees", "Chance of detection"), rows)


def losses():
    rows = []
    for case, keys in LOSSES.items():
        (point,) = points_of(linksim.run, LEAN | keys | {"drops": 4})
        figures = cells(point, "echo_snr_db", "predicted_echo_snr_db", "sensing_loss_db", "sensing_cost_uplink_db")
        rows.append((case, *figures, f"`{point['sensing_limit']}`"))
    print_table(("Case", "Echo's SNR, dB", "Predicted", "Loss, dB", "The UL's cost, dB", "Limit"), rows)


def costs():
    rows = []
    for case, keys in COSTS.items():
        (point,) = points_of(linksim.rates, keys | {"drops": 20})
        rates = cells(point, "predicted_rate_dl_bps_hz", "predicted_rate_ul_bps_hz")
        gain = with_interval(point, "predicted_fd_gain_same_traffic")
        detected = cells(point, "predicted_detection_ratio", digits=2)
        rows.append((case, *rates, gain, *cells(point, "predicted_echo_snr_db"), *detected))
    print_table(("Case", "DL", "UL", "Gain", "Echo's SNR, dB", "Chance of detection"), rows)


def frames_ms(scenario, keys, frames):
    """What each further frame adds to a drop without and with a radar, with its part of the map's work.

    Other work on the machine only ever adds time, so the least of each run's turns counts.
    """
    runs = [LEAN | keys | change | {"drops": 1, "frames": count} for change in (NO_RADAR, {}) for count in frames]
    seconds = np.min([[timed_run(scenario, run, repeats=1)[0] for run in runs] for _ in range(TURNS)], axis=0)
    short_s, long_s = seconds.reshape(2, 2).T
    return 1e3 * (long_s - short_s) / (frames[1] - frames[0])


def times():
    rows = []
    for scenario, (keys, frames) in TIMED.items():
        without_ms, with_ms = frames_ms(scenario, keys, frames)
        rows.append((f"`{scenario}`", f"{without_ms:.1f}", f"{with_ms:.1f}", f"{with_ms / without_ms:.2f}"))
    print_table(("Scenario", "A frame without targets, ms", "With them, ms", "Ratio"), rows)


PARTS = {part.__name__: part for part in (headline, ranges, losses, costs, times)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=PARTS)
    warnings.simplefilter("ignore", linksim.LinksimWarning)
    PARTS[parser.parse_args().part]()
