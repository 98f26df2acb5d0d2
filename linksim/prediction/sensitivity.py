"""One drop's noise rise at each receiver: from the meters of a run, or without a run by formula."""

import numpy as np

from linksim.design.tuning import Tuning
from linksim.dsp.matrices import hermitian
from linksim.dsp.units import to_db
from linksim.noise_budget.noise_rise import noise_rise_db, predicted_noise, rises_by_cause_db
from linksim.plan.link_plan import LinkPlan
from linksim.plan.point_plan import Plan
from linksim.prediction.rate_predictor import Forecaster
from linksim.prediction.sampled_frame import Moment, mean_readings_of


def _predicted_rise_db(forecaster: Forecaster, link: LinkPlan, tuning: Tuning) -> float:
    if tuning.half_duplex:
        return np.nan
    prediction = forecaster.frozen_prediction(link, Moment(tuning))
    wanted = prediction.paths[link.pair]
    noise = predicted_noise(prediction.sight, wanted, prediction.interferers)
    # A canceller that learns under the wanted signal takes some of it on, as wrong weights.
    signal = prediction.budget.signal[0]
    learnt = prediction.budget.training.of_wanted_signal * np.mean(signal @ hermitian(signal), axis=0)
    return noise_rise_db(signal, noise._replace(in_full_duplex=noise.in_full_duplex + learnt))


def _metered_rise_db(forecaster: Forecaster, link: LinkPlan, moments: list[Moment]) -> float:
    rises_db, frames = [], []
    for moment in moments:
        if moment.noise is not None:
            signal = forecaster.frozen_prediction(link, moment).budget.signal[0]
            rises_db.append(noise_rise_db(signal, moment.noise))
            frames.append(moment.frames)
    return float(np.average(rises_db, weights=frames)) if frames else np.nan


def link_noise_rise_db(
    plan: Plan, forecaster: Forecaster, link: LinkPlan, first: Tuning, moments: list[Moment] | None
) -> float:
    """The mean over the `moments` of a run; or with None, that of the `first` tuning.

    Frames in which a radio has fallen back on half duplex are left out, since they would flatter it.
    """
    if plan.scenario.duplex.mode == "half" or not plan.interferers_of(link):
        return 0.0
    # A loss ahead of the LNA costs as much sensitivity as so much more noise.
    coupler_loss_db = -float(to_db(plan.nodes[link.receiver].coupler_gains().rx ** 2))
    if moments is None:
        return coupler_loss_db + _predicted_rise_db(forecaster, link, first)
    return coupler_loss_db + _metered_rise_db(forecaster, link, moments)


def link_rises_by_cause_db(
    forecaster: Forecaster, link: LinkPlan, first: Tuning, moments: list[Moment]
) -> dict[str, float]:
    """Those of the `first` tuning on fresh channels, with the readings of the `moments` that have it."""
    prediction = forecaster.frozen_prediction(link, Moment(first))
    _, judged = prediction.metered(mean_readings_of([moment for moment in moments if moment.tuning is first]))
    return rises_by_cause_db(prediction.sight.link, judged.budget)
