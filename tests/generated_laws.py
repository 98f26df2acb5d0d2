"""The laws that every generated scenario must obey. Each is given its keys and its results, and yields its faults.

A new cause of loss joins `SWITCHES_OFF`.
"""

from dataclasses import replace

from generated import both, overrides_of, run

from linksim.design.methods import METHODS
from linksim.rf.analog_canceller import CancellerTaps

SWITCHES_OFF = {
    "thermal_noise": {"noise.enabled": False, "receiver.semi_analytic_ber": False},
    "quantisation": {"adc.bits": 24, "nodes.k.adc.bits": 24},
    "lna_distortion": {"lna.iip3_dbm": "none", "lna.saturation_dbm": "none"},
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
    "residual_si": {"si_channel.model": "none", "canceller.taps": 0},
}
"""The keys that remove a cause. Causes that no key removes alone, such as `estimation`, are not tried."""
ON_BY_DEFAULT = ("thermal_noise", "quantisation", "clipping", "residual_si")
NO_INTERFERENCE = SWITCHES_OFF["residual_si"] | SWITCHES_OFF["inter_node_interference"]
LOST_BPS_HZ = 0.02
GAIN = "measured_fd_gain_same_traffic"


def ways_of(point):
    return [way for way in ("dl", "ul") if point.get(f"measured_rate_{way}_bps_hz") is not None]


def unexplained(point):
    return [
        f"{way}: {point[f'measured_rate_{way}_bps_hz']:.2f} for a predicted {point[f'predicted_rate_{way}_bps_hz']:.2f}"
        for way in ways_of(point)
        if point[f"{way}_limit"] == "unexplained"
    ]


def highest_gain(overrides, point):
    """Half duplex bypasses the couplers, which is no favour to a receiver that is overdriven."""
    is_overdriven = any(point[f"{way}_limit"] in ("lna_distortion", "clipping") for way in ways_of(point))
    return 2.5 if is_overdriven and "canceller.rx_coupler_loss_db" in overrides else 2.02


def full_duplex_at_most_doubles(overrides, point):
    if (low := point.get("measured_fd_gain_best_ci_low")) is not None and low > highest_gain(overrides, point):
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


def the_gain_for_the_same_traffic_cannot_flatter(overrides, point):
    if (gain := point.get(GAIN)) is None:
        yield from ["there is no gain for the same traffic"] * (len(ways_of(point)) == 2)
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
    rise, fall = point.get("ul_noise_rise_db_ci_high"), point.get("ul_desensitisation_db_ci_low")
    if None not in (rise, fall) and "evm_ul_db_1" not in point and fall > rise + 1:
        yield f"the UL's SINR falls by at least {fall:.1f} dB, and its noise rises by at most {rise:.1f}"


def only_what_is_there_is_named(overrides, point):
    for way in ways_of(point):
        limit = point[f"{way}_limit"]
        if limit in SWITCHES_OFF and limit not in ON_BY_DEFAULT and not SWITCHES_OFF[limit].keys() & overrides.keys():
            yield f"{way} names {limit}, which is switched off"
        is_one_way = overrides.get("uplink.enabled") is False or overrides.get("duplex.mode") == "half"
        lacks_si = is_one_way or overrides.get("si_channel.model") == "none"
        if (limit == "residual_si" and lacks_si) or (limit == "inter_node_interference" and is_one_way):
            yield f"{way} names {limit}, and has none"
        adc_bits = overrides.get("nodes.k.adc.bits", overrides.get("adc.bits"))
        if limit in ("quantisation", "clipping") and adc_bits == overrides.get("adc.bits") == "none":
            yield f"{way} names {limit}, and has no ADC"


