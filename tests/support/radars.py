"""Small radars that tests start from, and generated scenarios with targets on top of the features of generated.py."""

import math
import random
import warnings

import linksim
from linksim.dsp.seeds import Seeds
from linksim.plan.channel_realisation import ChannelRealisation
from linksim.reporting.radar_findings import echo_gap
from linksim.simulation.evaluation.single_link import SingleLink
from linksim.simulation.recorder import Recorder
from linksim.simulation.run import DropRun, RunOptions
from support import generated, laws, schedules
from support.studies import plan_of

SPEED_OF_LIGHT_M_S = 299_792_458.0
CARRIER_HZ = 28e9
WAVELENGTH_M = SPEED_OF_LIGHT_M_S / CARRIER_HZ
SUBCARRIERS = 216
SPACING_HZ = 120e3
SYMBOLS = 64
SYMBOL_S = (1 + 36 / 512) / SPACING_HZ
FLOOR_DBM = -90.0
RANGE_CELL_M = SPEED_OF_LIGHT_M_S / (2 * SUBCARRIERS * SPACING_HZ)
SPEED_CELL_M_S = WAVELENGTH_M / (2 * SYMBOLS * SYMBOL_S)

# One antenna, ideal hardware, no SI, no UL and no window.
ONE_ANTENNA = {
    "uplink.enabled": False,
    "array.tx_chains": 1,
    "array.rx_chains": 1,
    "array.antennas_per_chain": 1,
    "downlink.antennas": 1,
    "dl_channel.model": "fixed",
    "si_channel.model": "none",
    "canceller.taps": 0,
    "adc.bits": "none",
    "carrier_hz": CARRIER_HZ,
    "tx_power_dbm": 30,
    "noise.floor_dbm": FLOOR_DBM,
    "waveform.type": "ofdm",
    "waveform.subcarriers": SUBCARRIERS,
    "waveform.modulation": "qpsk",
    "waveform.ofdm_symbols": 16,
    "frames": 4,
    "drops": 4,
    "sensing.window": "none",
    "sensing.max_range_m": 100,
    "probes.overview": False,
}
SINGLE_CARRIER = {
    "waveform.type": "single-carrier",
    "waveform.symbol_rate_hz": SUBCARRIERS * SPACING_HZ,
    "waveform.symbols_per_frame": 16 * SUBCARRIERS,
}
WITH_UPLINK = {
    "uplink.enabled": True,
    "uplink.tx_power_dbm": 23,
    "ul_channel.model": "fixed",
    "ul_channel.path_loss_db": 90,
    "design.method": "sum-rate",
    "design.si_limit_dbm": 100,
    "design.baselines": False,
    "duplex.compare_half": False,
}


def target(snr_db, range_m=40.0, speed_m_s=40.0, **keys):
    """A target that the radar equation gives this SNR in ONE_ANTENNA, with its processing gain of N M."""
    gain_db = 10 * math.log10(WAVELENGTH_M**2 / ((4 * math.pi) ** 3 * range_m**4))
    rcs_dbsm = snr_db - (30 + gain_db - FLOOR_DBM + 10 * math.log10(SUBCARRIERS * SYMBOLS))
    return {"range_m": range_m, "speed_m_s": speed_m_s, "rcs_dbsm": rcs_dbsm} | keys


def run(targets, changes=None, command=None):
    with warnings.catch_warnings(action="ignore"):
        return (command or linksim.run)(
            "paper", ONE_ANTENNA | {"targets": targets} | (changes or {}), workers=1, save=False
        )


def sense(targets, changes=None):
    return run(targets, changes).points[0]


def radars_of(targets, changes=None, drops=1):
    """Each drop's dwell, once the waveforms have run."""
    with warnings.catch_warnings(action="ignore"):
        plan = plan_of("paper", ONE_ANTENNA | {"targets": targets} | (changes or {}))
    for drop in range(drops):
        seeds = Seeds(plan.scenario.seed, drop)
        schedule = SingleLink(plan, ChannelRealisation(plan, drop), seeds, None).schedule
        drop_run = DropRun(plan, schedule, seeds, Recorder(plan, active=False), RunOptions(schedule.featured))
        drop_run.run()
        yield drop_run.radar.longest


SCENE = {
    "drops": 2,
    "frames": 12,
    "array.antennas_per_chain": 4,
    "digital_canceller.order": 3,
    "duplex.compare_half": False,
    "sensing.false_alarm_ratio": 1e-4,
    "carrier_hz": 28e9,
    "targets": [
        {"range_m": 45, "speed_m_s": 60, "azimuth_deg": 12, "rcs_dbsm": 25},
        {"range_m": 80, "speed_m_s": -45, "azimuth_deg": -5, "rcs_dbsm": 20, "fluctuation": "swerling-3"},
    ],
}
OPERATIONS = {
    "links first": {},
    "shared beams": {"design.sensing_share": 0.3},
    "a pattern": {"design.sensing_share": 0.3, "duplex.pattern": "FFFSU", "frames": 15},
    "sub-bands in a pattern": {"duplex.pattern": "XXXXU", "frames": 15},
    "a cell": schedules.CELL | {"design.sensing_share": 0.3, "cell.ul_users": 2},
    "a step in the power": {"events": [schedules.POWER_STEP | {"time_s": 2.5e-4}], "frames": 18},
}
RETUNES = {"control.period_s": 6e-4}
"""Seldom enough to leave a map between them."""
REFUSED = {("duplex", "half")}


def overrides_of(operation, choice):
    return generated.overrides_of(choice) | SCENE | RETUNES | OPERATIONS[operation]


def options_to_meet():
    return {(feature, option) for feature, options in generated.FEATURES.items() for option in options} - REFUSED


def choices(count, seed=0):
    """The operations in turn, each with features that no radar has met yet."""
    return schedules.meeting_choices(options_to_meet(), list(OPERATIONS), overrides_of, count, random.Random(seed))


def false_alarms_stay_near_their_aim(overrides, point):
    if point["false_alarm_ratio_ci_low"] > 2 * overrides["sensing.false_alarm_ratio"]:
        yield f"the ratio of false alarms is {point['false_alarm_ratio']:.2g}"


def no_echo_beats_the_radar_equation(overrides, point):
    if (point["echo_snr_db"] or 0) > max(point["radar_equation_snr_db"] or 0, 10) + 2.5:
        yield f"the echo has {point['echo_snr_db']:.1f} dB, and its equation {point['radar_equation_snr_db']}"


def a_strong_echo_is_found_in_its_place(overrides, point):
    if (point["echo_snr_db_ci_low"] or 0) < 22:
        return
    if point["detection_ratio"] < 1:
        yield f"an echo of {point['echo_snr_db']:.1f} dB is missed"
    elif point["range_error_m"] > 0.3 * point["range_resolution_m"]:
        yield f"its range is off by {point['range_error_m']:.2g} m"


LAWS = (
    false_alarms_stay_near_their_aim,
    no_echo_beats_the_radar_equation,
    a_strong_echo_is_found_in_its_place,
    laws.noise_only_rises,
    laws.intervals_hold_only_what_is_possible,
)


def examine(seed, operation, choice):
    """What is unexplained in one scenario, and each law that it breaks."""
    overrides = overrides_of(operation, choice) | {"seed": seed}
    point = generated.run(overrides)
    gaps = laws.unexplained(point)
    if point["sensing_limit"] == "unexplained":
        gaps.append(f"echo: {echo_gap(point)}")
    return gaps, [fault for law in LAWS for fault in law(overrides, point)]
