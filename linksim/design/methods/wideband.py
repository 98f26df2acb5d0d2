"""A design for what the waveforms will meet: delayed SI, noisy transmitters and the ADC's range.

A joint search proposes beams, taps are routed across the band for each proposal, and the prediction then ranks
families of precoders that keep the ADC from clipping.
"""

import functools
from dataclasses import replace

import numpy as np

from linksim.arrays import Complex, Integers, Real
from linksim.cancellation.analog_canceller import CancellerTaps
from linksim.channel.paths import Channel
from linksim.design.beams.free_beams import Beams, SiCost, band_modes, free_beams
from linksim.design.methods.favoured_chains import favoured_chains
from linksim.design.methods.half_duplex import best_half_duplex_design
from linksim.design.methods.joint_search import Candidate, search_beams, si_by_beam
from linksim.design.methods.paper import paper_design
from linksim.design.methods.power_control import with_power_control
from linksim.design.methods.sum_rate_estimate import SiByBeam
from linksim.design.methods.wideband_ranking import PrecoderFamily, Ranking, band_response, dl_grams_of
from linksim.design.precoders.refinement import refined_precoder
from linksim.design.precoders.water_filling import active_streams, water_fill, with_idle_streams
from linksim.design.problem import Channels, Design, DesignProblem
from linksim.design.taps.routing import route_taps
from linksim.design.wideband_rates import BeamsAndTaps, candidate_paths, interference_free_dl_rates, predicted_rates_of
from linksim.dsp.units import from_db
from linksim.noise_budget.link_model import SiSurvival

HEADROOM_DB = 10.0
"""Mean ADC input under full scale. A Gaussian signal then clips in 1.6e-5 of its samples."""

_P1DB_UNDER_IIP3_DB = 9.6
_MAX_BEAMS = 64
_BEAM_SETS = 4
_FINALISTS = 3
_SI_RESIDUALS = (0.002, 0.015, 0.1, 0.5)
"""The shares of the SI's power that successive searches for free beams assume to get past the taps."""
_SAME_TRAFFIC_SI_RESIDUALS = (0.002, 0.015, 0.05, 0.15, 0.4, 1.0, 3.0)
"""A weak UL is worth more beams to choose from, and more cautious ones."""
_UNLIMITED_MW = 1e30
_POWERS_DB = (0.0, -1.5, -3.0, -6.0, -10.0, -16.0)


def _input_limit_mw(problem: DesignProblem, filter_gain: float = 1.0) -> float:
    """The most signal that an RX chain takes: the ADC's range at its lowest gain, and the LNA short of compression.

    `filter_gain` is the share of that signal's power which passes the anti-alias filter.
    """
    receive = problem.hardware.incoming.receiver.receive
    limit_mw = _UNLIMITED_MW
    if receive.adc.bits is not None:
        limit_mw = float(receive.full_scale_mw(np.array(_UNLIMITED_MW))) * from_db(-HEADROOM_DB) / filter_gain
    if receive.amplifier.iip3_dbm is not None:
        limit_mw = min(limit_mw, from_db(receive.amplifier.iip3_dbm - _P1DB_UNDER_IIP3_DB - HEADROOM_DB))
    if receive.lna.saturation_dbm is not None:
        limit_mw = min(limit_mw, from_db(receive.lna.saturation_dbm - HEADROOM_DB))
    return max(limit_mw - problem.noise_mw * problem.hardware.band.oversampling, 0.01 * limit_mw)


def _with_strongest_beams(channels: Channels) -> Channels:
    """A large codebook's weak beams never win here, and searching them would take most of the time."""

    def strongest(codebook: Complex, by_beam: Complex, other_axes: tuple[int, int]) -> Complex:
        return codebook[np.sort(np.argsort(-np.sum(np.abs(by_beam) ** 2, axis=other_axes))[:_MAX_BEAMS])]

    if max(len(channels.tx_codebook), len(channels.rx_codebook)) <= _MAX_BEAMS:
        return channels
    return channels.cached(
        "strongest beams",
        lambda: replace(
            channels,
            tx_codebook=strongest(channels.tx_codebook, channels.dl_by_beam, (0, 1)),
            rx_codebook=strongest(channels.rx_codebook, channels.ul_by_beam, (0, 2)),
        ),
    )