def intervals_hold_only_what_is_possible(overrides, point):
    for name in (name.removesuffix("_ci_low") for name in point if name.endswith("_ci_low")):
        value, low, high = point[name], point[f"{name}_ci_low"], point[f"{name}_ci_high"]
        if low is None:
            continue
        is_amount = name.endswith(("_bps", "_bps_hz", "_s", "_fraction")) or "fd_gain" in name
        if not low <= value <= high or (is_amount and low < min(value, 0)) or ("fraction" in name and high > 1):
            yield f"{name} is {value:.3g}, with an interval of {low:.3g} to {high:.3g}"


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

    def given_up_for(cause, way):
        """What a design gives up where this is the only impairment. Several causes may each force the same."""
        kept = {cause, "thermal_noise", "residual_si"} | (
            {"clipping", "quantisation"} if "adc.bits" in SWITCHES_OFF[cause] else set()
        )
        others_off = {key: value for each in SWITCHES_OFF.keys() - kept for key, value in SWITCHES_OFF[each].items()}
        alone = run(overrides | ({} if cause == "residual_si" else others_off) | {"duplex.compare_half": True})
        return 2 * alone[f"measured_rate_hd_{way}_bps_hz"] - alone[f"measured_rate_{way}_bps_hz"]

    def gain_with_a_new_design(cause, way):
        regained = (
            run(overrides | SWITCHES_OFF[cause])[f"measured_rate_{way}_bps_hz"] - point[f"measured_rate_{way}_bps_hz"]
        )
        has_other_link = len(ways_of(point)) == 2 and overrides.get("duplex.mode") != "half"
        return max(regained, given_up_for(cause, way)) if has_other_link else regained

    for way in ways_of(point):
        if (limit := point[f"{way}_limit"]) not in SWITCHES_OFF:
            continue
        # Taking the SI away takes all that rides on it too, and no radio is without noise, so neither is a fair rival.
        costs = {
            cause: point.get(f"{way}_cost_{cause}_bps_hz")
            for cause in SWITCHES_OFF.keys() - {limit, "residual_si", "thermal_noise"}
        }
        for rival in sorted((cause for cause in sorted(costs) if costs[cause]), key=costs.get)[-2:]:
            needed = (gain(rival, way) - 0.3) / 1.25
            if gain(limit, way) < needed and gain_with_a_new_design(limit, way) < needed:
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
    """The paper's design is left out, since it gives up a stream and its RX beams whether there is SI or not."""
    if len(ways_of(point)) < 2:
        return
    free = _steady(overrides) | NO_INTERFERENCE | {"digital_canceller.model": "none", "duplex.compare_half": True}
    free |= {"duplex.mode": "full", "design.method": "wideband", "design.knowledge": "perfect"}
    if free.get("adc.bits") in (1, 2, 3) or free.get("nodes.k.adc.bits") in (1, 4):
        # A told receiver would measure its noise in FD's quiet slot, and an ADC that gives only signs cannot.
        free["receiver.knowledge"] = "estimated"
    point = run(free)
    yield from only_what_is_there_is_named(free, point)
    is_alive = min(point[f"measured_rate_{way}_bps_hz"] for way in ("dl", "ul")) > 0.5
    if is_alive and not point[f"{GAIN}_ci_low"] - 0.04 < 2 < point[f"{GAIN}_ci_high"] + 0.04:
        yield f"with no interference the gain for the same traffic is {point[GAIN]:.2f}"
    if abs(point["ul_noise_rise_db"] or 0) > 0.01:
        yield f"with no interference the noise rises by {point['ul_noise_rise_db']:.2f} dB"


def the_far_senders_errors_do_not_hide_the_noise_rise(overrides, point):
    if point.get("ul_noise_rise_db") is None or overrides.get("topology") == "two-way":
        return
    steady, designs = _steady(overrides), RepeatedDesigns(overrides["design.method"])
    clean, noisy = (
        run(steady | {"nodes.m.pa.noise_dbc": dbc}, design=designs.restarted()).get("ul_noise_rise_db")
        for dbc in ("none", -15)
    )
    if clean is not None and abs(noisy - clean) > 0.3 + 0.03 * clean:
        yield f"the UL sender's noise moves the noise rise from {clean:.1f} to {noisy:.1f} dB"


LAWS_OF_ONE_RUN = (
    full_duplex_at_most_doubles,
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


def in_turn(number):
    """The one law with further runs that falls to this scenario."""
    return [LAWS_WITH_FURTHER_RUNS[number % len(LAWS_WITH_FURTHER_RUNS)]]


def examine(seed, choice, further_laws=LAWS_WITH_FURTHER_RUNS):
    """What is unexplained in one scenario, and each law that it breaks."""
    overrides = overrides_of(choice) | {"seed": seed}
    point = run(overrides)
    return unexplained(point), [fault for law in (*LAWS_OF_ONE_RUN, *further_laws) for fault in law(overrides, point)]
