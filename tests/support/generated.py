"""Seeded scenarios in which every two features meet, and some of which go to real sizes and to extremes.

A new feature joins `FEATURES`, with ordinary values. laws.py holds what each scenario must obey.
"""

import itertools
import random
import warnings
from pathlib import Path

import linksim
from linksim.design.methods.by_name import METHODS
from linksim.plan.checks import checked_plans
from linksim.scenario.reading import read_study
from support.carriers import CARRIERS, chains

BASE = {
    "drops": 4,
    "frames": 2,
    "design.baselines": False,
    "probes.overview": False,
    "array.antennas_per_chain": 8,
    "dl_channel.path_loss_db": 95,
    "ul_channel.path_loss_db": 95,
    "lna.noise_figure_db": 7,
    "waveform.symbol_rate_hz": 30e6,
    "waveform.subcarriers": 264,
    "duplex.ul_subcarriers": 84,
    "duplex.guard_subcarriers": 12,
    "digital_canceller.training_symbols": 2048,
    "digital_canceller.order": 5,
}
OFDM = {"waveform.type": "ofdm", "waveform.symbols_per_frame": 1584}
POSITIONS = {"carrier_hz": 28e9, "nodes.q.position_m": [25, 10, 1.5], "nodes.m.position_m": [20, -15, 1.5]}


def both(key, value):
    return {f"{way}_channel.{key}": value for way in ("dl", "ul")}


def optional(**options):
    return {"off": {}} | options


