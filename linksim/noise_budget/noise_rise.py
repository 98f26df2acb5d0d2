"""The noise rise, or desensitisation, that full duplex causes at a receiver: in all, and cause by cause."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Real
from linksim.dsp.matrices import identity, whitener
from linksim.dsp.units import to_db
from linksim.noise_budget.budget import noise_budget_for
from linksim.noise_budget.chain_paths import ChainPaths
from linksim.noise_budget.link_model import LinkModel
from linksim.noise_budget.mmse import mmse_sinr, over_band
from linksim.noise_budget.receiver_models import WhiteNoiseReceiverModel
from linksim.noise_budget.terms import Interferer, NoiseBudget
from linksim.rf.transmit_errors import TransmitErrors

# fmt: off
NOISE_RISE_CAUSES = ("residual_si", "clipping", "quantisation", "pa_distortion", "tx_noise", "phase_noise",
                     "iq_imbalance", "lna_distortion", "canceller_training", "antenna_noise", "tap_noise", "jitter",
                     "clutter", "outside_interference")
# fmt: on
_WEAK_SNR = 1e-3


class ReceiverNoise(NamedTuple):
    """The covariance between a receiver's chains of all but its own link's signal, inside that link's band."""

    quiet: Complex
    disturbed: Complex


def levelling_weights(quiet_mw: Real) -> Real:
    """Inverse-variance weights of mean 1 for subcarriers, which make a ratio of means the mean of the ratios."""
    return 1 / quiet_mw / np.mean(1 / quiet_mw)


def band_noise(quiet: Complex, disturbed: Complex, *, levelled: bool) -> ReceiverNoise:
    """The means of covariances shaped (frequencies or 1, chains, chains), in which every subcarrier may count alike."""
    weights = levelling_weights(np.einsum("fcc->f", quiet).real)[:, None, None] if levelled else 1.0
    return ReceiverNoise(np.mean(weights * quiet, axis=0), np.mean(weights * disturbed, axis=0))


def receivers_own_noise(link: LinkModel, budget: NoiseBudget) -> Complex:
    """A budget's noise at each frequency, without the errors that come with the link's signal, such as its sender's."""
    # A run without noise is still judged against the floor.
    missing_floor_mw = 0.0 if link.receiver.adds_noise else link.floor_mw
    own = budget._replace(terms=[term for term in budget.terms if not term.with_signal])
    return own.noise()[0] + missing_floor_mw * identity(budget.signal.shape[2])


def predicted_noise(
    receiver_model: WhiteNoiseReceiverModel,
    wanted: ChainPaths,
    interferers: list[Interferer],
    sent: TransmitErrors | None = None,
) -> Complex:
    """A receiver's noise by formula, while its own link has `sent` on the air, or else nothing."""
    if sent is None:
        silence = np.zeros((1, wanted.gains.shape[3], 1), complex)
        sent = TransmitErrors(silence, silence, [], None)
    budget = noise_budget_for(receiver_model, wanted, sent, interferers)
    return receivers_own_noise(receiver_model.link, budget)


def noise_rise_db(signal: Complex, noise: ReceiverNoise) -> float:
    """The rise behind the best combiner for a `signal` shaped (frequencies, RX chains, streams), whatever its power.

    It is 10 log10(det(H^H R0^-1 H) / det(H^H R1^-1 H)) / streams, averaged over the band. For one stream that is the
    ratio of its SNRs, so a combiner that can turn away from the SI is given credit for it.
    """
    directions = np.linalg.qr(signal)[0]

    def mean_gain_db(covariance: Complex) -> float:
        gains = np.linalg.svd(whitener(np.ascontiguousarray(covariance, complex)) @ directions, compute_uv=False)
        return float(np.mean(to_db(gains**2)))

    return mean_gain_db(noise.quiet) - mean_gain_db(noise.disturbed)


def _covariances_by_cause(budget: NoiseBudget) -> Iterator[tuple[str, Complex]]:
    """What each cause adds while the link sends nothing. SI that unequal gains let through is their cause's."""
    for term in budget.terms:
        if term.with_signal:
            continue
        covariance = term.covariance
        if term.cause == "residual_si":
            for cause_of_gains in term.without.keys() - {"residual_si"}:
                covariance = term.without[cause_of_gains]
                yield cause_of_gains, term.without["residual_si"]
        yield term.cause, covariance
    if budget.training.of_noise:
        yield "canceller_training", budget.training_noise()


def rises_by_cause_db(link: LinkModel, budget: NoiseBudget) -> dict[str, float]:
    """By how much each cause alone would raise the noise behind the combiner, without the link's own errors."""
    thermal = link.floor_mw * identity(budget.signal.shape[2])
    noises: dict[str, Complex] = {}
    for cause, covariance in _covariances_by_cause(budget):
        if cause in NOISE_RISE_CAUSES:
            noises[cause] = noises.get(cause, thermal) + over_band(covariance)[0]
    cases = np.array([thermal[None], *noises.values()], complex)
    # The rise does not depend on so weak a signal, and an SINR near 0 has no digits left.
    snr = np.sum(np.abs(budget.signal) ** 2) / budget.signal.shape[1] / thermal[0, 0].real
    signal = budget.signal * np.sqrt(max(_WEAK_SNR / snr, 1.0)) if snr > 0 else budget.signal
    sinrs = mmse_sinr(signal, cases, multicarrier=link.band.multicarrier)
    alone_db, *disturbed_db = over_band(to_db(sinrs))[:, 0, 0].tolist()
    rises_db = {cause: max(alone_db - sinr_db, 0.0) for cause, sinr_db in zip(noises, disturbed_db)}
    return dict.fromkeys(NOISE_RISE_CAUSES, 0.0) | rises_db
