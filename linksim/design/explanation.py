"""A link's predicted rate in full detail, and the rate that it would have without each of its causes of loss.

The receiver designs its MMSE equaliser for the channel and the white noise that it believes in, and then meets the
true ones. The two differ when channels age, and wherever noise is not white.
"""

import numpy as np

from linksim.arrays import Complex, Real
from linksim.design.budget import INSTANT_WEIGHTS, Budget
from linksim.design.link_model import LinkModel
from linksim.design.prediction import behind_phase_tracker, mmse_sinr
from linksim.design.readings import Readings, with_readings
from linksim.design.sight import QuickSight
from linksim.dsp.power import diagonal, hermitian, powers_of
from linksim.dsp.units import to_db
from linksim.rf import receive_chain, transmit_chain

CAUSES = {
    "thermal_noise": "thermal noise",
    "residual_si": "residual SI",
    **receive_chain.CAUSES,
    **transmit_chain.CAUSES,
    "tap_noise": "the taps' noise",
    "phase_noise": "phase noise",
    "clock_offset": "the sample clocks' offset",
    "canceller_training": "canceller training noise",
    "ageing": "ageing",
    "inter_node_interference": "inter-node interference",
    "estimation": "channel estimation",
    "echoes_beyond_prefix": "echoes beyond the prefix",
    "intersymbol_interference": "inter-symbol interference",
}
"""Every cause of loss, with its name in a sentence."""

# fmt: off
NOISE_RISE_CAUSES = ("residual_si", "clipping", "quantisation", "pa_distortion", "tx_noise", "phase_noise",
                     "iq_imbalance", "lna_distortion", "canceller_training", "antenna_noise", "tap_noise", "jitter")
# fmt: on


def active_causes(seen: QuickSight, budget: Budget) -> list[str]:
    """Those that this link has, but for ageing, which needs a budget of its own."""
    link, modem = seen.link, seen.link.modem
    found = {term.cause for term in budget.terms if term.covariance.any()}
    found |= {cause for term in budget.terms for cause in term.without}
    for cause, active in (
        ("canceller_training", budget.training.of_noise),
        ("estimation", modem.estimates),
        ("phase_noise", link.has_phase_noise),
        ("intersymbol_interference", modem.pulse_isi or seen.equaliser_taps),
    ):
        found |= {cause} if active else set()
    return [cause for cause in CAUSES if cause in found and cause != "ageing"]


def _limited_weights(taps: int, signal: Complex, noise: Complex) -> Complex:
    """The MMSE weights over frequency of an equaliser with `taps` taps, for `signal` shaped (frequencies, ...)."""
    count, chains = signal.shape[:2]
    frequencies, lags = (np.arange(count) + 0.5) / count - 0.5, np.arange(taps) - taps // 2
    phases = np.exp(-2j * np.pi * np.outer(lags, frequencies))
    by_difference = np.exp(-2j * np.pi * np.outer(np.arange(1 - taps, taps), frequencies))
    correlations = np.tensordot(by_difference, signal @ hermitian(signal) + noise, 1)
    gram = correlations[lags[:, None] - lags + taps - 1].transpose(0, 2, 1, 3).reshape(taps * chains, -1)
    rows = hermitian(np.linalg.solve(gram, np.tensordot(phases, signal, 1).reshape(taps * chains, -1)))
    return np.einsum("af,sar->fsr", phases, rows.reshape(-1, taps, chains))


def _equalised_sinr(link: LinkModel, weights: Complex, signals: Complex, noise: Complex, group: int) -> Real:
    """For `weights` shaped (cases, frequencies, streams, chains), on `signals` at each instant of the frame."""
    gains = weights[:, None] @ signals
    weighting = (INSTANT_WEIGHTS if len(signals) > 1 else np.ones(1))[:, None, None]
    if link.modem.trackers and len(signals) > 1:
        common = np.einsum("cifss->ci", gains)
        gains = gains * np.exp(-1j * np.angle(common))[..., None, None, None]
    own = np.einsum("cifss->cifs", gains)
    others = np.sum(np.abs(gains * (1 - np.eye(gains.shape[-1]))) ** 2, axis=-1)
    error = np.sum(weighting * others, axis=1) + np.sum((weights @ noise) * weights.conj(), axis=-1).real
    mean_gain = np.sum(weighting * own, axis=1)
    if not link.band.multicarrier:
        mean_gain, error = mean_gain.mean(axis=1, keepdims=True), error.mean(axis=1, keepdims=True)
    wander = np.sum(weighting * np.abs(own - mean_gain[:, None]) ** 2, axis=1)
    error = error + (wander if link.band.multicarrier else wander.mean(axis=1, keepdims=True))
    relative = np.maximum(error, 1e-300) / np.maximum(np.abs(mean_gain) ** 2, 1e-300)
    return 1 / relative.reshape(len(relative), -1, group, relative.shape[-1]).mean(axis=2)


