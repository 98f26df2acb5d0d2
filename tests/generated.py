"""Seeded scenarios in which every two features meet, and the laws that each of them must obey.

A new feature joins `FEATURES`, with ordinary values. A new cause of loss joins `SWITCHES_OFF`.
"""

import itertools
import random
import warnings
from dataclasses import replace
from pathlib import Path

import linksim
from linksim.design.methods import METHODS
from linksim.rf.analog_canceller import CancellerTaps
from linksim.scenario.checks import checked_plans
from linksim.scenario.study import read_study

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
    "sounding": optional(estimated={"design.knowledge": "estimated"}),
    "receiver": optional(estimated={"receiver.knowledge": "estimated"}),
    "modulation": {name: {"waveform.modulation": name} for name in ("qpsk", "64qam", "adaptive")},
    "coding": optional(
        ldpc={"coding.scheme": "nr-ldpc"},
        quick={"coding.scheme": "nr-ldpc", "coding.decoder": "min-sum"},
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
    "dac": optional(bits={"dac.bits": 10}),
    "iq": optional(imbalance={"mixer.iq_gain_db": 0.1, "mixer.iq_phase_deg": 1}),
    "lo": optional(leakage={"mixer.lo_leakage_dbc": -40}),
    "offset": optional(
        carrier={"mixer.carrier_offset_hz": 2800},
        clock={"mixer.carrier_offset_hz": 2800, "mixer.offsets_sample_clock": True, "carrier_hz": 3e8},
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
    "lna": optional(cubic={"lna.iip3_dbm": -10}),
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
PLAIN = {feature: next(iter(options)) for feature, options in FEATURES.items()}
SWITCHES_OFF = {
    "thermal_noise": {"noise.enabled": False, "receiver.semi_analytic_ber": False},
    "quantisation": {"adc.bits": 24},
    "lna_distortion": {"lna.iip3_dbm": "none"},
    "pa_distortion": {"pa.model": "none"},
    "tx_noise": {"pa.noise_dbc": "none", "nodes.m.pa.noise_dbc": "none", "dac.bits": "none"},
    "antenna_noise": {"pa.antenna_noise_dbc": "none"},
    "tap_noise": {"canceller.noise_dbc": "none"},
    "jitter": {"adc.jitter_s": 0},
    "clock_offset": {"mixer.offsets_sample_clock": False},
    "iq_imbalance": {"mixer.iq_gain_db": 0, "mixer.iq_phase_deg": 0},
    "lo_leakage": {"mixer.lo_leakage_dbc": "none"},
    "phase_noise": {"mixer.phase_noise": "none"},
    "ageing": both("doppler_hz", 0) | {"si_channel.doppler_hz": 0, "canceller.phase_drift_deg_per_s": 0},
    "inter_node_interference": {"inter_node_channel.model": "none"},
    "clipping": {"adc.bits": "none"},
    "residual_si": {"si_channel.model": "none", "canceller.taps": 0},
}
"""The keys that remove a cause. Causes that no key removes alone, such as `estimation`, are not tried."""


def overrides_of(choice):
    overrides = dict(BASE)
    for feature, option in choice.items():
        overrides |= FEATURES[feature][option]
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
    options = ([(feature, option) for option in each] for feature, each in FEATURES.items())
    return {pair for first, second in itertools.combinations(options, 2) for pair in itertools.product(first, second)}


def choices(count, seed=0):
    """Each starts at random, and is then changed to bring pairs of options together that have not met yet."""
    generator, unmet, made = random.Random(seed), all_pairs(), []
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


def run(overrides, **options):
    with warnings.catch_warnings(action="ignore"):
        return linksim.run("paper", overrides, workers=1, save=False, **options).points[0]


def ways_of(point):
    return [way for way in ("dl", "ul") if point.get(f"measured_rate_{way}_bps_hz") is not None]


def unexplained(point):
    return [
        f"{way}: {point[f'measured_rate_{way}_bps_hz']:.2f} for a predicted {point[f'predicted_rate_{way}_bps_hz']:.2f}"
        for way in ways_of(point)
        if point[f"{way}_limit"] == "unexplained"
    ]


def full_duplex_at_most_doubles(overrides, point):
    if (low := point.get("measured_fd_gain_best_ci_low")) is not None and low > 2.02:
        yield f"FD is {point['measured_fd_gain_best']:.2f} times the best HD"
    for way in (way for way in ways_of(point) if point.get(f"semi_analytic_validity_{way}") == "valid"):
        counted, integrated = point[f"ber_{way}"], point[f"semi_analytic_ber_{way}"]
        if (
            point[f"bit_errors_{way}"] > 1000
            and "harq.retries" not in overrides
            and abs(integrated / counted - 1) > 0.12
        ):
            yield f"the {way}'s semi-analytic BER is {integrated:.3g} for a counted {counted:.3g}"
    if (high := point.get("ul_desensitisation_db_ci_high")) is not None and high < -0.3:
        yield f"node k's sending raises the UL's SINR by {-point['ul_desensitisation_db']:.1f} dB"


class RepeatedDesigns:
    """Designs anew in its first run, and gives the same designs in later ones, so that only the switch differs."""

    def __init__(self, method):
        self.method, self.made, self.calls = method, [], 0

    def restarted(self):
        self.calls = 0
        return self

    def __call__(self, problem):
        if self.calls == len(self.made):
            self.made.append(METHODS[self.method](problem))
        self.calls += 1
        return self.made[self.calls - 1]


def the_limit_costs_most(overrides, point):
    """Against the two causes that are said to cost the next most."""
    overrides = overrides | {"duplex.compare_half": False, "control.policy": "never", "traffic.model": "full-buffer"}
    designs = RepeatedDesigns(overrides["design.method"])
    point, gains = run(overrides, design=designs), {}

    def gain(cause, way):
        if cause not in gains:
            switch = SWITCHES_OFF[cause]
            untapped = lambda problem: replace(designs(problem), taps=CancellerTaps.none())  # noqa: E731
            designs.restarted()
            gains[cause] = run(overrides | switch, design=untapped if cause == "residual_si" else designs)
        return gains[cause][f"measured_rate_{way}_bps_hz"] - point[f"measured_rate_{way}_bps_hz"]

    for way in ways_of(point):
        if (limit := point[f"{way}_limit"]) not in SWITCHES_OFF:
            continue
        # Taking the SI away takes all that rides on it too, and no radio is without noise, so neither is a fair rival.
        costs = {
            cause: point.get(f"{way}_cost_{cause}_bps_hz")
            for cause in SWITCHES_OFF.keys() - {limit, "residual_si", "thermal_noise"}
        }
        for rival in sorted((cause for cause in sorted(costs) if costs[cause]), key=costs.get)[-2:]:
            if gain(rival, way) > 1.25 * gain(limit, way) + 0.3:
                yield f"{way} names {limit}, which gains {gain(limit, way):.2f}; {rival} gains {gain(rival, way):.2f}"


def _changes(first, second, change):
    for way in set(ways_of(first)) & set(ways_of(second)):
        rates, errors = (
            [each[name] for each in (first, second)] for name in (f"measured_rate_{way}_bps_hz", f"ber_{way}")
        )
        if abs(rates[0] - rates[1]) > 0.3 + 0.06 * max(rates):
            yield f"{change} moves the {way}'s rate from {rates[0]:.2f} to {rates[1]:.2f}"
        if None not in errors and abs(errors[0] - errors[1]) > 0.01 + 0.25 * max(errors):
            yield f"{change} moves the {way}'s BER from {errors[0]:.3g} to {errors[1]:.3g}"


def _steady(overrides):
    """Without what makes frames depend on one another, or on when they are sent."""
    steady = overrides | SWITCHES_OFF["ageing"] | {"traffic.model": "full-buffer", "control.policy": "never"}
    if steady["waveform.modulation"] == "adaptive":
        steady["waveform.modulation"] = "16qam"
    return steady | {
        "mixer.shared_oscillator": True,
        "duplex.compare_half": False,
        "digital_canceller.tracking_symbols": "none",
        "frames": 4,
    }


def delay_and_retries_change_nothing(overrides, point):
    steady = _steady(overrides) | {"harq.retries": 0} | both("delay_ns", 0)
    # The search for free beams has many optima, among which rounding can decide, so its designs are kept.
    designs = RepeatedDesigns(steady["design.method"]) if steady.get("design.beams") == "free" else None

    def run_with(changes):
        return run(steady | changes, design=designs and designs.restarted())

    before = run_with({})
    yield from _changes(before, run_with({"harq.retries": 3}), "allowing retries")
    # A late DL and the UL's interference no longer share their symbols' edges, which does change sub-bands.
    if not (overrides.get("duplex.mode") == "sub-band" and "inter_node_channel.model" in overrides):
        # A delay moves the noise against the signal, and near its threshold a code magnifies that chance.
        uncoded = {"coding.scheme": "none"}
        before = run_with(uncoded) if "coding.scheme" in steady else before
        yield from _changes(before, run_with(uncoded | both("delay_ns", 700)), "a link delay")


LAWS = (full_duplex_at_most_doubles, the_limit_costs_most, delay_and_retries_change_nothing)


def examine(number, choice, laws=LAWS):
    """What is unexplained in one scenario, and each law that it breaks."""
    overrides = overrides_of(choice) | {"seed": number}
    point = run(overrides)
    return unexplained(point), [fault for law in laws for fault in law(overrides, point)]


def in_words(choice):
    return ", ".join(f"{feature}: {option}" for feature, option in choice.items() if option != "off")