def _split_si(problem: DesignProblem) -> SiByBeam:
    """Each beam pair's SI: its projection on a tap at the first fixed delay, and the power orthogonal to that."""
    channels = problem.channels
    band = problem.hardware.band
    paths = channels.self_interference
    tap_overlaps = band.correlation(np.array([problem.canceller.delays_ns[0] * 1e-9]), paths.delays_s)
    mixtures = np.concatenate([np.tensordot(tap_overlaps, paths.gains, 1), band_modes(paths, band)])
    coherent, *modes = channels.through_tx_beams(channels.through_rx_beams(mixtures))
    total = sum(mode.real**2 + mode.imag**2 for mode in modes)
    return si_by_beam(problem, coherent.copy(), np.maximum(total - np.abs(coherent) ** 2, 0))


def _beam_noise_mw(problem: DesignProblem) -> Real | float:
    """What each RX beam picks up of the noise of the TX antennas' PAs, shaped (RX chains, beams, 1)."""
    channels = problem.channels
    ratio = problem.hardware.outgoing.sender.transmit.antenna_noise_ratio
    if not ratio:
        return 0.0
    modes = channels.through_rx_beams(band_modes(channels.self_interference, problem.hardware.band))
    return ratio * problem.dl_power_mw * np.sum(np.abs(modes) ** 2, axis=0).mean(axis=-1, keepdims=True)


def _free_proposals(problem: DesignProblem, limit_mw: float, survival: SiSurvival) -> list[Beams]:
    """Free beams by continuation: from those of half duplex, through a rising cost of SI."""
    half = best_half_duplex_design(problem)
    receive = problem.hardware.incoming.receiver.receive
    limit = limit_mw / problem.noise_mw
    floor = problem.noise_mw
    # The ADC's errors and the LNA's distortion, at the most that they are allowed to take in.
    errors = receive.errors(np.array([limit_mw]), problem.hardware.band)
    cubic = max(1.0, float(errors.get("lna_distortion", np.zeros(1))[0]) / floor) / limit**3
    steered = max(survival.linear + survival.errors, survival.delayed * 0.01, 1e-10)
    # A high cost from the start would drive the beams into the nearest null, so each search goes on from the last.
    found = [(half.rx_beams, half.tx_beams)]
    for residual in _SI_RESIDUALS if problem.objective.is_sum_rate else _SAME_TRAFFIC_SI_RESIDUALS:
        cost = SiCost(steered * residual + survival.untapped_errors, cubic * residual**3)
        found.append(free_beams(problem, found[-1], cost))
    return found[1:]


def _best_distinct_beams(candidates: list[Candidate], count: int) -> list[Candidate]:
    """The best candidate for each choice of beams, from a list that has the best first."""
    by_beams = {(found.rx_indices.tobytes(), found.tx_indices.tobytes()): found for found in reversed(candidates)}
    return sorted(by_beams.values(), key=lambda candidate: -candidate.rate)[:count]


def _tap_choices(problem: DesignProblem, si: Channel, uplink: Channel, placement: Integers) -> list[CancellerTaps]:
    """Taps that are routed for all chain pairs alike, for those of the `placement`, and for single RX chains."""
    shape = si.gains.shape[1:]
    placed = np.isin(np.arange(shape[0] * shape[1]), placement).reshape(shape)
    chains = favoured_chains(np.sum(np.abs(uplink.gains) ** 2, axis=(0, 2)))
    rows = np.eye(shape[0])[chains, :, None] * np.ones(shape)
    favourites = (np.zeros(shape), placed.astype(float), *rows)
    choices = [route_taps(problem, si, 1 + 1e4 * favoured) for favoured in favourites]
    if problem.canceller.noise_dbc is not None:
        # A noisy tap may add more than it is worth.
        choices.append(CancellerTaps.none())
    return choices


def _propose(problem: DesignProblem, limit_mw: float) -> tuple[list[BeamsAndTaps], float]:
    """Beams with routed taps, and the largest share of the SI that survives the receiver."""
    narrowed = replace(problem, channels=_with_strongest_beams(problem.channels))
    channels = narrowed.channels
    key = ("wideband si", problem.canceller, problem.carrier_hz, problem.hardware.band)
    si = channels.cached(key, lambda: _split_si(narrowed))
    typical_delay_s = float(np.mean(channels.self_interference.delays_s))
    survival = problem.hardware.si_survival(channels.tx_chains, problem.dl_power_mw, typical_delay_s)

    candidates = search_beams(narrowed, si, limit_mw, survival, _beam_noise_mw(narrowed))
    proposals = [
        (channels.rx_codebook[found.rx_indices], channels.tx_codebook[found.tx_indices], found.placement)
        for found in _best_distinct_beams(candidates, 1 if problem.free_beams else _BEAM_SETS)
    ]
    if problem.free_beams:
        proposals += [(*beams, np.zeros(0, int)) for beams in _free_proposals(problem, limit_mw, survival)]

    settings = {}
    for rx_beams, tx_beams, placement in proposals:
        _, uplink, effective_si = channels.effective_channels(rx_beams, tx_beams)
        for taps in _tap_choices(problem, effective_si, uplink, placement):
            settings[rx_beams.tobytes(), tx_beams.tobytes(), np.sort(taps.weights).tobytes()] = rx_beams, tx_beams, taps
    return list(settings.values()), max(*survival, 1e-12)


