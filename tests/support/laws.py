"""The laws that every generated scenario must obey. Each is given its keys and its results, and yields its faults.

A new cause of loss joins `SWITCHES_OFF`.
"""

import math
from collections import Counter
from dataclasses import replace

from linksim.cancellation.analog_canceller import CancellerTaps
from linksim.design.methods.by_name import METHODS
from linksim.rf.settings import AdcSettings
from support.generated import FEATURES, both, run

SWITCHES_OFF = {
    "thermal_noise": {"noise.enabled": False, "receiver.semi_analytic_ber": False},
    "quantisation": {"adc.bits": 24, "nodes.k.adc.bits": 24, "adc.enob": "none"},
    "lna_distortion": {"lna.iip3_dbm": "none", "lna.saturation_dbm": "none", "lna.p1db_dbm": "none"},
    "pa_distortion": {"pa.model": "none"},
    "tx_noise": {
        "pa.noise_dbc": "none",
        "nodes.m.pa.noise_dbc": "none",
        "dac.bits": "none",
        "dac.papr_limit_db": "none",
    },
    "antenna_noise": {"pa.antenna_noise_dbc": "none"},
    "tap_noise": {"canceller.noise_dbc": "none"},
    "jitter": {"adc.jitter_s": 0},
    "clock_offset": {"mixer.offsets_sample_clock": False},
    "iq_imbalance": {"mixer.iq_gain_db": 0, "mixer.iq_phase_deg": 0},
    "lo_leakage": {"mixer.lo_leakage_dbc": "none"},
    "phase_noise": {"mixer.phase_noise": "none"},
    "ageing": both("doppler_hz", 0) | {"si_channel.doppler_hz": 0, "canceller.phase_drift_deg_per_s": 0},
    "inter_node_interference": {"inter_node_channel.model": "none"},
    "clipping": {"adc.bits": "none", "nodes.k.adc.bits": "none"},
    "coupler_loss": {"canceller.rx_coupler_loss_db": 0, "canceller.tx_coupler_loss_db": 0},
    "clutter": {"si_channel.clutter_loss_db": "none"},
    "outside_interference": {"interferers": []},
    "calibration_error": {"array.calibration_error_deg": 0, "array.calibration_error_db": 0},
    "residual_si": {"si_channel.model": "none", "canceller.taps": 0},
}
"""The keys that remove a cause. Causes that no key removes alone, such as `estimation`, are not tried."""
ON_BY_DEFAULT = ("thermal_noise", "quantisation", "clipping", "residual_si")
NO_INTERFERENCE = SWITCHES_OFF["residual_si"] | SWITCHES_OFF["clutter"] | SWITCHES_OFF["inter_node_interference"]
LOST_BPS_HZ = 0.02
WIDER_BITS = 7
GAIN = "measured_fd_gain_same_traffic"


def ways_of(point):
    return [way for way in ("dl", "ul") if point.get(f"measured_rate_{way}_bps_hz") is not None]


def rate_of(point, way):
    return point[f"measured_rate_{way}_bps_hz"]


def unexplained(point):
    return [
        f"{way}: {rate_of(point, way):.2f} for a predicted {point[f'predicted_rate_{way}_bps_hz']:.2f}"
        for way in ways_of(point)
        if point[f"{way}_limit"] == "unexplained"
    ]


def highest_gain(overrides, point):
    """Half duplex bypasses the couplers, which is no favour to a receiver that is overdriven."""
    is_overdriven = any(point[f"{way}_limit"] in ("lna_distortion", "clipping") for way in ways_of(point))
    return 2.5 if is_overdriven and "canceller.rx_coupler_loss_db" in overrides else 2.02


def full_duplex_at_most_doubles(overrides, point):
    low = point.get("measured_fd_gain_best_ci_low")
    if low is not None and low > highest_gain(overrides, point):
        yield f"FD is {point['measured_fd_gain_best']:.2f} times the best HD"


def the_semi_analytic_ber_is_the_counted_one(overrides, point):
    for way in ways_of(point):
        is_valid = point.get(f"semi_analytic_validity_{way}") == "valid"
        if not is_valid or point[f"bit_errors_{way}"] <= 1000 or "harq.retries" in overrides:
            continue
        counted = point[f"ber_{way}"]
        integrated = point[f"semi_analytic_ber_{way}"]
        if abs(integrated / counted - 1) > 0.12:
            yield f"the {way}'s semi-analytic BER is {integrated:.3g} for a counted {counted:.3g}"