def predicted_sinrs(seen: QuickSight, cases: list[tuple[Budget, str | None]], *, quiet_slot: bool) -> Real:
    """Shaped (cases, frequencies, streams), for each case of a budget and a cause to leave out.

    The budgets share their signal. If it changes with time, its instants are the quiet slot, the moment that the
    receiver knows the channel for, and the `FRAME_INSTANTS`. `quiet_slot` says that the interference was measured.
    """
    link, modem, signal = seen.link, seen.link.modem, cases[0][0].signal
    changes, (count, chains, streams) = len(signal) > 1, signal.shape[1:]
    known, signals = signal[int(changes)][None], signal[2:] if changes else signal
    floor = link.band_share * link.receiver.noise_mw * np.eye(chains)
    believed, true = (
        np.empty((len(cases), 1, chains, chains), complex),
        np.empty((len(cases), count, chains, chains), complex),
    )
    for number, (budget, without) in enumerate(cases):
        noise = budget.noise(without)
        true[number] = np.tensordot(INSTANT_WEIGHTS, noise[2:], 1) if len(noise) > 1 else noise[0]
        if modem.estimates:
            believed[number] = noise[min(1, len(noise) - 1)].mean(axis=0) + 1e-3 * floor
        else:
            believed[number] = (
                budget.noise(without, in_quiet_slot=True)[0].mean(axis=0) + 1e-3 * floor if quiet_slot else floor
            )

    def has(cause: str) -> Real:
        return np.array([without != cause for _, without in cases], float)[:, None]

    if modem.estimates:
        # The estimate's error is white, and so is what the phase noise in the preamble adds to it.
        arriving = np.mean(known @ hermitian(known), axis=1, keepdims=True)
        disturbed = believed + (link.preamble_phase * has("phase_noise"))[..., None, None] * arriving
        error = (modem.unknowns_per_symbol * streams * has("estimation"))[..., None, None] * disturbed
        believed, true = believed + error, true + error
    matched = hermitian(known) @ np.linalg.inv(believed + 1e-14 * diagonal(powers_of(believed)))
    weights = np.linalg.solve(matched @ known + np.eye(streams), matched)
    for number, (_, without) in enumerate(cases):
        if seen.equaliser_taps and without != "intersymbol_interference":
            weights[number] = _limited_weights(seen.equaliser_taps, known[0], believed[number])
    sinr = _equalised_sinr(link, weights, signals, true, seen.group)
    sinr = sinr / (1 + sinr * modem.pulse_isi * has("intersymbol_interference")[..., None])
    needs_pilots = np.maximum(has("estimation") * modem.estimates, has("phase_noise") * link.has_phase_noise)
    sinr = behind_phase_tracker(link, sinr, link.untracked_phase * has("phase_noise"), needs_pilots)
    return sinr


def noise_rises_db(link: LinkModel, budget: Budget, readings: Readings | None) -> dict[str, float]:
    """By how much each cause alone would raise the noise behind the combiner, without the link's own errors."""
    thermal = link.band_share * link.receiver.noise_mw * np.eye(budget.signal.shape[2])
    alone = dict.fromkeys(NOISE_RISE_CAUSES, 0 * thermal)
    metered = budget if readings is None else with_readings(link, budget, readings)
    for term in (term for term in metered.terms if not term.with_signal and term.cause in alone):
        covariance = term.covariance
        for blamed in term.without.keys() - {term.cause} if term.cause == "residual_si" else ():
            covariance, alone[blamed] = (
                term.without[blamed],
                alone[blamed] + term.without["residual_si"][0].mean(axis=0),
            )
        alone[term.cause] = alone[term.cause] + covariance[0].mean(axis=0)
    if readings is not None:
        share = link.band_share * link.adc_error_gain
        alone["quantisation"] = diagonal(share / link.band.oversampling * readings.rounding_mw)
        alone["clipping"] = diagonal(share * link.band.in_band_clipping(readings.clipping_mw))
    alone["canceller_training"] = (budget.noise() - budget.noise("canceller_training"))[0].mean(axis=0)
    noises = thermal + np.array([0 * thermal, *alone.values()])[:, None]
    sinr_db = to_db(mmse_sinr(budget.signal, noises, multicarrier=link.band.multicarrier)[..., 0]).mean(axis=1)
    return dict(zip(alone, np.maximum(sinr_db[0] - sinr_db[1:], 0).tolist()))
