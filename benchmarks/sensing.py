"""What the radar of `sensing` loses, what it costs both links, its false alarms, and the time that it adds."""

import argparse
import warnings

import numpy as np
from timing import linksim, print_table, timed_run

LEAN = {"duplex.compare_half": False, "design.baselines": False, "probes.overview": False}
NO_RADAR = {"targets": [], "design.sensing_share": 0}
CASES = {
    "As it is": {},
    "The UL is left in": {"sensing.subtract_uplink": False},
    "Node m is silent": {"uplink.tx_power_dbm": -100},
    "There is no UL": {"uplink.enabled": False},
    "The drone flies at 1.5 m/s": {"first_target.speed_m_s": 1.5},
    "The arrays are 2 wavelengths apart": {"array.separation_wavelengths": 2},
}
SHARES = (0, 0.05, 0.2, 0.5, 0.8)
TARGETS = [{"range_m": 50, "speed_m_s": 30}, {"range_m": 30, "speed_m_s": -20, "azimuth_deg": 10}]
TIMED = {
    "sensing": ({}, (16, 48)),
    "street": ({"targets": TARGETS}, (16, 80)),
    "nr-ofdm": ({"targets": TARGETS, "tx_power_dbm": 40}, (16, 48)),
    "hardware": ({"targets": TARGETS, "tx_power_dbm": 40}, (32, 160)),
}
TURNS = 5


def point_of(overrides):
    (point,) = linksim.run("sensing", overrides, save=False).points
    return point


def cells(point, *names, digits=1):
    return ["" if point.get(name) is None else f"{point[name]:.{digits}f}" for name in names]


def losses():
    rows = []
    for case, keys in CASES.items():
        point = point_of(LEAN | keys)
        figures = cells(point, "echo_snr_db", "predicted_echo_snr_db", "sensing_loss_db", "sensing_cost_uplink_db")
        rows.append((case, *figures, f"`{point['sensing_limit']}`"))
    print_table(("Case", "Echo's SNR, dB", "Predicted", "Loss, dB", "The UL's cost, dB", "Limit"), rows)


def costs():
    cases = {"No targets": NO_RADAR} | {f"Share {share}": {"design.sensing_share": share} for share in SHARES}
    cases["Share 0.2, echoes left in"] = {"sensing.subtract_echoes": False}
    rows = []
    for case, keys in cases.items():
        point = point_of({"design.baselines": False} | keys)
        rates = cells(point, "measured_rate_dl_bps_hz", "measured_rate_ul_bps_hz", "ul_noise_rise_db")
        ratios = cells(point, "measured_fd_gain_same_traffic", "predicted_detection_ratio", digits=2)
        rows.append((case, *rates, ratios[0], *cells(point, "echo_snr_db"), ratios[1]))
    print_table(("Case", "DL", "UL", "UL's noise rise, dB", "Gain", "Echo's SNR, dB", "Chance of detection"), rows)


def false_alarms():
    rows = []
    for aim, drops in ((1e-3, 8), (1e-4, 16), (1e-5, 48)):
        point = point_of(LEAN | {"sensing.false_alarm_ratio": aim, "drops": drops})
        ratios = (f"{point[f'false_alarm_ratio{end}'] / aim:.2f}" for end in ("", "_ci_low", "_ci_high"))
        rows.append((f"{aim:g}", drops, f"{point['false_alarms']:.0f}", *ratios))
    print_table(("Aim", "Drops", "False alarms", "Over the aim", "From", "To"), rows)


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


PARTS = {"losses": losses, "costs": costs, "false-alarms": false_alarms, "times": times}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=PARTS)
    warnings.simplefilter("ignore", linksim.LinksimWarning)
    PARTS[parser.parse_args().part]()