FEATURES = {
    "waveform": {"single carrier": {}, "oversampled": {"waveform.samples_per_symbol": 4}, "ofdm": OFDM},
    "duplex": {
        "full": {},
        "sub-band": {"duplex.mode": "sub-band"},
        "half": {"duplex.mode": "half"},
        "one way": {"uplink.enabled": False},
        "two-way": {"topology": "two-way"},
    },
    "design": {method: {"design.method": method} for method in METHODS}
    | {"free": {"design.method": "wideband", "design.beams": "free", "canceller.choose_delays": True}},
    "geometry": optional(
        delays={"array.true_delays": True, "si_channel.free_space": True},
        pattern={"array.element": "tr38901", "array.rx_facing_deg": 30, "array.phase_shifter_bits": 5},
    ),
    "objective": optional(traffic={"design.objective": "same-traffic"}),
    "shifters": optional(miscalibrated={"array.calibration_error_deg": 2, "array.calibration_error_db": 0.2}),
    "clutter": optional(echoes={"si_channel.clutter_loss_db": 105, "si_channel.clutter_delay_spread_ns": 100}),
    "interferers": optional(
        blocker={"interferers": [{"power_dbm": -55, "offset_hz": 25e6, "azimuth_deg": 40}]},
        jammer={"interferers": [{"kind": "noise", "at": "q", "power_dbm": -80, "bandwidth_hz": 10e6}]},
    ),
    "data sheet": optional(
        values={"adc.enob": 9.5, "lna.p1db_dbm": -22, "pa.p1db_dbm": 36},
        width={"waveform.bandwidth_hz": 50e6},
    ),
    "sounding": optional(estimated={"design.knowledge": "estimated"}),
    "receiver": optional(estimated={"receiver.knowledge": "estimated"}),
    "modulation": {name: {"waveform.modulation": name} for name in ("qpsk", "64qam", "adaptive")}
    | {"own": {"waveform.modulation": [1, 1j, -1j, -1, 2 + 2j, -2 + 2j, 2 - 2j, -2 - 2j]}},
    "coding": optional(
        ldpc={"coding.scheme": "nr-ldpc"},
        quick={"coding.scheme": "nr-ldpc", "coding.decoder": "min-sum"},
        viterbi={"coding.scheme": "convolutional", "coding.rate": 0.75},
        integrated={"receiver.semi_analytic_ber": True},
    ),
    "harq": optional(retries={"harq.retries": 2}),
    "traffic": optional(poisson={"traffic.model": "poisson", "traffic.packets_per_s": 4e4, "frames": 8}),
    "power": {str(dbm): {"tx_power_dbm": dbm} for dbm in (15, 25, 35)},
    "radio": {
        "4 by 2": {},
        "2 by 2": {"array.tx_chains": 2, "downlink.antennas": 2, "uplink.antennas": 2, "canceller.taps": 3},
        "1 by 1": {"array.tx_chains": 1, "array.rx_chains": 1, "downlink.antennas": 1, "canceller.taps": 1},
    },
    "link channel": {
        "flat": {},
        "spread": both("delay_spread_ns", 15),
        "cdl": both("model", "cdl-c") | both("delay_spread_ns", 30),
        "tdl": both("model", "tdl-a") | both("delay_spread_ns", 100) | both("path_loss_db", 88),
    },
    "link delay": optional(late=both("delay_ns", 333)),
    "si": {"flat": {}, "delayed": {"si_channel.model": "delayed"}},
    "inter-node": optional(rayleigh={"inter_node_channel.model": "rayleigh", "inter_node_channel.path_loss_db": 100}),
    "ageing": optional(
        links=both("doppler_hz", 100),
        si={"si_channel.doppler_hz": 5},
        taps={"canceller.phase_drift_deg_per_s": 200},
    ),
    "control": optional(periodic={"control.policy": "periodic", "control.period_s": 1e-4, "frames": 6}),
    "dac": optional(bits={"dac.bits": 10}, peaks={"dac.papr_limit_db": 7}),
    "iq": optional(imbalance={"mixer.iq_gain_db": 0.1, "mixer.iq_phase_deg": 1}),
    "lo": optional(leakage={"mixer.lo_leakage_dbc": -40}),
    "offset": optional(
        carrier={"mixer.carrier_offset_hz": 2800},
        clock={"mixer.carrier_offset_hz": 2800, "mixer.offsets_sample_clock": True, "carrier_hz": 3e8},
    ),
    # Behind `offset`, whose low carrier would make these ways so short that the receivers were far overdriven.
    "place": optional(
        street=POSITIONS | {"propagation.model": "umi"},
        field=POSITIONS | {"propagation.model": "free-space"},
    ),
    "phase noise": optional(
        shared={"mixer.phase_noise": "tr38803-a"},
        apart={"mixer.phase_noise": "wiener", "mixer.linewidth_hz": 10, "mixer.shared_oscillator": False},
    ),
    "pa": optional(
        rapp={"pa.model": "rapp"},
        polynomial={"pa.model": "gan-28ghz"},
        linearised={"pa.model": "rapp", "pa.predistortion": "polynomial"},
    ),
    "phased": optional(
        array={"pa.per_antenna": True, "pa.antenna_noise_dbc": -70, "pa.gain_spread_db": 0.5, "pa.phase_spread_deg": 5}
    ),
    "taps": optional(
        costly={
            "canceller.noise_dbc": -70,
            "canceller.rx_coupler_loss_db": 1,
            "canceller.tx_coupler_loss_db": 0.5,
            "canceller.max_gain_db": -25,
        }
    ),
    "converter": optional(jitter={"adc.jitter_s": 2e-12}, filtered={"adc.filter_order": 6}),
    "tx noise": optional(noise={"pa.noise_dbc": -55}),
    "lna": optional(cubic={"lna.iip3_dbm": -10}, limiting={"lna.saturation_dbm": -18, "lna.smoothness": 2}),
    "adc": {"14 bits": {}, "gain control": {"adc.bits": 10, "adc.agc": True}, "ideal": {"adc.bits": "none"}},
    "own hardware": optional(terminal={"nodes.q.lna.noise_figure_db": 10, "nodes.m.pa.noise_dbc": -40}),
    "digital": optional(
        linear={"digital_canceller.model": "linear"},
        polynomial={"digital_canceller.model": "polynomial"},
        curved={"digital_canceller.model": "hammerstein-wiener", "digital_canceller.order": 5},
        tracking={"digital_canceller.model": "widely-linear", "digital_canceller.tracking_symbols": 20_000},
        decoded={
            "digital_canceller.model": "polynomial",
            "digital_canceller.tracking_symbols": 20_000,
            "digital_canceller.subtract_uplink": True,
        },
    ),
}
EXTREMES = {
    "carrier": {name: keys | {"waveform.samples_per_symbol": 2, "drops": 3} for name, keys in CARRIERS.items()},
    "chains": {
        str(count): chains(count) | {"drops": 2, "receiver.preamble_symbols": 1024, "digital_canceller.order": 3}
        for count in (8, 16)
    },
    "level": {
        "UL far under the noise": {"ul_channel.path_loss_db": 170},
        "DL far under the noise": {"dl_channel.path_loss_db": 170},
        "both near the noise": both("path_loss_db", 125),
        "UL far over the noise": {"ul_channel.path_loss_db": 55},
        "both far over the noise": both("path_loss_db", 60),
    },
    "coarse converter": {f"{bits}-bit ADC at k": {"nodes.k.adc.bits": bits} for bits in (1, 4, 8)}
    | {f"{bits}-bit ADCs with gain control": {"adc.bits": bits, "adc.agc": True} for bits in (1, 2, 3, 6)}
    | {f"{bits}-bit DACs": {"dac.bits": bits} for bits in (1, 3, 5)},
}
"""They go on top of a scenario's features."""
EXTREME_SHARES = {"carrier": 0.12, "chains": 0.05, "level": 0.25, "coarse converter": 0.25}
"""Of the scenarios. Large ones are few, because they take long."""
PLAIN = {feature: next(iter(options)) for feature, options in FEATURES.items()}


