"""Every result: its name, its meaning, and how drops are combined into it."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from linksim.noise_budget.causes import CAUSES, SENSING_CAUSES
from linksim.noise_budget.noise_rise import NOISE_RISE_CAUSES
from linksim.sensing.blindness import BLIND_SPOTS, fraction_name
from linksim.simulation.meters.si_levels import VARYING_STAGES

Kind = Literal[
    "mean",
    "share",
    "total",
    "constant",
    "proportion",
    "quotient",
    "same traffic",
    "percentile",
    "histogram",
    "geometric mean",
    "users",
    "user percentile",
    "power mean",
    "power quotient",
    "rms",
    "level",
    "margin",
    "rate quotient",
    "lost share",
    "lost link",
    "sum",
]
"""The estimator. A "level" is that of the mean power, and a "margin" is a reference over a mean power. A "rate
quotient" is undefined if its denominator is that of lost links. The "sum" of its parts is averaged as a "mean" is."""


class Result(NamedTuple):
    """One entry of the catalogue. `parts` names the results that a ratio, a gain or a percentile is made from."""

    name: str
    kind: Kind
    description: str
    parts: tuple[str, ...] = ()
    axis: str | None = None
    level: float = 1.0
    """A percentile's quantile, or a proportion's upper bound."""
    pooled: bool = False
    """A proportion that is its total events over its total trials. In the others every drop weighs alike."""
    when_absent: Literal["omitted", "undefined", "zero"] = "omitted"
    """What it is where a drop gives no value. One that is "undefined" is kept even if no drop defines it."""


def _same_traffic(source: str, description: str) -> Result:
    """Its parts are R_dl, R_ul, C_dl / 2 and C_ul / 2."""
    parts = tuple(f"{source}_rate_{link}_bps_hz" for link in ("dl", "ul", "hd_best_dl", "hd_best_ul"))
    return Result(f"{source}_fd_gain_same_traffic", "same traffic", description, parts)


def _busy_rates(source: str) -> Iterator[Result]:
    """Each link's R in the gains of a run with packet traffic."""
    for link in ("dl", "ul"):
        description = f"With packet traffic, the {source} {link.upper()} rate while the other direction is not idle"
        yield Result(f"{source}_rate_busy_{link}_bps_hz", "mean", description, when_absent="undefined")


def _lost_links(source: str) -> Iterator[Result]:
    """How often each link is lost, and whether it is lost on average, by its predicted or its measured rate."""
    for link in ("dl", "ul"):
        description = f"Drops whose {source} {link.upper()} rate is under 0.1 bit/s/Hz of its own band and slots"
        yield Result(f"{source}_lost_fraction_{link}", "lost share", description, (f"{source}_rate_{link}_bps_hz",))
    for link in ("dl", "ul"):
        description = f"1 if the mean {source} {link.upper()} rate is that low, and adds nothing to the gain"
        yield Result(f"{source}_link_lost_{link}", "lost link", description, (f"{source}_rate_{link}_bps_hz",))


