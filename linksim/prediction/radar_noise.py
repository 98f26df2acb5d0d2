"""The noise budget of a range-Doppler map."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Real
from linksim.cancellation.uplink_reconstruction import PHASE_SYMBOLS
from linksim.channel.node_pair import NodePair
from linksim.design.tuning import Tuning
from linksim.dsp.constellation import constellation
from linksim.dsp.error_rates import exact_ber, has_exact_ber
from linksim.dsp.matrices import outer_product
from linksim.dsp.modulations import bits_per_symbol_of
from linksim.noise_budget.budget import noise_budget_for
from linksim.noise_budget.causes import SENSING_CAUSES
from linksim.noise_budget.link_model import TrainingNoise
from linksim.noise_budget.receiver_models import detailed_receiver_model
from linksim.noise_budget.self_interference import phase_noise_terms
from linksim.noise_budget.terms import Interferer, NoiseBudget, NoiseTerm
from linksim.plan.link_plan import LinkPlan
from linksim.plan.outside_sources import outside_interferers
from linksim.plan.radar_plan import RadarPlan
from linksim.prediction.rate_predictor import RatePredictor
from linksim.prediction.sampled_frame import SampledFrame
from linksim.rf.transmit_errors import TransmitErrors

_STATIC_CAUSES = ("residual_si", "clutter")
_NO_TRAINING = TrainingNoise(0.0, 0.0)
"""A canceller's wrong weights stand still, or nearly so, and go with the static clutter."""
_ADAPTIVE_MODULATION = "64qam"
_MAX_SYMBOL_ERROR_RATIO = 0.03
"""With about this share of wrong symbols, a receiver stops taking uncoded decisions out of the map."""
_LDPC_GAP = 2.0
_CONVOLUTIONAL_GAP = 4.0
"""Each is roughly a code's gap to capacity, as a ratio of SINRs."""
_UNFITTED_DRIFT_SHARE = 1 / 80
"""The echoes' fit absorbs four Doppler bins of differential phase noise on each side. For a Wiener process, the rest
has the variance that builds up in this share of the coherent processing interval (CPI)."""


class UplinkInMap(NamedTuple):
    """How much of the UL a run's map holds."""

    busy_share: float = 1.0
    """Of the frames that the radar sent, those in which the UL was sent too."""
    residual_share: float | None = None
    """The UL's power after its decision-directed subtraction, over that before. It is None without waveforms."""


def prefix_losses(radar: RadarPlan, delays: Real) -> Real:
    """The share e of an OFDM symbol by which each delay passes the prefix. It leaves (1 - e)^2 of an echo's peak."""
    layout = radar.layout
    return np.zeros(len(delays)) if layout.overlaps else np.clip((delays - layout.start) / layout.size, 0, 1)


def _spread_shares(radar: RadarPlan) -> Real:
    """The share of each echo's power in the random sidelobe floor, for echoes too far away to be subtracted.

    A single carrier spreads all of it. In OFDM it is the variance of |x|^2 on its own stream, and all of the others.
    """
    spread = 1.0
    if radar.detector.divides:
        spread = 0.0
    elif not radar.layout.overlaps:
        blocks = radar.link.blocks
        points = constellation(_ADAPTIVE_MODULATION if blocks.adaptive else blocks.modulation).points
        spread = (np.var(np.abs(points) ** 2) + radar.link.streams - 1) / radar.link.streams
    return spread * (radar.delays > radar.grid.delays[-1])


def _undecided_share(link: LinkPlan, sinr: float) -> float:
    """The share of the UL's power that is left when its decisions are taken out, for a run without waveforms."""
    if link.blocks.adaptive:
        return 0.0
    bits = bits_per_symbol_of(link.blocks.modulation)
    gap = _LDPC_GAP if link.blocks.convolutional is None else _CONVOLUTIONAL_GAP
    if link.blocks.code_rate is not None and np.log2(1 + sinr / gap) >= bits * link.blocks.code_rate:
        return 0.0
    if sinr < 1 or not has_exact_ber(link.blocks.modulation):
        return 1.0
    wrong_symbols = exact_ber(link.blocks.modulation, sinr) * bits
    # A wrong symbol is mostly a neighbour, whose squared distance is about 6 / (M - 1).
    return wrong_symbols * 6 / (2**bits - 1) if wrong_symbols <= _MAX_SYMBOL_ERROR_RATIO else 1.0