def _stream_counts(problem: DesignProblem) -> tuple[int, ...]:
    return tuple(range(problem.dl_streams, max(problem.dl_streams - 3, 0), -1))


def wideband_half_duplex_design(problem: DesignProblem) -> Design:
    """Half duplex with the same freedom: precoders for the whole band, and fewer streams or less power if it pays."""
    design = best_half_duplex_design(problem)
    paths = candidate_paths(problem, [(design.rx_beams, design.tx_beams, design.taps)])
    arriving = band_response(problem.hardware.incoming, paths.uplink) @ design.ul_precoder
    ul_mw = np.mean(np.sum(np.abs(arriving) ** 2, axis=-1), axis=1).max()
    ul_precoder = design.ul_precoder * np.sqrt(min(1, _input_limit_mw(problem) / max(ul_mw, 1e-100)))
    gains, directions = (
        part[..., ::-1][..., : problem.dl_streams] for part in np.linalg.eigh(dl_grams_of(problem, paths.downlink)[0])
    )
    allowed = np.arange(problem.dl_streams) < np.array(_stream_counts(problem))[:, None]
    shapes = directions * np.sqrt(problem.dl_power_mw * water_fill(np.maximum(gains, 0) * allowed, 1.0))[:, None]
    narrowband = with_idle_streams(design.dl_precoder, problem.dl_streams)
    amplitudes = np.sqrt(from_db(np.array(_POWERS_DB)))[:, None, None, None]
    precoders = (amplitudes * np.concatenate([narrowband[None], shapes])).reshape(-1, *narrowband.shape)
    rates = interference_free_dl_rates(problem, paths.downlink, precoders)
    return replace(design, dl_precoder=active_streams(precoders[np.argmax(rates)]), ul_precoder=ul_precoder)


def refined_half_duplex_design(problem: DesignProblem) -> Design:
    """The `wideband_half_duplex_design`, with the gradient ascent that `same-traffic` gives full duplex's precoder."""
    design = wideband_half_duplex_design(problem)
    paths = candidate_paths(problem, [(design.rx_beams, design.tx_beams, design.taps)])

    def feasible(precoders: Complex) -> Complex:
        loads = np.sum(np.abs(precoders) ** 2, axis=(1, 2), keepdims=True) / problem.dl_power_mw
        return precoders / np.sqrt(np.maximum(loads, 1))

    dl_rates = functools.partial(interference_free_dl_rates, problem, paths.downlink)
    return replace(design, dl_precoder=refined_precoder(design.dl_precoder, feasible, dl_rates)[1])


def _best_of_search(problem: DesignProblem) -> Design:
    hardware = problem.hardware
    limit_mw = _input_limit_mw(problem, hardware.incoming.spectral_moment_at_adc(hardware.outgoing.spectrum))
    settings, surviving_share = _propose(problem, limit_mw)
    paper = paper_design(problem)
    ranking = Ranking(problem, [*settings, (paper.rx_beams, paper.tx_beams, paper.taps)], limit_mw, surviving_share)
    order, coarse = ranking.rank(
        np.arange(len(settings) + 1), PrecoderFamily((problem.dl_streams,), (0.0,), (0.0, -6.0))
    )
    fine_order, fine = ranking.rank(
        order[:_FINALISTS], PrecoderFamily(_stream_counts(problem), (-10.0, 0.0), _POWERS_DB)
    )
    paper_rate = ranking.score(np.array([len(settings)]), paper.dl_precoder[None])[0]
    finalists = [coarse, fine, (paper_rate, paper)]
    if not problem.objective.is_sum_rate:
        finalists.append(ranking.refined(fine_order[0], fine[1]))
    return max(finalists, key=lambda finalist: finalist[0])[1]


def wideband_design(problem: DesignProblem) -> Design:
    """The full-duplex design with the objective's best predicted value that does not clip."""
    return with_power_control(problem, _best_of_search, predicted_rates_of)
