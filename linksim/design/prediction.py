"""Rates by formula with delay spread and hardware, and each cause's part in the UL's noise.

Every impairment is treated as Gaussian noise of the right covariance, behind a linear MMSE equaliser of unlimited
length. The leading axis of every array holds candidates.
"""

from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Real
from linksim.channel.paths import Channel
from linksim.design.hardware import HardwareModel, TransmitErrors, diagonal
from linksim.design.problem import Design, DesignProblem
from linksim.dsp.power import hermitian
from linksim.dsp.units import to_db
from linksim.rf.analog_canceller import CancellerTaps

CAUSES = (
    "thermal_noise",
    "residual_si",
    "clipping",
    "quantisation",
    "pa_distortion",
    "tx_noise",
    "phase_noise",
    "iq_imbalance",
    "lna_distortion",
    "canceller_training",
)


class ChainResponses(NamedTuple):
    """Channels between chains: the links over frequency, and the SI with its taps over delay."""

    downlink: Complex
    uplink: Complex
    si: Complex
    si_delays_s: Real


class Reception(NamedTuple):
    """What one receiver takes in. `signal` has axes (frequency, chain, stream), and the rest are covariances."""

    signal: Complex
    own_errors: Complex
    causes: dict[str, Complex]


def _response(hardware: HardwareModel, folded: list[Channel]) -> Complex:
    powers = np.sum(np.abs(folded[0].gains) ** 2, axis=(1, 2))
    gains = np.array([each.gains for each in folded])
    responses = hardware.band.path_responses(folded[0].delays_s, powers) @ gains.reshape(*gains.shape[:2], -1)
    return responses.reshape(len(gains), -1, *gains.shape[2:])


def chain_responses(problem: DesignProblem, settings: list[tuple[Complex, Complex, CancellerTaps]]) -> ChainResponses:
    """For each (RX beams, TX beams, taps)."""
    folded = [problem.channels.folded(rx_beams, tx_beams) for rx_beams, tx_beams, _ in settings]
    downlinks, uplinks, sis = (list(each) for each in zip(*folded))
    delays_s = np.unique(np.concatenate([sis[0].delays_s, *(taps.delays_s for *_, taps in settings)]))
    si = np.zeros((len(settings), len(delays_s), *sis[0].gains.shape[1:]), complex)
    for total, paths, (*_, taps) in zip(si, sis, settings):
        np.add.at(total, np.searchsorted(delays_s, paths.delays_s), paths.gains)
        np.add.at(total, (np.searchsorted(delays_s, taps.delays_s), taps.rx_chains, taps.tx_chains), taps.weights)
    hardware = problem.hardware
    return ChainResponses(_response(hardware, downlinks), _response(hardware, uplinks), si, delays_s)


def _powers(covariance: Complex) -> Real:
    return np.diagonal(covariance, axis1=-2, axis2=-1).real


def _link(
    hardware: HardwareModel, response: Complex, sent: TransmitErrors, share: float
) -> tuple[Complex, Complex, Real]:
    """The signal, the errors that come with it, and its power at each chain."""
    signal = response @ sent.precoder[:, None]
    arriving = np.mean(signal @ hermitian(signal), axis=1)
    errors = (sent.distortion + share * sent.noise + sent.image)[:, None]
    own_errors = np.mean(response @ errors @ hermitian(response), axis=1) + hardware.image_ratio * arriving.conj()
    return signal, own_errors, _powers(arriving)


def _receiver_noise(problem: DesignProblem, input_mw: Real, share: float) -> dict[str, Complex]:
    hardware = problem.hardware
    powers = hardware.receive_errors(input_mw + problem.noise_mw * hardware.band.oversampling)
    powers["thermal_noise"] = np.full_like(input_mw, problem.noise_mw)
    return {cause: diagonal(share * power) for cause, power in powers.items()}