_ROUTES = {"dl": "on the DL", "ul": "on the UL", "inter_node": "between the users"}
DESIGN = [
    _same_traffic("predicted", "`measured_fd_gain_same_traffic` from the predicted rates"),
    Result("rate_dl_bps_hz", "mean", "DL rate by the paper's formula, log2 det(I + S^H Q^-1 S)"),
    Result("rate_ul_bps_hz", "mean", "UL rate by the paper's formula"),
    Result("rate_fd_bps_hz", "mean", "Their sum"),
    Result("rate_hd_bps_hz", "mean", "HD sum rate through the design's own beams, by that formula"),
    Result("rate_hd_best_bps_hz", "mean", "The same with the best beams for each direction"),
    Result("fd_gain", "rate quotient", "FD over HD with the same beams", ("rate_fd_bps_hz", "rate_hd_bps_hz")),
    Result("fd_gain_best", "rate quotient", "FD over the best HD", ("rate_fd_bps_hz", "rate_hd_best_bps_hz")),
    Result("rate_full_canceller_bps_hz", "mean", "FD rate with a tap on every chain pair"),
    Result("rate_no_canceller_bps_hz", "mean", "FD rate with no taps"),
    Result("rate_no_si_bps_hz", "mean", "FD rate with the best HD beams and no interference"),
    Result("predicted_rate_dl_bps_hz", "mean", "DL rate by formula, with delay spread and hardware"),
    Result("predicted_rate_ul_bps_hz", "mean", "UL rate by formula, with delay spread and hardware"),
    Result("predicted_rate_fd_bps_hz", "mean", "Their sum"),
    Result("predicted_rate_hd_best_dl_bps_hz", "mean", "The DL's predicted rate in the best HD, with half of the time"),
    Result("predicted_rate_hd_best_ul_bps_hz", "mean", "The same for the UL"),
    Result(
        "predicted_rate_hd_best_bps_hz",
        "sum",
        "Their sum",
        ("predicted_rate_hd_best_dl_bps_hz", "predicted_rate_hd_best_ul_bps_hz"),
    ),
    *_lost_links("predicted"),
    Result("exact_ber_dl", "constant", "BER by theory, for an uncoded one-antenna link with ideal hardware"),
    Result("noise_floor_dbm", "constant", "Noise of each RX chain after the matched filter"),
    Result("ul_band_noise_floor_dbm", "constant", "The part of it on the UL's subcarriers, if those are not all"),
    *(
        Result(f"path_loss_{name}_db", "mean", f"Path loss {route}, with shadowing and without antenna gains")
        for name, route in _ROUTES.items()
    ),
    *(
        Result(f"line_of_sight_{name}_fraction", "share", f"Drops with line of sight {route}")
        for name, route in _ROUTES.items()
    ),
    Result("resource_fraction_dl", "mean", "The DL's share of the band and the time"),
    Result("resource_fraction_ul", "mean", "The UL's share"),
    Result("formula_si_dbm", "level", "SI into the worst RX chain by the paper's formula"),
    Result("streams_dl", "mean", "DL streams that the design uses"),
    Result("sent_power_dl_dbm", "level", "DL power that the design uses"),
    Result("sent_power_ul_dbm", "level", "UL power that the design uses"),
    Result("infeasible_fraction", "share", "Drops where the design had to back its power off"),
    Result("half_duplex_fraction", "share", "Drops where the design is half duplex"),
    Result("exact_beam_search_fraction", "share", "Drops whose beams are the proven optimum of OP2"),
    Result("all_placements_fraction", "share", "Drops where every placement of the taps was tried"),
]

