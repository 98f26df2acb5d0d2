"""Coordinate ascent over TX beams, RX beams and tap placements, on a quick estimate of the sum rate."""

from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Flags, Integers, Real
from linksim.cancellation.analog_canceller import round_weights
from linksim.compiled import kernel
from linksim.design.methods.favoured_chains import favoured_chains
from linksim.design.methods.half_duplex import best_beam_indices
from linksim.design.methods.paper import paper_beams
from linksim.design.methods.sum_rate_estimate import SearchLevels, SiByBeam, Workspace, estimate_sum_rate, new_workspace
from linksim.design.precoders.water_filling import uplink_precoder, whiten_downlink
from linksim.design.problem import DesignProblem
from linksim.design.taps.placement import candidate_placements
from linksim.noise_budget.link_model import SiSurvival

_MAX_PASSES = 6


def si_by_beam(problem: DesignProblem, coherent: Complex, delayed_power: Real) -> SiByBeam:
    """Each beam pair's `coherent` SI without a tap, and with one that is set as near to its negative as it can be."""
    weights = round_weights(-coherent, problem.canceller, problem.canceller.delays_ns[0] * 1e-9, problem.carrier_hz)
    return SiByBeam(coherent, coherent + weights, delayed_power)


class Candidate(NamedTuple):
    """A local optimum of the search, with its estimated sum rate."""

    rate: float
    rx_indices: Integers
    tx_indices: Integers
    placement: Integers
    shielded: Flags


@kernel
def _ascend(
    downlink: Complex,
    uplink: Complex,
    si: SiByBeam,
    levels: SearchLevels,
    rx: Integers,
    tx: Integers,
    masks: Flags,
    placement: int,
    shielded: Flags,
    work: Workspace,
) -> tuple[float, int]:
    """Improve `rx` and `tx` in place. Returns the estimate and the index of the placement."""
    best = 0.0
    for _ in range(_MAX_PASSES):
        before = best
        for coordinate in range(tx.size + rx.size):
            is_tx = coordinate < tx.size
            indices, chain = (tx, coordinate) if is_tx else (rx, coordinate - tx.size)
            best_beam = indices[chain]
            for beam in range(downlink.shape[2] if is_tx else uplink.shape[1]):
                indices[chain] = beam
                value = estimate_sum_rate(downlink, uplink, si, levels, rx, tx, masks[placement], shielded, work)
                if value > best:
                    best = value
                    best_beam = beam
            indices[chain] = best_beam
        for trial in range(len(masks)):
            value = estimate_sum_rate(downlink, uplink, si, levels, rx, tx, masks[trial], shielded, work)
            if value > best:
                best = value
                placement = trial
        if best <= before:
            break
    return best, placement


def _links_over_noise(
    problem: DesignProblem, ul_precoder: Complex, beam_noise_mw: Real | float
) -> tuple[Complex, Complex]:
    """The DL and the UL by beam, at full power and in units of their receivers' noise."""
    dl_by_beam = problem.channels.dl_by_beam
    ul_by_beam = problem.channels.ul_by_beam
    whitened = whiten_downlink(problem, dl_by_beam.reshape(len(dl_by_beam), -1), ul_precoder)
    downlink = np.ascontiguousarray(whitened.reshape(dl_by_beam.shape) * np.sqrt(problem.dl_power_mw))
    ul_snr_per_antenna = problem.ul_power_mw / (problem.noise_mw + beam_noise_mw) / ul_by_beam.shape[2]
    return downlink, ul_by_beam * np.sqrt(ul_snr_per_antenna)


def _tap_masks(placements: Integers, rx_chains: int, tx_chains: int) -> Flags:
    """For each placement, which pairs of RX and TX chain have a tap."""
    masks = np.zeros((len(placements), rx_chains * tx_chains), bool)
    masks[np.arange(len(placements))[:, None], placements] = True
    return masks.reshape(-1, rx_chains, tx_chains)


def _starting_points(masks: Flags, chains: Integers) -> list[tuple[int, int, tuple[bool, ...]]]:
    """Where searches begin: the number of a set of beams, a placement, and the RX chains that are shielded.

    Each gives one of these RX `chains` as many taps as it can take, and shields that chain, the others, all or none.
    """
    trials = set()
    for chain in chains:
        is_own = np.arange(masks.shape[1]) == chain
        placement = int(np.argmax(masks[:, chain].sum(axis=1)))
        for shielded in (is_own, ~is_own, np.ones_like(is_own), np.zeros_like(is_own)):
            trials.add((0, placement, tuple(shielded)))
        trials.add((1, placement, tuple(is_own)))
    return sorted(trials)


def search_beams(
    problem: DesignProblem, si: SiByBeam, limit_mw: float, survival: SiSurvival, beam_noise_mw: Real | float = 0.0
) -> list[Candidate]:
    """Local optima from several starts, best first. `beam_noise_mw` adds to the floor of each (RX chain, beam, 1)."""
    starts = [best_beam_indices(problem), paper_beams(problem.channels)[:2]]
    _, uplink_matrix, si_matrix = problem.channels.select(*starts[0])
    downlink, uplink = _links_over_noise(problem, uplink_precoder(problem, uplink_matrix), beam_noise_mw)
    over_noise = problem.dl_power_mw / problem.noise_mw, limit_mw / problem.noise_mw
    levels = SearchLevels(*map(float, (*over_noise, *survival, *problem.objective.relative_weights)))
    placements, _ = candidate_placements(si_matrix, min(problem.canceller.taps, si_matrix.size))
    masks = _tap_masks(placements, *si_matrix.shape)
    work = new_workspace(len(downlink), *si_matrix.shape)

    found = []
    for start, placement, shield in _starting_points(
        masks, favoured_chains(np.sum(np.abs(uplink_matrix) ** 2, axis=1))
    ):
        rx, tx = (indices.copy() for indices in starts[start])
        shielded = np.array(shield)
        value, placement = _ascend(downlink, uplink, si, levels, rx, tx, masks, placement, shielded, work)
        found.append(Candidate(float(np.log2(max(value, 1.0))), rx, tx, placements[placement], shielded))
    return sorted(found, key=lambda candidate: -candidate.rate)
