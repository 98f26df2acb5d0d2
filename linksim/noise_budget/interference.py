"""What a sender's signal and its transmitter's errors become in a receiver's band."""

import functools
from collections.abc import Iterator

import numpy as np

from linksim.arrays import Complex
from linksim.dsp.matrices import outer_product, powers_of
from linksim.noise_budget.chain_paths import ChainPaths
from linksim.noise_budget.link_model import LinkModel
from linksim.noise_budget.receiver_models import WhiteNoiseReceiverModel
from linksim.noise_budget.terms import Interferer, NoiseTerm
from linksim.rf.transmit_errors import TransmitError


@functools.lru_cache(maxsize=64)
def regrowth_share(sender: LinkModel, victim: LinkModel) -> float:
    """Third-order products in the victim's band, against those that a signal of the whole band puts in its own.

    For a Gaussian signal with the autocorrelation r, their spectrum is the transform of |r|^2 r (Reed, 1962). Two
    thirds of it lie in the signal's own band.
    """
    if sender.band_share == 1 or sender.modem.grid is None or victim.modem.grid is None:
        return 1.0
    sent_bins = sender.modem.grid.subcarriers
    victims_bins = victim.modem.grid.subcarriers
    spectrum = np.zeros(8 * int(np.abs(np.r_[sent_bins, victims_bins]).max()))
    spectrum[sent_bins] = 1 / len(sent_bins)
    correlation = np.fft.fft(spectrum)
    regrowth = np.fft.ifft(np.abs(correlation) ** 2 * correlation).real
    return float(regrowth[victims_bins].sum() / (2 / 3))


def received_error(
    receiver_model: WhiteNoiseReceiverModel,
    sender: LinkModel,
    paths: ChainPaths,
    error: TransmitError,
    covariance: Complex,
) -> Complex | None:
    """What a transmitter's error becomes in the band of the link that `receiver_model` looks at."""
    victim = receiver_model.link
    if error.spread == "antennas":
        if paths.by_antenna is None:
            return None
        per_chain = paths.by_antenna.shape[-1] // covariance.shape[-1]
        powers_mw = np.repeat(powers_of(covariance), per_chain, axis=-1) / per_chain
        return victim.band_share * receiver_model.through(ChainPaths(paths.by_antenna, paths.delays_s), powers_mw)
    if not error.passes_taps and paths.untapped is not None:
        paths = ChainPaths(paths.untapped, paths.delays_s)
    if error.spread == "carrier":
        return receiver_model.tone(paths, covariance, sender.sender.cfo_hz - victim.sender.cfo_hz)
    share = {
        "white": victim.band_share,
        "regrowth": regrowth_share(sender, victim),
        "mirror": float(victim.shares_band_with(sender)),
    }[error.spread]
    return share * receiver_model.through(paths, covariance) if share else None


def received_signal(
    receiver_model: WhiteNoiseReceiverModel, interferer: Interferer, paths: ChainPaths, precoder: Complex
) -> Complex | None:
    """The covariance that an interferer's undistorted signal has in the victim's band, or None if none gets there."""
    if receiver_model.link.shares_band_with(interferer.link):
        return receiver_model.through(paths, outer_product(precoder))
    cfo_hz = interferer.link.sender.cfo_hz - receiver_model.link.sender.cfo_hz
    return receiver_model.from_other_band(paths, outer_product(precoder), interferer.link, cfo_hz)


def is_sent(error: TransmitError, interferer: Interferer) -> bool:
    """Whether an error goes out. A sender with nothing to send has neither distortion nor an IQ image."""
    return not (interferer.silent and error.spread in ("regrowth", "mirror"))


def error_terms(receiver_model: WhiteNoiseReceiverModel, sender: Interferer) -> Iterator[NoiseTerm]:
    """What each of a transmitter's errors leaves in the receiver's band, if no canceller removes any of it."""
    for error in sender.sent.errors:
        received = received_error(receiver_model, sender.link, sender.paths, error, error.covariance)
        if received is not None and is_sent(error, sender):
            yield NoiseTerm(error.cause, received)


def image_term(cause: str, link: LinkModel, at_lna: Complex) -> NoiseTerm:
    """The RX mixer's IQ image conj(R) / IRR, of an interferer whose covariance R is `at_lna`."""
    return NoiseTerm(cause, link.receiver.receive.image_ratio * at_lna.conj()).also_due_to("iq_imbalance")


def inter_node_terms(
    receiver_model: WhiteNoiseReceiverModel, other: Interferer, at_lna: Complex
) -> Iterator[NoiseTerm]:
    """The cross-link interference from another node: its signal, its transmitter's errors, and its image.

    `at_lna` is the signal's covariance. The RX mixer's image has another direction, and needs a null of its own.
    """
    signal = None if other.silent else received_signal(receiver_model, other, other.paths, other.sent.precoder)
    if signal is not None:
        yield NoiseTerm(other.cause, signal)
    for term in error_terms(receiver_model, other):
        yield NoiseTerm(other.cause, term.covariance)
    link = receiver_model.link
    if link.shares_band_with(other.link) and link.receiver.receive.image_ratio:
        yield image_term(other.cause, link, at_lna)


def leakage_ratio(sender: LinkModel, victim: LinkModel, chains: int, power_mw: float) -> float:
    """The inverse ACLR: a transmitter's noise and distortion on another sub-band, over its `chains`' `power_mw`."""
    sent = sender.sent(np.sqrt(power_mw / chains) * np.eye(chains, dtype=complex)[None])
    shares = {"white": victim.band_share, "antennas": victim.band_share, "regrowth": regrowth_share(sender, victim)}
    leaks_mw = (shares.get(error.spread, 0.0) * powers_of(error.covariance).sum() for error in sent.errors)
    return float(sum(leaks_mw)) / power_mw