def overrides_of(choice):
    overrides = dict(BASE)
    for feature, option in choice.items():
        overrides |= (FEATURES | EXTREMES)[feature][option]
    return overrides


def is_refused(choice):
    try:
        with warnings.catch_warnings(action="ignore"):
            checked_plans(read_study("paper").changed({"tx_power_dbm": 0} | overrides_of(choice), Path()))
    except linksim.InputError:
        return True
    return False


def cannot_meet(pair):
    """Whether two options are refused together, with either waveform and the first of every other feature's."""
    return all(is_refused(PLAIN | {"waveform": waveform} | dict(pair)) for waveform in FEATURES["waveform"])


def pairs_in(choice):
    return set(itertools.combinations(choice.items(), 2))


def all_pairs():
    options = ([(feature, option) for option in choices] for feature, choices in FEATURES.items())
    return {pair for first, second in itertools.combinations(options, 2) for pair in itertools.product(first, second)}


def choices(count, seed=0):
    """Each starts at random, and is then changed to bring pairs of options together that have not met yet."""
    generator = random.Random(seed)
    unmet = all_pairs()
    made = []
    while len(made) < count:
        choice = {feature: generator.choice(list(options)) for feature, options in FEATURES.items()}
        wanted = dict(generator.choice(sorted(unmet))) if unmet else {}
        choice |= wanted
        if is_refused(choice):
            unmet -= {tuple(wanted.items())} if wanted and cannot_meet(wanted) else set()
            continue
        for feature in generator.sample(sorted(FEATURES.keys() - wanted), len(FEATURES) - len(wanted)) if unmet else ():
            trials = [choice, *(choice | {feature: option} for option in FEATURES[feature])]
            best = max(trials, key=lambda trial: len(pairs_in(trial) & unmet))
            choice = choice if best is choice or is_refused(best) else best
        made.append(choice)
        unmet -= pairs_in(choice)
    return made


def _takes_many_minutes(choice):
    searches_widely = choice["design"] in ("wideband", "free") and choice["duplex"] not in ("half", "one way")
    repeats_it = choice["duplex"] == "two-way" or choice["geometry"] == "delays" or choice["control"] == "periodic"
    if choice.get("chains") == "8":
        repeats_it = choice["duplex"] == "two-way" and choice["geometry"] == "delays"
    return "chains" in choice and searches_widely and repeats_it


def with_extremes(ordinary, seed=0):
    """Those choices, each with the extremes that it draws, unless they are refused or too slow."""
    generator = random.Random(seed)
    made = []
    for choice in ordinary:
        for extreme, share in EXTREME_SHARES.items():
            if generator.random() < share:
                trial = choice | {extreme: generator.choice(list(EXTREMES[extreme]))}
                choice = choice if is_refused(trial) or _takes_many_minutes(trial) else trial
        made.append(choice)
    return made


def run(overrides, **options):
    with warnings.catch_warnings(action="ignore"):
        return linksim.run("paper", overrides, workers=1, save=False, **options).points[0]


def in_words(choice):
    return ", ".join(f"{feature}: {option}" for feature, option in choice.items() if option != "off")