def _through(si: Complex, correlation: Real, covariance: Complex) -> Complex:
    """sum over paths p, q of correlation[p, q] si[p] covariance si[q]^H."""
    mixed = (correlation @ si.reshape(*si.shape[:2], -1)).reshape(si.shape)
    return np.sum(si @ covariance[:, None] @ hermitian(mixed), axis=1)


def _si_causes(
    hardware: HardwareModel, responses: ChainResponses, sent: TransmitErrors
) -> tuple[Real, dict[str, Complex]]:
    """The SI's power at each LNA, and what of it reaches the combiner."""
    si, digital, share = responses.si, hardware.digital, hardware.band_shares[1]
    correlation = hardware.band.correlation(responses.si_delays_s, responses.si_delays_s)
    covariance = sent.precoder @ hermitian(sent.precoder)
    linear, image = _through(si, correlation, covariance), _through(si, correlation, sent.image)
    causes = {}
    if hardware.transmit.has_pa:
        causes["pa_distortion"] = share * _through(si, correlation, sent.unmodelled_distortion)
    if sent.unmodelled_noise.any():
        causes["tx_noise"] = share * _through(si, correlation, sent.unmodelled_noise)
    if hardware.phase_spectrum is not None and (digital.order or share < 1):
        causes["phase_noise"] = share * _through(
            si, correlation * hardware.si_phase_covariance(responses.si_delays_s), covariance
        )
    # In sub-band full duplex the DL and its mirror image both miss the UL's subcarriers.
    if share == 1 and not digital.order:
        causes["residual_si"] = linear
    if share == 1 and hardware.image_ratio and not digital.removes_images:
        causes["iq_imbalance"] = image + hardware.image_ratio * linear.conj()
    return _powers(linear + image), causes


def receptions(
    problem: DesignProblem,
    responses: ChainResponses,
    dl_precoders: Complex,
    ul_precoders: Complex,
    *,
    half_duplex: bool,
) -> tuple[Reception, Reception]:
    """At node q, and at node k."""
    hardware = problem.hardware
    dl_share, ul_share = (1.0, 1.0) if half_duplex else hardware.band_shares
    dl_sent = hardware.transmit_errors(dl_precoders, problem.dl_power_mw)
    ul_sent = hardware.transmit_errors(ul_precoders, problem.ul_power_mw)
    dl_signal, dl_errors, dl_input = _link(hardware, responses.downlink, dl_sent, dl_share)
    ul_signal, ul_errors, ul_input = _link(hardware, responses.uplink, ul_sent, ul_share)
    if half_duplex:
        return (
            Reception(dl_signal, dl_errors, _receiver_noise(problem, dl_input, 1.0)),
            Reception(ul_signal, ul_errors, _receiver_noise(problem, ul_input, 1.0)),
        )
    if (inter_node := problem.channels.inter_node) is not None:
        correlation = hardware.band.correlation(inter_node.delays_s, inter_node.delays_s)
        interference = _through(inter_node.gains[None], correlation, ul_sent.precoder @ hermitian(ul_sent.precoder))
        dl_errors, dl_input = dl_errors + interference * (dl_share == 1), dl_input + _powers(interference)
    si_input, causes = _si_causes(hardware, responses, dl_sent)
    causes |= _receiver_noise(problem, ul_input + si_input, ul_share)
    if hardware.digital.order:
        in_training = np.sum(list(causes.values()), axis=0)
        if hardware.digital.trains_under_uplink:
            in_training = in_training + np.mean(ul_signal @ hermitian(ul_signal), axis=1)
        causes["canceller_training"] = hardware.digital.unknowns_per_symbol * in_training
    return Reception(dl_signal, dl_errors, _receiver_noise(problem, dl_input, dl_share)), Reception(
        ul_signal, ul_errors, causes
    )