def sending_never_helps_the_uplink(overrides, point):
    high = point.get("ul_desensitisation_db_ci_high")
    if high is not None and high < -0.3:
        yield f"node k's sending raises the UL's SINR by {-point['ul_desensitisation_db']:.1f} dB"


def the_gain_for_the_same_traffic_cannot_flatter(overrides, point):
    if (gain := point.get(GAIN)) is None:
        # Packet traffic may leave a drop without a frame in which both directions send.
        if len(ways_of(point)) == 2 and "measured_rate_busy_ul_bps_hz" not in point:
            yield "there is no gain for the same traffic"
        return
    low = point[f"{GAIN}_ci_low"]
    if min(low, point["predicted_fd_gain_same_traffic_ci_low"]) > highest_gain(overrides, point):
        yield f"the gain for the same traffic is {gain:.2f}"
    if overrides.get("duplex.mode") == "half" and abs(gain - 1) > 0.02:
        yield f"half duplex gains {gain:.2f} over itself"
    if min(point[f"measured_rate_{way}_bps_hz"] for way in ("dl", "ul")) < LOST_BPS_HZ and low > 1.02:
        yield f"a link is lost, and the gain for the same traffic is {gain:.2f}"


def noise_only_rises(overrides, point):
    """And by no less than the SINR of a single stream falls."""
    for way in ("dl", "ul"):
        if (high := point.get(f"{way}_noise_rise_db_ci_high")) is not None and high < -0.3:
            yield f"full duplex lowers the {way}'s noise by {-point[f'{way}_noise_rise_db']:.1f} dB"
    rise = point.get("ul_noise_rise_db_ci_high")
    fall = point.get("ul_desensitisation_db_ci_low")
    if None not in (rise, fall) and "evm_ul_db_1" not in point and fall > rise + 1:
        yield f"the UL's SINR falls by at least {fall:.1f} dB, and its noise rises by at most {rise:.1f}"


def _absent_causes(overrides):
    """The causes that these keys rule out."""
    absent = {cause for cause, keys in SWITCHES_OFF.items() if not keys.keys() & overrides.keys()}
    absent -= set(ON_BY_DEFAULT)
    if "propagation.model" in overrides:
        absent.discard("inter_node_interference")
    if overrides.get("uplink.enabled") is False or overrides.get("duplex.mode") == "half":
        absent |= {"residual_si", "clutter", "inter_node_interference"}
    if overrides.get("si_channel.model") == "none":
        absent.add("residual_si")
    if overrides.get("adc.bits") == overrides.get("nodes.k.adc.bits", "none") == "none":
        absent |= {"quantisation", "clipping"}
    return absent


def only_what_is_there_is_named(overrides, point):
    for way in ways_of(point):
        limit = point[f"{way}_limit"]
        if limit in _absent_causes(overrides):
            yield f"{way} names {limit}, which this scenario does not have"


def intervals_hold_only_what_is_possible(overrides, point):
    for name in (name.removesuffix("_ci_low") for name in point if name.endswith("_ci_low")):
        value = point[name]
        low = point[f"{name}_ci_low"]
        high = point[f"{name}_ci_high"]
        if low is None:
            continue
        is_amount = name.endswith(("_bps", "_bps_hz", "_s", "_fraction")) or "fd_gain" in name
        if not low <= value <= high or (is_amount and low < min(value, 0)) or ("fraction" in name and high > 1):
            yield f"{name} is {value:.3g}, with an interval of {low:.3g} to {high:.3g}"


class RepeatedDesigns:
    """Designs anew in its first run, and gives the same designs in later ones, so that only the switch differs."""

    def __init__(self, method):
        self.method = method
        self.made = []
        self.calls = 0

    def restarted(self):
        self.calls = 0
        return self

    def __call__(self, problem):
        if self.calls == len(self.made):
            self.made.append(METHODS[self.method](problem))
        self.calls += 1
        return self.made[self.calls - 1]


def _with_wider_adcs(overrides):
    """The keys that give each ADC more range with the same steps, and so remove its clipping and not its rounding."""
    wider_db = 20 * math.log10(2**WIDER_BITS)
    usual = {f"adc.{key}": value for key, value in AdcSettings()} | overrides
    keys = {key: usual[key] + wider_db for key in ("adc.full_scale_dbm", "adc.agc_backoff_db")}
    for key in ("adc.bits", "nodes.k.adc.bits", "adc.enob"):
        if usual.get(key) not in (None, "none"):
            keys[key] = usual[key] + WIDER_BITS
    return keys