class RadarNoise:
    """The noise budgets of one tuning's radar: as it is, and with no SI and no UL."""

    def __init__(self, radar: RadarPlan, predictor: RatePredictor, tuning: Tuning, in_map: UplinkInMap) -> None:
        plan = predictor.plan
        channel_state = predictor.realisation.at_start
        self._radar = radar
        link = plan.link_under_study
        if not radar.shares_band_with_uplink:
            route = plan.routes[NodePair.self_interference(radar.node.name)].layout
            link = replace(radar.link, layout=replace(radar.link.layout, name="radar", route=route))
        age_s = _UNFITTED_DRIFT_SHARE / (radar.grid.doppler_cell * radar.sample_rate_hz)
        *static, echoes = (own._replace(age_s=age_s) for own in predictor.own_signal(link, tuning))
        kept = (1 - prefix_losses(radar, radar.delays)) ** 2 * (1 - _spread_shares(radar))
        outside = list(
            outside_interferers(plan, link, tuning, channel_state, plan.route_of(link.layout).delays_s.min())
        )
        silence = np.zeros((1, echoes.paths.gains.shape[3], 1), complex)
        nothing_sent = TransmitErrors(silence, silence, [], None)
        self._model = detailed_receiver_model(plan.link_model(link, half_duplex=False), echoes.paths, outside)

        def budget_of(interferers: list[Interferer]) -> NoiseBudget:
            return noise_budget_for(self._model, echoes.paths, nothing_sent, interferers + outside, _NO_TRAINING)

        self.without_si = budget_of([echoes._replace(echo_shares=1 - kept)])
        own = [*static, echoes._replace(echo_shares=(1 - kept) * radar.uncancelled_shares)]
        if radar.shares_band_with_uplink:
            uplink = predictor.frozen_prediction(link, SampledFrame(tuning))
            self._model = uplink.receiver_model
            sent = self._model.link.sent(tuning.precoders[link.pair][None])
            budget = noise_budget_for(self._model, uplink.paths[link.pair], sent, own + outside, _NO_TRAINING)
            if (undecided := in_map.residual_share) is None:
                undecided = _undecided_share(link, float(np.median(uplink.sinrs)))
            residual = min(undecided + self._untracked_phase(), 1.0) if radar.subtracts_uplink else 1.0
            busy = in_map.busy_share
            terms = [NoiseTerm("uplink", busy * term.covariance) if term.with_signal else term for term in budget.terms]
            terms.append(NoiseTerm("uplink", busy * residual * outer_product(budget.signal)))
        else:
            budget = budget_of(own)
            terms = budget.terms
        moving = [term for term in terms if term.cause not in _STATIC_CAUSES]
        self.budget = budget._replace(terms=[*moving, *self._static_terms(static)])

    def _untracked_phase(self) -> float:
        """The rebuilt UL follows the two oscillators over about a hundred symbols."""
        link = self._model.link
        return link.residual_phase_variance(PHASE_SYMBOLS / link.band.bandwidth_hz)

    def _static_terms(self, static: list[Interferer]) -> Iterator[NoiseTerm]:
        """Static clutter is removed, but for its phase noise and its uncancelled ISI from past the cyclic prefix."""
        radar = self._radar
        for interferer in static:
            if radar.node.phase_spectrum is not None and not radar.node.cancels_digitally:
                yield from phase_noise_terms(self._model, interferer)
            delays = interferer.paths.delays_s * radar.sample_rate_hz
            shares = (1 - (1 - prefix_losses(radar, delays)) ** 2) * (1 - radar.canceller_reach(delays))
            if shares.any():
                paths = interferer.paths.weighted(np.sqrt(shares))
                covariance = self._model.through(paths, outer_product(interferer.sent.precoder))
                yield NoiseTerm(interferer.cause, covariance)

    @property
    def causes(self) -> list[str]:
        """Those that add any noise."""
        found = {term.cause for term in self.budget.terms if term.covariance.any()}
        found.update(cause for term in self.budget.terms if term.covariance.any() for cause in term.without)
        return [cause for cause in SENSING_CAUSES if cause in found]


def white_covariances(budget: NoiseBudget, removals: list[str | None]) -> Complex:
    """A budget's noise without each cause in turn, shaped (causes, RX chains, RX chains). The map spreads it evenly."""
    return budget.noises(removals)[:, 0].mean(axis=1)