def _mmse_sinr(signal: Complex, noise: Complex, multicarrier: bool) -> Real:
    """Shaped (candidates, frequencies or 1, streams)."""
    noise = noise + 1e-15 * diagonal(_powers(noise))
    gram = hermitian(signal) @ (np.linalg.inv(noise)[:, None] @ signal)
    errors = _powers(np.linalg.inv(np.eye(signal.shape[-1]) + gram))
    return np.maximum(1 / np.maximum(errors if multicarrier else errors.mean(axis=1, keepdims=True), 1e-30) - 1, 0)


def stream_rates(hardware: HardwareModel, reception: Reception) -> Real:
    """Each stream's log2(1 + SINR), averaged over the band that it uses."""
    streams = np.sum(np.any(reception.signal != 0, axis=(1, 2)), axis=-1)[:, None, None]
    noise = (reception.own_errors + sum(reception.causes.values())) * (
        1 + hardware.receiver.unknowns_per_symbol * streams
    )
    sinr = _mmse_sinr(reception.signal, noise, hardware.band.multicarrier)
    phase_variance = hardware.tracked_phase_variance(sinr.mean(axis=1).sum(axis=-1))[:, None, None]
    return np.mean(np.log2(1 + sinr * np.exp(-phase_variance) / (1 - sinr * np.expm1(-phase_variance))), axis=1)


def total_rates(hardware: HardwareModel, both: tuple[Reception, Reception], *, half_duplex: bool) -> tuple[Real, Real]:
    """The DL and UL rates over the whole band and all of the time."""
    dl_share, ul_share = (0.5, 0.5) if half_duplex else hardware.band_shares
    return dl_share * stream_rates(hardware, both[0]).sum(axis=-1), ul_share * stream_rates(hardware, both[1]).sum(
        axis=-1
    )


def design_receptions(problem: DesignProblem, design: Design) -> tuple[Reception, Reception]:
    responses = chain_responses(problem, [(design.rx_beams, design.tx_beams, design.taps)])
    return receptions(
        problem, responses, design.dl_precoder[None], design.ul_precoder[None], half_duplex=design.half_duplex
    )


def _blame_broken_nulls_on_the_pas(problem: DesignProblem, design: Design, causes: dict[str, Complex]) -> None:
    """PAs that compress by different amounts undo the precoder's nulls. That SI is linear, but the PAs cause it."""
    hardware, ideal = problem.hardware, design.dl_precoder[None]
    responses = chain_responses(problem, [(design.rx_beams, design.tx_beams, design.taps)])
    correlation = hardware.band.correlation(responses.si_delays_s, responses.si_delays_s)
    sent = hardware.transmit_errors(ideal, problem.dl_power_mw).precoder
    intended = ideal * np.vdot(ideal, sent) / (np.vdot(ideal, ideal) + 1e-300)
    kept, strayed = (
        _through(responses.si, correlation, each @ hermitian(each)) for each in (intended, sent - intended)
    )
    causes.update(residual_si=kept, pa_distortion=causes["pa_distortion"] + strayed)


def noise_rises_db(
    problem: DesignProblem, design: Design, uplink: Reception, measured_mw: dict[str, Real]
) -> dict[str, float]:
    """By how much each cause alone would raise the noise behind the UL's combiner.

    `measured_mw` replaces the prediction for the causes that a meter can see.
    """
    hardware, causes = problem.hardware, dict(uplink.causes)
    if "residual_si" in causes and "pa_distortion" in causes:
        _blame_broken_nulls_on_the_pas(problem, design, causes)
    causes |= {cause: diagonal(power)[None] for cause, power in measured_mw.items()}
    thermal = causes.pop("thermal_noise")
    noises = np.concatenate([thermal, *(thermal + covariance for covariance in causes.values())])
    sinr_db = to_db(_mmse_sinr(uplink.signal, noises, hardware.band.multicarrier)[..., 0]).mean(axis=1)
    return dict.fromkeys(CAUSES[1:], 0.0) | dict(zip(causes, np.maximum(sinr_db[0] - sinr_db[1:], 0).tolist()))