class _Cures:
    """What each link of one scenario really gains when a cause is switched off."""

    def __init__(self, overrides):
        self._overrides = overrides
        self._designs = RepeatedDesigns(overrides["design.method"])
        self.point = run(overrides, design=self._designs)
        self._points_without = {}

    def _design_without_taps(self, problem):
        return replace(self._designs(problem), taps=CancellerTaps.none())

    def gain(self, cause, way):
        """With the same designs."""
        if cause not in self._points_without:
            self._designs.restarted()
            design = self._design_without_taps if cause == "residual_si" else self._designs
            keys = _with_wider_adcs(self._overrides) if cause == "clipping" else SWITCHES_OFF[cause]
            self._points_without[cause] = run(self._overrides | keys, design=design)
        return rate_of(self._points_without[cause], way) - rate_of(self.point, way)

    def _given_up_for(self, cause, way):
        """What a design gives up where this is the only impairment. Several causes may each force the same."""
        kept = {cause, "thermal_noise", "residual_si"}
        if "adc.bits" in SWITCHES_OFF[cause]:
            kept |= {"clipping", "quantisation"}
        keys = self._overrides | {"duplex.compare_half": True}
        if cause != "residual_si":
            for other in SWITCHES_OFF.keys() - kept:
                keys |= SWITCHES_OFF[other]
        alone = run(keys)
        return 2 * rate_of(alone, f"hd_{way}") - rate_of(alone, way)

    def gain_with_a_new_design(self, cause, way):
        regained = rate_of(run(self._overrides | SWITCHES_OFF[cause]), way) - rate_of(self.point, way)
        has_other_link = len(ways_of(self.point)) == 2 and self._overrides.get("duplex.mode") != "half"
        return max(regained, self._given_up_for(cause, way)) if has_other_link else regained


def _runners_up(point, way):
    """The two causes that are said to cost the most after the limit.

    Taking the SI away takes all that rides on it too, and no radio is without noise, so neither is a fair comparison.
    """
    causes = sorted(SWITCHES_OFF.keys() - {point[f"{way}_limit"], "residual_si", "thermal_noise"})
    costs = {cause: point.get(f"{way}_cost_{cause}_bps_hz") for cause in causes}
    return sorted((cause for cause in causes if costs[cause]), key=costs.get)[-2:]


def the_limit_costs_most(overrides, point):
    cures = _Cures(
        overrides | {"duplex.compare_half": False, "control.policy": "never", "traffic.model": "full-buffer"}
    )
    for way in ways_of(cures.point):
        limit = cures.point[f"{way}_limit"]
        if limit not in SWITCHES_OFF:
            continue
        for other in _runners_up(cures.point, way):
            others_gain = cures.gain(other, way)
            limits_gain = cures.gain(limit, way)
            needed = (others_gain - 0.3) / 1.25
            if limits_gain < needed and cures.gain_with_a_new_design(limit, way) < needed:
                yield f"{way} names {limit}, which gains {limits_gain:.2f}; {other} gains {others_gain:.2f}"


def _changes(first, second, change):
    for way in set(ways_of(first)) & set(ways_of(second)):
        rates = rate_of(first, way), rate_of(second, way)
        errors = first[f"ber_{way}"], second[f"ber_{way}"]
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
    has_shared_edges = overrides.get("duplex.mode") == "sub-band" and "inter_node_channel.model" in overrides
    # Taps leave the SI's peaks at its symbols' edges. If they clip, a delay moves that from the prefix into the FFT.
    clips = before["adc_clipped_fraction"] or before.get("dl_adc_clipped_fraction")
    clips_at_edges = clips and "residual_si_dbm" in before and overrides.get("waveform.type") == "ofdm"
    if not (has_shared_edges or clips_at_edges):
        # A delay moves the noise against the signal, and near its threshold a code magnifies that chance.
        uncoded = {"coding.scheme": "none"}
        before = run_with(uncoded) if "coding.scheme" in steady else before
        yield from _changes(before, run_with(uncoded | both("delay_ns", 700)), "a link delay")