LINK = [
    _same_traffic("measured", "R_dl / C_dl + R_ul / C_ul, where C is a link's best HD rate with all of the time"),
    Result("ul_noise_rise_db", "mean", "How far full duplex raises node k's noise: its loss of sensitivity"),
    Result("dl_noise_rise_db", "mean", "The same at node q, from the UL's sender or from q's own SI"),
    Result(
        "ul_interferer_noise_rise_db", "mean", "How far interferers and other cells raise node k's noise, with no SI"
    ),
    Result("dl_interferer_noise_rise_db", "mean", "The same at node q"),
    Result("measured_rate_fd_bps_hz", "mean", "Simulated DL plus UL rate", when_absent="undefined"),
    Result("measured_rate_hd_best_bps_hz", "mean", "The same for the best HD", when_absent="undefined"),
    Result(
        "measured_fd_gain_best",
        "rate quotient",
        "The first over the second: the gain in sum rate",
        ("measured_rate_fd_bps_hz", "measured_rate_hd_best_bps_hz"),
    ),
    *_lost_links("measured"),
    *_busy_rates("measured"),
    *_busy_rates("predicted"),
    Result("measured_rate_hd_best_dl_bps_hz", "mean", "The DL's rate in the best HD, with half of the time: C_dl / 2"),
    Result("measured_rate_hd_best_ul_bps_hz", "mean", "The same for the UL"),
    Result("measured_rate_hd_bps_hz", "mean", "HD sum rate through the design's own beams", when_absent="undefined"),
    Result("measured_fd_gain", "rate quotient", "FD over that", ("measured_rate_fd_bps_hz", "measured_rate_hd_bps_hz")),
    Result(
        "ul_desensitisation_db", "mean", "How far node k's own sending lowers the UL's SINR; at least, if it is lost"
    ),
    Result("dl_desensitisation_db", "mean", "The same for node q and the DL, if q is full duplex"),
    Result("dl_residual_si_dbm", "level", "`residual_si_dbm` at node q, if that is full duplex"),
    Result("dl_si_after_digital_dbm", "level", "`si_after_digital_dbm` there"),
    Result("si_after_pa_dbm", "level", "Node k's power, over all its PAs"),
    Result("si_after_beams_dbm", "level", "SI at the worst RX chain, ahead of the taps"),
    Result("residual_si_dbm", "level", "SI at the input of the worst RX chain, behind the taps"),
    Result(
        "si_in_ul_band_dbm", "level", "What the frequency isolation leaves of that in the UL's band, in sub-band FD"
    ),
    Result("si_after_adc_dbm", "level", "SI and converter errors behind the ADC, inside the UL's band"),
    Result("si_after_digital_dbm", "level", "What the digital canceller leaves of that"),
    *(
        Result(f"{stage}_{frame}_dbm", "level", f"`{stage}_dbm` in each drop's {frame} frame")
        for stage in VARYING_STAGES
        for frame in ("median", "worst")
    ),
    Result("tx_in_ul_band_dbm", "level", "Power that node k's PAs put on the UL's subcarriers, in sub-band FD"),
    *(
        Result(
            f"noise_rise_{cause}_db", "mean", f"Rise in the UL's noise from {cause.replace('_', ' ')} alone, by formula"
        )
        for cause in NOISE_RISE_CAUSES
    ),
    Result("adc_samples", "total", "Complex ADC samples in data frames, over node k's chains"),
    Result("adc_clipped_samples", "total", "Those with I or Q clipped"),
    Result("adc_clipped_fraction", "proportion", "Their share", ("adc_clipped_samples", "adc_samples")),
    Result(
        "adc_headroom_db",
        "margin",
        "Their full scale over the strongest chain's mean input, in the worst sampled frame",
    ),
    Result("dl_adc_samples", "total", "The same three at the DL's receiver"),
    Result("dl_adc_clipped_samples", "total", "Those with I or Q clipped"),
    Result("dl_adc_clipped_fraction", "proportion", "Their share", ("dl_adc_clipped_samples", "dl_adc_samples")),
    Result("chain_clipped_fraction", "share", "`adc_clipped_fraction` for each RX chain", axis="rx_chain"),
    Result(
        "chain_clipped_frame_fraction", "share", "Frames with any clipped sample, for each RX chain", axis="rx_chain"
    ),
    Result("papr_db", "mean", "PAPR: the power that 0.1 % of node k's samples exceed, over their mean"),
    Result("tx_evm_db", "level", "EVM of node k's strongest chain, without phase noise"),
    Result("tx_aclr_db", "margin", "Its adjacent-channel leakage ratio, if the sampled band holds the neighbours"),
    Result("simulated_s", "total", "Time on the link's clock"),
    Result("simulated_hd_s", "total", "The same for the run behind the `hd_` results"),
    Result("start_up_s", "total", "Air time for the sounding and for training each kind of slot"),
    Result("start_up_fraction", "quotient", "Its share of all time", ("start_up_s", "simulated_s")),
    Result("retunes", "total", "Retunes after the first tuning"),
    Result("retuning_s", "total", "Air time that they took"),
    Result("retuning_fraction", "quotient", "Its share of all time", ("retuning_s", "simulated_s")),
]


def _over_users(name: str, description: str, axis: str, percents: tuple[int, ...]) -> list[Result]:
    """A result that each user has, with its percentiles over all users of all drops."""
    percentiles = (
        Result(f"{name}_p{percent}", "user percentile", f"Its {percent}th percentile", (name,), level=percent / 100)
        for percent in percents
    )
    return [Result(name, "users", description, axis=axis), *percentiles]


def _cell_gains(source: str) -> list[Result]:
    users = {"": "all users", "_dl": "the DL users", "_ul": "the UL users"}
    return [
        Result(
            f"{source}_cell_gain{end}",
            "geometric mean",
            f"A user's {source} rate over its rate in TDD, for {whom}. A user out of coverage counts as 1",
        )
        for end, whom in users.items()
    ]


def user_rate_results(source: str, link: str) -> list[Result]:
    """The rates of one direction's users, in the cell's own scheme and in TDD. `source` is predicted or measured."""
    return [
        result
        for scheme, words in (("", "under the scheduler"), ("tdd_", "in TDD"))
        for units in ("bps_hz", "bps")
        for result in _over_users(
            f"{source}_user_rate_{scheme}{link}_{units}", f"A user's {source} rate {words}", f"{link}_user", (5,)
        )
    ]


