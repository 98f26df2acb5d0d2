"""The ranking of the wideband design's candidates: families of precoders for each setting of beams and taps."""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Integers, Real
from linksim.design.methods.favoured_chains import favoured_chains
from linksim.design.precoders.refinement import refined_precoder
from linksim.design.precoders.si_limited import chain_loads, limited_precoders
from linksim.design.precoders.water_filling import active_streams, uplink_precoder, with_idle_streams
from linksim.design.problem import Design, DesignProblem
from linksim.design.wideband_rates import BeamsAndTaps, candidate_paths, predicted_rates
from linksim.dsp.matrices import hermitian, powers_of
from linksim.dsp.units import from_db
from linksim.noise_budget.chain_paths import ChainPaths
from linksim.noise_budget.link_model import LinkModel
from linksim.noise_budget.receiver_models import WhiteNoiseReceiverModel

_ITERATIONS = 8
_SHIELDED_ALONE = 1
_MAX_GAINS_PER_BATCH = 2_000_000
"""With many chains and paths, the channels of all candidates together would take gigabytes."""


class PrecoderFamily(NamedTuple):
    """A family of precoders: every combination of these."""

    streams: tuple[int, ...]
    si_penalties_db: tuple[float, ...]
    """How hard the precoder steers away from the SI, against what the SI's surviving share calls for."""
    powers_db: tuple[float, ...]


def band_response(link: LinkModel, paths: ChainPaths) -> Complex:
    """A link's channel at a few frequencies across its band."""
    return WhiteNoiseReceiverModel(link, paths).wanted_response()


def dl_grams_of(problem: DesignProblem, downlink: ChainPaths) -> Complex:
    """H^H H, averaged over the band, at full power and in units of the noise."""
    response = band_response(problem.hardware.outgoing, downlink)
    return np.mean(hermitian(response) @ response, axis=1) * (problem.dl_power_mw / problem.dl_noise_mw)


def _si_grams(problem: DesignProblem, si: ChainPaths) -> Complex:
    """For each RX chain, the matrix R for which a precoder W brings it the power tr(W^H R W)."""
    correlation = problem.hardware.band.correlation(si.delays_s, si.delays_s)
    return np.einsum("pq,bpra,bqrc->brac", correlation, si.gains.conj(), si.gains, optimize=True)


