"""What the targets' echoes leave in a receiver's band."""

from collections.abc import Iterator

import numpy as np

from linksim.arrays import Complex
from linksim.dsp.matrices import outer_product
from linksim.noise_budget.interference import error_terms, received_signal, regrowth_share
from linksim.noise_budget.receiver_models import WhiteNoiseReceiverModel
from linksim.noise_budget.self_interference import phase_noise_terms
from linksim.noise_budget.terms import Interferer, NoiseTerm


def _distortions(receiver_model: WhiteNoiseReceiverModel, echoes: Interferer, at_lna: Complex) -> Iterator[NoiseTerm]:
    """No canceller follows a moving echo's distortion, so all of it stays."""
    radio = receiver_model.link.receiver
    yield from error_terms(receiver_model, echoes)
    if radio.phase_spectrum is not None:
        yield from phase_noise_terms(receiver_model, echoes)
    if radio.receive.image_ratio and receiver_model.link.shares_band_with(echoes.link):
        yield NoiseTerm("iq_imbalance", radio.receive.image_ratio * at_lna.conj())


def echo_terms(receiver_model: WhiteNoiseReceiverModel, echoes: Interferer, at_lna: Complex) -> Iterator[NoiseTerm]:
    """The echoes that are not subtracted, and their distortion. `at_lna` is their covariance."""
    assert echoes.echo_shares is not None
    if echoes.silent:
        return
    uncancelled = echoes.paths.weighted(np.sqrt(echoes.echo_shares))
    if (covariance := received_signal(receiver_model, echoes, uncancelled, echoes.sent.precoder)) is not None:
        yield NoiseTerm("target_echoes", covariance)
    link = receiver_model.link
    if link.receiver.digital.order > 1 and not link.shares_band_with(echoes.link):
        # The canceller's fit takes N / M of the echoes on, and its non-linear terms spread that like regrowth.
        misfit = link.receiver.digital.training.of_noise * regrowth_share(echoes.link, link)
        covariance = receiver_model.mean_through(uncancelled, outer_product(echoes.sent.precoder))
        yield NoiseTerm("target_echoes", misfit * covariance)
    for term in _distortions(receiver_model, echoes, at_lna):
        yield term.also_due_to("target_echoes")
