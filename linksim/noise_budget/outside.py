"""What interferers and other cells leave in a receiver's band: themselves, and the errors that they cause."""

from collections.abc import Iterator

import numpy as np
import scipy

from linksim.arrays import Complex, Integers, Real
from linksim.channel.outside_signals import OutsideSignal
from linksim.dsp.matrices import outer_product
from linksim.noise_budget.front_end import jitter_term
from linksim.noise_budget.interference import image_term
from linksim.noise_budget.receiver_models import WhiteNoiseReceiverModel
from linksim.noise_budget.terms import Interferer, NoiseTerm
from linksim.rf.phase_noise import PhaseSpectrum

_SPECTRUM_POINTS = 4096


def _phase_autocorrelation(spectrum: PhaseSpectrum, lags: Integers, sample_rate_hz: float) -> Real:
    """That of the phase noise, without the slow part, which leaves a signal where it is."""
    points = max(_SPECTRUM_POINTS, 2 * len(lags))
    masses = spectrum(scipy.fft.fftfreq(points, 1 / sample_rate_hz)) * sample_rate_hz / points
    masses[0] = 0
    return scipy.fft.fft(masses).real[lags] / max(masses.sum(), 1.0)


def _stationary_terms(
    receiver_model: WhiteNoiseReceiverModel, cause: str, signal: OutsideSignal, at_lna: Complex
) -> Iterator[NoiseTerm]:
    """The signal, the mixer's image and reciprocal mixing, whose autocorrelations are r, conj(r) and r r_phase."""
    link = receiver_model.link
    receive = link.receiver.receive
    lags = np.arange(1 - receiver_model.filter_samples, receiver_model.filter_samples)
    lags_s = lags / receive.sample_rate_hz
    # The mixer takes its own carrier out, and the receiver then the CFO against the wanted sender.
    mixed = signal.autocorrelation(lags_s) * np.exp(-2j * np.pi * link.receiver.cfo_hz * lags_s)
    derotation = np.exp(2j * np.pi * (link.receiver.cfo_hz - link.sender.cfo_hz) * lags_s)

    def in_band(autocorrelation: Complex) -> Real:
        return np.maximum(receiver_model.in_band_power(autocorrelation * derotation).real, 0)[:, None, None]

    yield NoiseTerm(cause, in_band(mixed) * at_lna)
    if receive.image_ratio:
        yield image_term(cause, link, in_band(mixed.conj()) * at_lna)
    if (spectrum := link.receiver.phase_spectrum) is not None:
        spread = in_band(mixed * _phase_autocorrelation(spectrum, lags, receive.sample_rate_hz)) * at_lna
        yield NoiseTerm(cause, spread).also_due_to("phase_noise")


def _synchronous_terms(
    receiver_model: WhiteNoiseReceiverModel, source: Interferer, at_lna: Complex
) -> Iterator[NoiseTerm]:
    """Symbols in step with the link's own: in its band, with their image; on other subcarriers, only their ICI."""
    link = receiver_model.link
    if link.shares_band_with(source.link):
        yield NoiseTerm(source.cause, at_lna)
        if link.receiver.receive.image_ratio:
            yield image_term(source.cause, link, at_lna)
        return
    sent = outer_product(source.sent.precoder)
    if (leak := receiver_model.from_other_band(source.paths, sent, source.link, -link.sender.cfo_hz)) is not None:
        yield NoiseTerm(source.cause, leak)


def outside_terms(receiver_model: WhiteNoiseReceiverModel, source: Interferer, at_lna: Complex) -> Iterator[NoiseTerm]:
    """What a `source` with the covariance `at_lna` adds to the noise, but for the errors of the LNAs and the ADCs."""
    if source.signal is None:
        yield from _synchronous_terms(receiver_model, source, at_lna)
    else:
        yield from _stationary_terms(receiver_model, source.cause, source.signal, at_lna)
    if receiver_model.link.receiver.receive.adc.jitter_s:
        yield jitter_term(receiver_model, [source]).also_due_to(source.cause)