def without_interference_the_gain_is_2(overrides, point):
    """The paper's design may gain less, since it gives up a stream and its RX beams whether there is SI or not."""
    free = _steady(overrides) | NO_INTERFERENCE | {"digital_canceller.model": "none", "duplex.compare_half": True}
    free |= {"duplex.mode": "full", "design.knowledge": "perfect"}
    if overrides["design.method"] == "paper":
        free.pop("design.objective", None)
    point = run(free)
    yield from only_what_is_there_is_named(free, point)
    is_alive = min(point[f"measured_rate_{way}_bps_hz"] for way in ("dl", "ul")) > 0.5
    highest = math.inf if overrides["design.method"] == "paper" else point[f"{GAIN}_ci_high"]
    if is_alive and not point[f"{GAIN}_ci_low"] - 0.04 < 2 < highest + 0.04:
        yield f"with no interference the gain for the same traffic is {point[GAIN]:.2f}"
    if abs(point["ul_noise_rise_db"] or 0) > 0.01:
        yield f"with no interference the noise rises by {point['ul_noise_rise_db']:.2f} dB"


def the_far_senders_errors_do_not_hide_the_noise_rise(overrides, point):
    # With `same-traffic` that noise decides which drops fall back on half duplex, and so which the mean is of.
    steady = {key: value for key, value in _steady(overrides).items() if key != "design.objective"}
    designs = RepeatedDesigns(overrides["design.method"])
    clean, noisy = (
        run(steady | {"nodes.m.pa.noise_dbc": dbc}, design=designs.restarted()).get("ul_noise_rise_db")
        for dbc in ("none", -15)
    )
    if clean is not None and abs(noisy - clean) > 0.3 + 0.03 * clean:
        yield f"the UL sender's noise moves the noise rise from {clean:.1f} to {noisy:.1f} dB"


LAWS_OF_ONE_RUN = (
    full_duplex_at_most_doubles,
    the_semi_analytic_ber_is_the_counted_one,
    sending_never_helps_the_uplink,
    the_gain_for_the_same_traffic_cannot_flatter,
    noise_only_rises,
    only_what_is_there_is_named,
    intervals_hold_only_what_is_possible,
)
LAWS_WITH_FURTHER_RUNS = (
    the_limit_costs_most,
    delay_and_retries_change_nothing,
    without_interference_the_gain_is_2,
    the_far_senders_errors_do_not_hide_the_noise_rise,
)


def laws_that_apply(choice):
    """Those with further runs that have something to judge in this scenario."""
    applies = {
        without_interference_the_gain_is_2: choice["duplex"] != "one way",
        the_far_senders_errors_do_not_hide_the_noise_rise: choice["duplex"] in ("full", "sub-band"),
    }
    return [law for law in LAWS_WITH_FURTHER_RUNS if applies.get(law, True)]


def in_turns(choices):
    """One law with further runs for each scenario: of those that apply, the one that its design has met least."""
    met = Counter()
    turns = []
    for choice in choices:
        # The last laws apply least often, so they win a tie.
        law = min(reversed(laws_that_apply(choice)), key=lambda law: met[choice["design"], law])
        met[choice["design"], law] += 1
        turns.append(law)
    return turns


def _effort(choice):
    """Roughly how many times longer than the plainest scenario a run takes."""
    factors = {
        "radio": {"4 by 2": 4, "2 by 2": 2},
        "duplex": {"two-way": 3},
        "digital": {"curved": 3, "decoded": 2},
        "interferers": {"jammer": 2, "blocker": 1.5},
        "clutter": {"echoes": 1.5},
    }
    return math.prod(options.get(choice[feature], 1) for feature, options in factors.items())


def quickest_turns(choices):
    """By a scenario's number, its law with further runs. Each design meets each law in its quickest scenario left.

    Scenarios in which both links are on at once go first, since they have the most to judge.
    """
    numbers = sorted(
        range(len(choices)), key=lambda n: (choices[n]["duplex"] in ("half", "one way"), _effort(choices[n]))
    )
    turns = {}
    for design in FEATURES["design"]:
        for law in reversed(LAWS_WITH_FURTHER_RUNS):
            left = (n for n in numbers if n not in turns and choices[n]["design"] == design)
            turns[next(n for n in left if law in laws_that_apply(choices[n]))] = law
    return turns


def examine(overrides, further_laws=()):
    """What is unexplained in one scenario, and each law that it breaks."""
    point = run(overrides)
    return unexplained(point), [fault for law in (*LAWS_OF_ONE_RUN, *further_laws) for fault in law(overrides, point)]