CELL = [
    *_cell_gains("predicted"),
    *_over_users(
        "coupling_loss_db", "A user's loss to node k, less the gain of the sector's antenna", "user", (5, 50, 95)
    ),
    *_over_users("geometry_sir_db", "Geometry SIR: node k over all other base stations", "user", (5, 50, 95)),
    Result("paired_fraction", "mean", "Time in slots that serve a user in each direction"),
    Result("uncovered_user_fraction", "mean", "Users who get under 0.1 bit/s/Hz even in a TDD slot of their own"),
    Result("slot_kinds", "mean", "Kinds of slot that the schedule uses"),
    Result("cell_designs", "mean", "Designs in a drop"),
]
"""What a cell has without waveforms, apart from its users' rates."""
CELL_RUN = _cell_gains("measured")


_ESTIMATES = {"range": "m", "speed": "m_s", "angle": "deg"}
RADAR = [
    Result(
        "radar_equation_snr_db", "power mean", "The first target's SNR in thermal noise, behind the beams and windows"
    ),
    Result("echo_snr_no_si_db", "power mean", "Its SNR by formula in this radar with no SI and no UL"),
    Result("predicted_echo_snr_db", "power mean", "Its SNR by formula in this radar as it is"),
    Result(
        "predicted_sensing_loss_db",
        "power quotient",
        "How far the third lies under the second",
        ("echo_snr_no_si_db", "predicted_echo_snr_db"),
        when_absent="undefined",
    ),
    Result("predicted_detection_ratio", "mean", "Its detection probability at that SNR, with fluctuation and CFAR"),
    Result("map_frames", "mean", "Frames that the map spans. A retune or a step in the power ends it early"),
    Result("range_resolution_m", "constant", "One cell of the map in range, without a window"),
    Result("speed_resolution_m_s", "constant", "The same in speed"),
    *(
        Result(
            f"{estimate}_bound_{units}",
            "rms",
            f"The Cramer-Rao bound on its {estimate}'s error",
            when_absent="undefined",
        )
        for estimate, units in _ESTIMATES.items()
    ),
    *(
        Result(f"sensing_cost_{cause}_db", "mean", f"SNR that it would gain without {words}", when_absent="zero")
        for cause, words in SENSING_CAUSES.items()
        if cause != "thermal_noise"
    ),
    *(
        Result(fraction_name(blindness), "mean", f"Drops in which it {spot.statement}", when_absent="zero")
        for blindness, spot in BLIND_SPOTS.items()
    ),
]
"""What a radar has without waveforms."""
RADAR_RUN = [
    Result("echo_peak_db", "power mean", "The map at the first target's place over its noise, with that noise in it"),
    Result("echo_snr_db", "power mean", "The same without that noise. Undefined if the noise could explain it"),
    Result(
        "sensing_loss_db",
        "power quotient",
        "How far that lies under `echo_snr_no_si_db`",
        ("echo_snr_no_si_db", "echo_snr_db"),
        when_absent="undefined",
    ),
    Result("detection_ratio", "share", "Drops with a detection within one cell of the first target"),
    *(
        Result(
            f"{estimate}_error_{units}",
            "rms",
            f"The error in its {estimate}, over those drops",
            when_absent="undefined",
        )
        for estimate, units in _ESTIMATES.items()
    ),
    Result("target_peak_db", "power mean", "`echo_peak_db` for each target", axis="target"),
    Result("target_snr_db", "power mean", "`echo_snr_db` for each target", axis="target"),
    Result("target_detection_ratio", "share", "`detection_ratio` for each target", axis="target"),
    Result("tested_cells", "total", "Points of the map that were tested, outside the targets' main lobes"),
    Result("false_alarms", "total", "Those that passed the detector"),
    Result("false_alarm_ratio", "proportion", "Their share", ("false_alarms", "tested_cells")),
]


