"""Beams, taps and precoder for a weighted sum of the DL and UL rates, under the paper's constraints C1 to C4."""

import numpy as np

from linksim.arrays import Complex
from linksim.design.methods.joint_search import Candidate, search_beams, si_by_beam
from linksim.design.methods.paper import paper_design
from linksim.design.methods.power_control import with_power_control
from linksim.design.narrowband_rates import formula_rates, log_det_rate
from linksim.design.precoders.si_limited import limited_precoders
from linksim.design.precoders.water_filling import (
    active_streams,
    uplink_precoder,
    whiten,
    whiten_downlink,
    with_idle_streams,
)
from linksim.design.problem import Design, DesignProblem
from linksim.design.taps.placement import candidate_placements, place
from linksim.dsp.matrices import hermitian
from linksim.noise_budget.link_model import SiSurvival

_FINALISTS = 8
_ITERATIONS = 32


def _refine(problem: DesignProblem, candidates: list[Candidate]) -> Design:
    """Solve each candidate's SI-limited precoder, and return the design with the highest objective."""
    channels = problem.channels
    objective = problem.objective
    gain = np.sqrt(problem.dl_power_mw)
    downlinks, uplinks, sis = zip(*(channels.select(found.rx_indices, found.tx_indices) for found in candidates))
    ul_precoders = [uplink_precoder(problem, uplink) for uplink in uplinks]
    arriving = [uplink @ precoder for uplink, precoder in zip(uplinks, ul_precoders)]
    whitened = [whiten_downlink(problem, downlink, precoder) for downlink, precoder in zip(downlinks, ul_precoders)]
    residuals = [place(problem, si, found.placement[None]).residuals[0] for si, found in zip(sis, candidates)]
    ul = np.array([with_idle_streams(signal, problem.ul_streams) for signal in arriving]) / np.sqrt(problem.noise_mw)
    dl = gain * np.array(whitened)
    residual = gain / np.sqrt(problem.noise_mw) * np.array(residuals)
    shielded = np.array([candidate.shielded for candidate in candidates])

    def uplink_price(precoders: Complex | None) -> Complex:
        """Successive convex approximation: the UL rate is convex in the DL covariance, so its tangent bounds it."""
        if precoders is None:
            return hermitian(residual) @ (shielded[:, :, None] * residual)
        # R^H (N^-1 - (N + g g^H)^-1) R, as a product that stays positive under rounding
        both = whiten(np.concatenate([ul, residual], axis=2), residual @ precoders, 1.0)
        signal, si = np.split(both, [problem.ul_streams], axis=2)
        overlap = hermitian(si) @ signal
        inner = np.eye(problem.ul_streams) + hermitian(signal) @ signal
        return objective.ul_weight / objective.dl_weight * overlap @ np.linalg.solve(inner, hermitian(overlap))

    si_grams = residual.conj()[..., :, None] * residual[..., None, :] * (problem.noise_mw / problem.si_limit_mw)
    streams = np.full(len(candidates), problem.dl_streams)
    precoders = limited_precoders(hermitian(dl) @ dl, si_grams, streams, uplink_price, _ITERATIONS)
    best = np.argmax(objective.value(log_det_rate(dl @ precoders), log_det_rate(ul, [residual @ precoders])))
    chosen = candidates[best]
    return Design(
        tx_beams=channels.tx_codebook[chosen.tx_indices],
        rx_beams=channels.rx_codebook[chosen.rx_indices],
        taps=problem.taps_for(*np.divmod(chosen.placement, channels.tx_chains), -sis[best].take(chosen.placement)),
        dl_precoder=active_streams(gain * precoders[best]),
        ul_precoder=ul_precoders[best],
        backed_off=problem.is_backed_off(gain * precoders[best]),
        all_placements_tried=candidate_placements(sis[best], len(chosen.placement))[1],
    )


def _best_of_search(problem: DesignProblem) -> Design:
    """The best of a joint search. The paper's design is one of the candidates, so the result is never below it."""
    channels = problem.channels
    si = channels.cached(
        ("narrowband si", problem.canceller.model_copy(update={"taps": 0}), problem.carrier_hz),
        lambda: si_by_beam(problem, channels.si_by_beam, np.zeros(channels.si_by_beam.shape)),
    )
    candidates = search_beams(problem, si, problem.si_limit_mw, SiSurvival(linear=1.0, delayed=0.0, errors=0.0))
    designs = (_refine(problem, candidates[:_FINALISTS]), paper_design(problem))
    rates = (formula_rates(problem, design, design.dl_precoder, design.ul_precoder) for design in designs)
    return designs[np.argmax([problem.objective.value(*both) for both in rates])]


def sum_rate_design(problem: DesignProblem) -> Design:
    """A local optimum of the paper's problem OP, with the two rates weighted by the objective."""
    return with_power_control(problem, _best_of_search, formula_rates)
