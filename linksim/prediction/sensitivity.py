"""One drop's noise rise, or desensitisation, at each receiver: metered in a run, or without a run by formula."""

import numpy as np

from linksim.arrays import Complex
from linksim.design.tuning import Tuning
from linksim.dsp.matrices import hermitian
from linksim.dsp.units import to_db
from linksim.noise_budget.noise_rise import (
    ReceiverNoise,
    band_noise,
    noise_rise_db,
    predicted_noise,
    receivers_own_noise,
    rises_by_cause_db,
)
from linksim.plan.link_plan import LinkPlan
from linksim.plan.point_plan import Plan
from linksim.prediction.rate_predictor import RatePredictor
from linksim.prediction.sampled_frame import SampledFrame, mean_measurements_of


def _largest_rise_db(signal: Complex, noises: list[ReceiverNoise]) -> float:
    """A weak signal shows what the SI adds, and the link's own also what the SI's clipping takes from it."""
    return max(noise_rise_db(signal, noise) for noise in noises)


def _predicted_rise_db(predictor: RatePredictor, link: LinkPlan, tuning: Tuning) -> float:
    if tuning.half_duplex:
        return np.nan
    prediction = predictor.frozen_prediction(link, SampledFrame(tuning))
    wanted = prediction.paths[link.pair]
    receiver_model = prediction.receiver_model
    quiet = predicted_noise(receiver_model, wanted, prediction.outside)
    disturbed = predicted_noise(receiver_model, wanted, prediction.interferers)
    # A canceller that trains under the wanted signal fits some of it, which adds to its misadjustment.
    signal = prediction.budget.signal[0]
    fitted_signal = prediction.budget.training.of_wanted_signal * np.mean(signal @ hermitian(signal), axis=0)
    sent = receiver_model.link.sent(tuning.precoders[link.pair][None])
    levelled = receiver_model.meets_tones
    under_signal = band_noise(
        quiet=predicted_noise(receiver_model, wanted, prediction.outside, sent),
        disturbed=receivers_own_noise(receiver_model.link, prediction.budget),
        levelled=levelled,
    )
    return _largest_rise_db(signal, [band_noise(quiet, disturbed + fitted_signal, levelled=levelled), under_signal])


def _metered_rise_db(
    predictor: RatePredictor, link: LinkPlan, noises: dict[SampledFrame, list[ReceiverNoise]]
) -> float:
    rises_db = []
    frames = []
    for sampled_frame, frame_noises in noises.items():
        if frame_noises:
            signal = predictor.frozen_prediction(link, sampled_frame).budget.signal[0]
            rises_db.append(_largest_rise_db(signal, frame_noises))
            frames.append(sampled_frame.frames)
    return float(np.average(rises_db, weights=frames)) if frames else np.nan


def link_noise_rise_db(
    plan: Plan, predictor: RatePredictor, link: LinkPlan, first: Tuning, sampled_frames: list[SampledFrame] | None
) -> float:
    """The mean over the `sampled_frames` of a run; or with None, that of the `first` tuning.

    Frames in which a radio has fallen back on half duplex are left out, since they would flatter it.
    """
    if plan.duplexing == "half duplex" or not plan.interferers_of(link):
        return 0.0
    # A loss ahead of the LNA costs as much sensitivity as so much more noise.
    coupler_loss_db = -float(to_db(plan.nodes[link.receiver].coupler_gains().rx ** 2))
    if sampled_frames is None:
        return coupler_loss_db + _predicted_rise_db(predictor, link, first)
    return coupler_loss_db + _metered_rise_db(predictor, link, {frame: frame.noises for frame in sampled_frames})


def link_outside_rise_db(
    predictor: RatePredictor, link: LinkPlan, first: Tuning, sampled_frames: list[SampledFrame] | None
) -> float:
    """The same for the signals from outside the link and from other cells, while no node sends."""
    if sampled_frames is not None:
        noises = {frame: [frame.outside_noise] for frame in sampled_frames if frame.outside_noise is not None}
        return _metered_rise_db(predictor, link, noises)
    prediction = predictor.frozen_prediction(link, SampledFrame(first))
    wanted = prediction.paths[link.pair]
    quiet = predicted_noise(prediction.receiver_model, wanted, [])
    disturbed = predicted_noise(prediction.receiver_model, wanted, prediction.outside)
    return noise_rise_db(prediction.budget.signal[0], band_noise(quiet, disturbed, levelled=False))


def link_rises_by_cause_db(
    predictor: RatePredictor, link: LinkPlan, first: Tuning, sampled_frames: list[SampledFrame]
) -> dict[str, float]:
    """Each cause's noise rise with the `first` tuning on fresh channels, and the measurements of its frames."""
    prediction = predictor.frozen_prediction(link, SampledFrame(first))
    first_frames = [frame for frame in sampled_frames if frame.tuning is first]
    _, attributed = prediction.metered(mean_measurements_of(first_frames))
    return rises_by_cause_db(prediction.receiver_model.link, attributed.budget)