def direction_results(link: str) -> list[Result]:
    """The results of one direction. `link` is dl or ul; or hd_dl or hd_ul, for HD through the design's own beams."""
    simulated = "simulated_hd_s" if link.startswith("hd") else "simulated_s"
    streams = f"{link.removeprefix('hd_')}_stream"
    histogram = f"latency_counts_{link}"
    results = [
        Result(
            f"measured_rate_{link}_bps_hz",
            "mean",
            "Sum over streams of log2(1 + SINR), from the received symbols",
            when_absent="undefined",
        ),
        Result(
            f"sinr_{link}_db",
            "mean",
            "SINR of each stream, over the drops that use it",
            axis=streams,
            when_absent="undefined",
        ),
        Result(f"evm_{link}_db", "mean", "Error of each stream's received symbols", axis=streams),
        Result(f"bits_{link}", "total", "Information bits in first attempts"),
        Result(f"bit_errors_{link}", "total", "Those that were wrong after decoding"),
        Result(
            f"ber_{link}",
            "proportion",
            "Bit error ratio of first attempts, as without HARQ",
            (f"bit_errors_{link}", f"bits_{link}"),
            level=0.5,
        ),
        Result(f"blocks_{link}", "total", "Blocks in first attempts"),
        Result(f"block_errors_{link}", "total", "Those that were lost"),
        Result(f"bler_{link}", "proportion", "The same for blocks", (f"block_errors_{link}", f"blocks_{link}")),
        Result(f"retransmissions_{link}", "total", "HARQ retransmissions of blocks"),
        Result(f"delivered_bits_{link}", "total", "Bits of the blocks, or of the packets, that arrived whole"),
        Result(f"goodput_{link}_bps", "quotient", "Those bits over all time", (f"delivered_bits_{link}", simulated)),
        Result(f"outage_{link}_s", "total", "Time in frames that delivered no block"),
        Result(f"outage_fraction_{link}", "quotient", "Its share of all time", (f"outage_{link}_s", simulated)),
        Result(f"packets_offered_{link}", "total", "Packets that arrived at the sender"),
        Result(f"packets_delivered_{link}", "total", "Those delivered"),
        Result(f"packets_dropped_{link}", "total", "Those that met a full queue, or ran out of retries"),
        Result(f"packets_queued_{link}", "total", "Those still waiting at the end"),
        Result(
            f"packet_loss_{link}",
            "proportion",
            "Dropped over offered",
            (f"packets_dropped_{link}", f"packets_offered_{link}"),
            pooled=True,
        ),
        Result(f"latency_sum_{link}_s", "total", "Time from arrival to decoding, summed over delivered packets"),
        Result(
            f"latency_mean_{link}_s", "quotient", "Its mean", (f"latency_sum_{link}_s", f"packets_delivered_{link}")
        ),
        Result(histogram, "histogram", "Packets in each bin of latency; in `drops` only", axis="latency_s"),
        *(
            Result(
                f"latency_p{level}_{link}_s", "percentile", f"Its {level}th percentile", (histogram,), level=level / 100
            )
            for level in (50, 95, 99)
        ),
    ]
    return [result for result in results if result.axis != streams or not link.startswith("hd")]


def explanation_results(link: str) -> list[Result]:
    """The results that explain one direction's rate and BER."""
    caps = {"thermal_noise": ", up to that of 3 dB more SINR"}
    return [
        Result(f"semi_analytic_ber_{link}", "mean", "BER with the thermal noise integrated exactly"),
        Result(f"semi_analytic_variance_{link}", "mean", "A bound on its variance in one drop, from its symbols"),
        Result(
            f"semi_analytic_gain_error_{link}", "mean", "The share by which the receiver's gain for noise is not linear"
        ),
        Result(f"semi_analytic_rounding_{link}", "mean", "The ADC's quantisation error over the noise of one sample"),
        Result(
            f"{link}_adc_underrange_fraction", "share", "Drops where the input of the link's ADCs stays under one step"
        ),
        Result(
            f"explained_rate_{link}_bps_hz", "mean", "The prediction, with the clipping and the SI that were metered"
        ),
        *(
            Result(
                f"{link}_cost_{cause}_bps_hz",
                "mean",
                f"Rate that would be gained without {words}{caps.get(cause, '')}",
                when_absent="zero",
            )
            for cause, words in CAUSES.items()
        ),
    ]


RESULTS = {
    result.name: result
    for results in (
        CELL_RUN,
        CELL,
        *(user_rate_results(source, link) for source in ("measured", "predicted") for link in ("dl", "ul")),
        DESIGN,
        direction_results("dl"),
        direction_results("ul"),
        LINK,
        RADAR_RUN,
        RADAR,
        *map(explanation_results, ("dl", "ul")),
        *map(direction_results, ("hd_dl", "hd_ul")),
    )
    for result in results
}
STORED = {name for name, result in RESULTS.items() if not result.parts or name.startswith(("ber_", "bler_"))}
"""What a drop itself reports. The rest follows from these."""