class Ranking:
    """Scores precoders for a list of beam and tap settings."""

    def __init__(
        self, problem: DesignProblem, settings: list[BeamsAndTaps], limit_mw: float, surviving_share: float
    ) -> None:
        self._problem = problem
        self._settings = settings
        self._surviving_share = surviving_share
        paths = candidate_paths(problem, settings)
        self._paths = paths
        uplink = band_response(problem.hardware.incoming, paths.uplink)
        at_carrier = (problem.channels.uplink.effective_channel(rx_beams).at_carrier for rx_beams, _, _ in settings)
        ul_precoders = (uplink_precoder(problem, matrix) for matrix in at_carrier)
        self._ul_precoders = np.array([with_idle_streams(precoder, problem.ul_streams) for precoder in ul_precoders])
        # The UL may take at most half of the ADC's range.
        ul_mw = np.mean(np.sum(np.abs(uplink @ self._ul_precoders[:, None]) ** 2, axis=-1), axis=1)
        ul_scale = np.minimum(1, limit_mw / 2 / np.maximum(ul_mw.max(axis=1), 1e-100))
        self._ul_precoders *= np.sqrt(ul_scale)[:, None, None]
        self._si_limits_mw = limit_mw - ul_scale[:, None] * ul_mw
        self._si_grams = _si_grams(problem, paths.si)
        if paths.clutter is not None:
            self._si_grams += _si_grams(problem, paths.clutter)
        self._dl_grams = dl_grams_of(problem, paths.downlink)

    def _shields(self, setting: int, options: PrecoderFamily) -> list[Real]:
        """Weights on the SI into each RX chain: on none, on one of those that have least of it, or on all."""
        si_powers = powers_of(self._si_grams[setting]).sum(axis=1)
        alone = np.eye(len(si_powers))[favoured_chains(-si_powers, _SHIELDED_ALONE)]
        patterns = np.unique(np.vstack([alone, np.ones(len(si_powers))]), axis=0)
        penalised = [from_db(penalty_db) * pattern for penalty_db in options.si_penalties_db for pattern in patterns]
        return [np.zeros(len(si_powers)), *penalised]

    def _precoders(self, indices: Integers, options: PrecoderFamily) -> tuple[Integers, Complex]:
        problem = self._problem
        candidates = (
            (setting, streams, shield)
            for setting in indices
            for streams, shield in itertools.product(options.streams, self._shields(setting, options))
        )
        owner, streams, shield = (np.array(column) for column in zip(*candidates))
        snr = problem.dl_power_mw / problem.noise_mw
        price = np.sum(shield[:, :, None, None] * self._si_grams[owner], axis=1) * snr * self._surviving_share
        si_grams = self._si_grams[owner] * (problem.dl_power_mw / self._si_limits_mw[owner])[:, :, None, None]
        unit = limited_precoders(self._dl_grams[owner], si_grams, streams, lambda _: price, _ITERATIONS)
        amplitudes = np.sqrt(problem.dl_power_mw * from_db(np.array(options.powers_db)))[:, None, None, None]
        precoders = amplitudes * unit[..., : problem.dl_streams]
        return np.tile(owner, len(amplitudes)), precoders.reshape(-1, *precoders.shape[2:])

    def score(self, owner: Integers, precoders: Complex) -> Real:
        """The objective's predicted values; minus infinity where the ADC's range is passed."""
        batches = math.ceil(len(owner) * self._paths.gains_per_candidate / _MAX_GAINS_PER_BATCH)
        pieces = (np.array_split(array, min(batches, len(owner))) for array in (owner, precoders))
        return np.concatenate([self._score_batch(*batch) for batch in zip(*pieces)])

    def _score_batch(self, owner: Integers, precoders: Complex) -> Real:
        settings = owner[:1] if np.all(owner == owner[0]) else owner
        paths = self._paths.of(settings)
        both = predicted_rates(self._problem, paths, precoders, self._ul_precoders[settings])
        fits = np.all(chain_loads(self._si_grams[owner], precoders).sum(axis=2) <= self._si_limits_mw[owner], axis=1)
        return np.where(fits, self._problem.objective.value(*both), -np.inf)

    def refined(self, setting: int, design: Design) -> tuple[float, Design]:
        """A design of the numbered `setting` with a better precoder, and its value."""
        problem = self._problem

        def feasible(precoders: Complex) -> Complex:
            si_loads = chain_loads(self._si_grams[setting, None], precoders).sum(axis=2) / self._si_limits_mw[setting]
            power_loads = np.sum(np.abs(precoders) ** 2, axis=(1, 2)) / problem.dl_power_mw
            loads = np.maximum(np.maximum(si_loads.max(axis=1) * (1 + 1e-6), power_loads), 1)
            return precoders / np.sqrt(loads)[:, None, None]

        value, precoder = refined_precoder(
            design.dl_precoder, feasible, lambda precoders: self.score(np.full(len(precoders), setting), precoders)
        )
        return value, replace(design, dl_precoder=precoder, backed_off=problem.is_backed_off(precoder))

    def rank(self, indices: Integers, options: PrecoderFamily) -> tuple[Integers, tuple[float, Design]]:
        """The settings from best to worst, and the best value with its design."""
        owner, precoders = self._precoders(indices, options)
        rates = self.score(owner, precoders)
        order = np.argsort(-rates)
        best = owner[order[0]]
        precoder = precoders[order[0]]
        rx_beams, tx_beams, taps = self._settings[best]
        design = Design(
            tx_beams,
            rx_beams,
            taps,
            active_streams(precoder),
            active_streams(self._ul_precoders[best]),
            backed_off=self._problem.is_backed_off(precoder),
        )
        return np.array(list(dict.fromkeys(owner[order]))), (float(rates[order[0]]), design)
