"""What signals from outside the link leave in a receiver's band: themselves, and the errors that they cause."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from linksim.arrays import Complex, Integers, Real
from linksim.channel.outside_signals import OutsideSignal
from linksim.dsp.matrices import diagonal
from linksim.noise_budget.link_model import LinkModel
from linksim.noise_budget.receiver_models import WhiteNoiseReceiverModel
from linksim.noise_budget.terms import NoiseTerm
from linksim.rf.phase_noise import PhaseSpectrum

OUTSIDE_CAUSE = "outside_interference"
_SPECTRUM_POINTS = 4096


class OutsideInput(NamedTuple):
    """Signals from outside the link, and the gain from each to each RX chain, shaped (chains, signals)."""

    signals: tuple[OutsideSignal, ...]
    gains: Complex

    @property
    def powers_mw(self) -> Real:
        """Each signal's power at each LNA."""
        return np.abs(self.gains) ** 2 * [signal.power_mw for signal in self.signals]


def _phase_autocorrelation(spectrum: PhaseSpectrum, lags: Integers, sample_rate_hz: float) -> Real:
    """That of the phase noise, without the slow part, which leaves a signal where it is."""
    points = max(_SPECTRUM_POINTS, 2 * len(lags))
    masses = spectrum(scipy.fft.fftfreq(points, 1 / sample_rate_hz)) * sample_rate_hz / points
    masses[0] = 0
    return scipy.fft.fft(masses).real[lags] / max(masses.sum(), 1.0)


def _linear_terms(receiver_model: WhiteNoiseReceiverModel, outside: OutsideInput) -> Iterator[NoiseTerm]:
    """The signals themselves, the mixer's image of them, and what phase noise spreads (reciprocal mixing)."""
    link = receiver_model.link
    receive = link.receiver.receive
    lags = np.arange(1 - receiver_model.filter_samples, receiver_model.filter_samples)
    lags_s = lags / receive.sample_rate_hz
    # The mixer takes its own carrier out, and the receiver then what is left of the sender's.
    mixed = np.array([signal.autocorrelation(lags_s) for signal in outside.signals])
    mixed *= np.exp(-2j * np.pi * link.receiver.cfo_hz * lags_s)
    derotation = np.exp(2j * np.pi * (link.receiver.cfo_hz - link.sender.cfo_hz) * lags_s)

    def covariance(autocorrelations: Complex, gains: Complex) -> Complex:
        powers_mw = np.maximum(receiver_model.picked_up(autocorrelations * derotation).real, 0)
        return np.einsum("as,sf,bs->fab", gains, powers_mw, gains.conj())[None]

    yield NoiseTerm(OUTSIDE_CAUSE, covariance(mixed, outside.gains))
    if receive.image_ratio:
        image = receive.image_ratio * covariance(mixed.conj(), outside.gains.conj())
        yield NoiseTerm(OUTSIDE_CAUSE, image, {"iq_imbalance": 0 * image})
    if (spectrum := link.receiver.phase_spectrum) is not None:
        spread = covariance(mixed * _phase_autocorrelation(spectrum, lags, receive.sample_rate_hz), outside.gains)
        yield NoiseTerm(OUTSIDE_CAUSE, spread, {"phase_noise": 0 * spread})


def at_adc_mw(link: LinkModel, outside: OutsideInput, power_of_hz: int = 0) -> Real:
    """What passes the filter ahead of each ADC, weighted by that power of the frequency."""
    receive = link.receiver.receive
    frequencies_hz = np.array([np.linspace(*signal.edges_hz, 65) for signal in outside.signals])
    weights = frequencies_hz**power_of_hz
    if (adc_filter := receive.adc_filter(link.modem.edge_hz)) is not None:
        weights = weights * adc_filter.power_response(frequencies_hz / receive.sample_rate_hz)
    return outside.powers_mw @ weights.mean(axis=1)


def outside_terms(receiver_model: WhiteNoiseReceiverModel, outside: OutsideInput) -> Iterator[NoiseTerm]:
    """What `outside` adds to a receiver's noise, but for the errors of its LNAs and its ADCs' levels."""
    link = receiver_model.link
    receive = link.receiver.receive
    yield from _linear_terms(receiver_model, outside)
    if receive.adc.jitter_s:
        jitter_mw = (2 * np.pi * receive.adc.jitter_s) ** 2 * at_adc_mw(link, outside, 2) / link.band.oversampling
        jitter = link.band_share * link.adc_error_gain * diagonal(jitter_mw)[None, None]
        yield NoiseTerm("jitter", jitter, {OUTSIDE_CAUSE: 0 * jitter})
