"""Generated scenarios that run by a schedule: a slot pattern or a cell on top of the features of generated.py."""

import functools
import random
import warnings
from pathlib import Path

import linksim
from linksim.plan.checks import checked_plans
from linksim.scenario.reading import read_study
from support import generated, laws

SMALL = {"drops": 1, "array.antennas_per_chain": 4, "digital_canceller.order": 3}
POWER_CONTROL = {"uplink.p0_dbm": -85, "uplink.alpha": 0.8}
CELL = {
    "topology": "cell",
    "propagation.model": "umi",
    "carrier_hz": 28e9,
    "cell.dl_users": 2,
    "cell.ul_users": 3,
    "cell.radius_m": 50,
}
REFLECTOR = {"kind": "reflector", "time_s": 0, "path_loss_db": 85, "delay_ns": 5}
POWER_STEP = {"kind": "power", "time_s": 0, "change_db": -3}
PATTERNS = {
    "every kind of slot": {"duplex.pattern": "FFXDSU"},
    "TDD and FD": {"duplex.pattern": "FDSU"} | POWER_CONTROL,
    "scripted events": {"duplex.pattern": "FFDU", "events": [REFLECTOR, POWER_STEP]},
    "repetitions": {"uplink.repetitions": 2, "uplink.streams": 1},
    "3GPP's coverage": {
        "duplex.pattern": "XXU",
        "uplink.repetitions": 3,
        "uplink.streams": 1,
        "uplink.subcarriers": 48,
    },
}
CELLS = {
    "lone": CELL,
    "lone, in turns": CELL | POWER_CONTROL | {"cell.scheduler": "round-robin", "cell.ul_users": 1},
    "scripted events": CELL | {"events": [POWER_STEP, REFLECTOR]},
    "seven sites": CELL | {"cell.sites": 7, "propagation.indoor_share": 0.2},
    "sectors on sub-bands": CELL | PATTERNS["3GPP's coverage"] | POWER_CONTROL | {"cell.sectors": 3},
    "a pattern": CELL | {"duplex.pattern": "FDSU", "cell.sites": 7, "cell.sectors": 3, "cell.scheduler": "max-rate"},
}
FAMILIES = {
    "pattern": (PATTERNS, {("duplex", "one way")}),
    "cell": (CELLS, {("duplex", "two-way")}),
}
"""Each with its schedules, and the options of other features that it refuses, ignores or replaces."""


def overrides_of(family, schedule, choice):
    return generated.overrides_of(choice) | SMALL | FAMILIES[family][0][schedule]


def is_refused(overrides):
    try:
        with warnings.catch_warnings(action="ignore"):
            checked_plans(read_study("paper").changed(overrides, Path()))
    except linksim.InputError:
        return True
    return False


def options_to_meet(family):
    every = {(feature, option) for feature, options in generated.FEATURES.items() for option in options}
    return every - FAMILIES[family][1]


def meeting_choices(options, kinds, overrides_for, count, generator):
    """The `kinds` in turn, each with features whose `options` have not been met yet, while any are left."""
    allowed = sorted(options)
    unmet = set(allowed)
    made = []
    while len(made) < count:
        choice = {}
        for feature in generated.FEATURES:
            own_options = [option for own, option in allowed if own == feature]
            fresh = [option for option in own_options if (feature, option) in unmet]
            choice[feature] = generator.choice(fresh if fresh and generator.random() < 0.9 else own_options)
        kind = kinds[len(made) % len(kinds)]
        if not is_refused(overrides_for(kind, choice)):
            made.append((kind, choice))
            unmet -= set(choice.items())
    return made


def choices(family, count, seed=0):
    """The family's schedules in turn, each with features that the family has not met yet."""
    overrides_for = functools.partial(overrides_of, family)
    return meeting_choices(
        options_to_meet(family), list(FAMILIES[family][0]), overrides_for, count, random.Random(seed)
    )


def a_cell_gains_no_more_than_full_duplex_can(overrides, point):
    """Where channels and traffic stand still, and a pattern gives neither direction more than its share."""
    is_steady = (
        not {
            "traffic.model",
            "dl_channel.doppler_hz",
            "si_channel.doppler_hz",
            "canceller.phase_drift_deg_per_s",
            "events",
        }
        & overrides.keys()
    )
    if overrides.get("topology") != "cell" or "duplex.pattern" in overrides or not is_steady:
        return
    gain = point["predicted_cell_gain"]
    is_fair_and_alone = not {"cell.sites", "cell.scheduler"} & overrides.keys()
    if gain > 2.02 or (is_fair_and_alone and gain < 0.98):
        yield f"the cell's gain is {gain:.3f}"
    if abs(point["measured_cell_gain"] / gain - 1) > 0.1:
        yield f"the cell's gain is {point['measured_cell_gain']:.2f} for a predicted {gain:.2f}"


def no_packet_goes_missing(overrides, point):
    for way in (way for way in ("dl", "ul") if point.get(f"packets_offered_{way}") is not None):
        accounted = sum(point[f"packets_{fate}_{way}"] for fate in ("delivered", "dropped", "queued"))
        if accounted != point[f"packets_offered_{way}"]:
            yield f"{accounted} of the {way}'s {point[f'packets_offered_{way}']} packets are accounted for"


LAWS = (
    a_cell_gains_no_more_than_full_duplex_can,
    no_packet_goes_missing,
    laws.sending_never_helps_the_uplink,
    laws.noise_only_rises,
    laws.intervals_hold_only_what_is_possible,
)


def examine(seed, family, schedule, choice):
    """What is unexplained in one scenario, and each law that it breaks."""
    overrides = overrides_of(family, schedule, choice) | {"seed": seed}
    point = generated.run(overrides)
    return laws.unexplained(point), [fault for law in LAWS for fault in law(overrides, point)]
