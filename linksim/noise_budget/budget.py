"""A receiver's noise budget, put together from its terms."""

from collections.abc import Iterable

import numpy as np

from linksim.arrays import Complex
from linksim.dsp.matrices import outer_product
from linksim.noise_budget.chain_paths import ChainPaths
from linksim.noise_budget.front_end import (
    ReceiverInput,
    distorts_severely,
    jitter_term,
    receive_chain_terms,
    thermal_noise_term,
)
from linksim.noise_budget.interference import inter_node_terms
from linksim.noise_budget.link_model import RadioModel, TrainingNoise
from linksim.noise_budget.outside import outside_terms
from linksim.noise_budget.receiver_models import WhiteNoiseReceiverModel
from linksim.noise_budget.self_interference import as_clutter, si_terms
from linksim.noise_budget.target_echoes import echo_terms
from linksim.noise_budget.terms import Interferer, NoiseBudget, NoiseTerm
from linksim.noise_budget.wanted_signal import wanted_signal_terms
from linksim.rf.transmit_errors import TransmitErrors


def _training_noise(radio: RadioModel, interferers: list[Interferer], training: TrainingNoise | None) -> TrainingNoise:
    """A canceller's weight errors add no noise while there is no SI to multiply them."""
    has_si = any(interferer.is_si and not interferer.silent for interferer in interferers)
    if not (radio.digital.order and has_si):
        return TrainingNoise(0.0, 0.0)
    return training or radio.digital.training


def _covariance_at_lna(receiver_model: WhiteNoiseReceiverModel, interferer: Interferer) -> Complex:
    sent = outer_product(interferer.sent.precoder)
    return receiver_model.mean_through(interferer.paths, np.zeros_like(sent) if interferer.silent else sent)


def _terms_of(receiver_model: WhiteNoiseReceiverModel, interferer: Interferer, at_lna: Complex) -> Iterable[NoiseTerm]:
    if interferer.is_outside:
        return outside_terms(receiver_model, interferer, at_lna)
    if not interferer.is_si:
        return inter_node_terms(receiver_model, interferer, at_lna)
    own_terms = echo_terms if interferer.cause == "target_echoes" else si_terms
    terms = (term._replace(rides_on_si=True) for term in own_terms(receiver_model, interferer, at_lna))
    return map(as_clutter, terms) if interferer.cause == "clutter" else terms


def noise_budget_for(
    receiver_model: WhiteNoiseReceiverModel,
    wanted: ChainPaths,
    sent: TransmitErrors,
    interferers: list[Interferer],
    training: TrainingNoise | None = None,
) -> NoiseBudget:
    """The noise budget of a receiver that gets `sent` over the `wanted` paths, beside its `interferers`.

    `training` replaces the usual figure for the digital canceller's training noise.
    """
    link = receiver_model.link
    response = receiver_model.wanted_response()
    signal = response @ sent.precoder[:, None]
    sender = Interferer(link, wanted, sent, "wanted_signal")
    terms = [term._replace(with_signal=True) for term in wanted_signal_terms(receiver_model, sender, response)]

    inputs = ReceiverInput(receiver_model, signal)
    for interferer in interferers:
        at_lna = _covariance_at_lna(receiver_model, interferer)
        inputs.add(interferer, at_lna)
        terms += _terms_of(receiver_model, interferer, at_lna)

    senders = [sender, *interferers]
    chain_terms = list(receive_chain_terms(receiver_model, inputs, senders, terms))
    terms += chain_terms
    if link.receiver.receive.adc.jitter_s:
        terms.append(jitter_term(receiver_model, [node for node in senders if not node.is_outside]))
    terms.append(thermal_noise_term(receiver_model, signal.shape[2]))
    training = _training_noise(link.receiver, interferers, training)
    is_severe = receiver_model.explains and distorts_severely(link, chain_terms, inputs.at_lna_mw)
    return NoiseBudget(signal, terms, inputs.at_lna_mw, training, distorts_severely=is_severe)
