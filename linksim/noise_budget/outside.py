"""What signals from outside the link leave in a receiver's band: themselves, and the errors that they cause."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from linksim.arrays import Complex, Integers, Real
from linksim.channel.outside_signals import OutsideSignal
from linksim.dsp.matrices import diagonal
from linksim.noise_budget.blocking import blocking_errors
from linksim.noise_budget.front_end import ReceiverInput
from linksim.noise_budget.link_model import LinkModel
from linksim.noise_budget.receiver_models import WhiteNoiseReceiverModel
from linksim.noise_budget.terms import NoiseTerm
from linksim.rf.phase_noise import PhaseSpectrum

_CAUSE = "outside_interference"
_SPECTRUM_POINTS = 4096


class OutsideInput(NamedTuple):
    """Signals from outside the link, and the gain from each to each RX chain, shaped (chains, signals)."""

    signals: tuple[OutsideSignal, ...]
    gains: Complex

    @property
    def powers_mw(self) -> Real:
        """Each signal's power at each LNA."""
        return np.abs(self.gains) ** 2 * [signal.power_mw for signal in self.signals]


def _caused(cause: str, covariance: Complex) -> NoiseTerm:
    """An error that goes with its own cause, and with the outside signals too."""
    return NoiseTerm(cause, covariance, {_CAUSE: 0 * covariance})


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

    yield NoiseTerm(_CAUSE, covariance(mixed, outside.gains))
    if receive.image_ratio:
        image = receive.image_ratio * covariance(mixed.conj(), outside.gains.conj())
        yield NoiseTerm(_CAUSE, image, {"iq_imbalance": 0 * image})
    if (spectrum := link.receiver.phase_spectrum) is not None:
        spread = covariance(mixed * _phase_autocorrelation(spectrum, lags, receive.sample_rate_hz), outside.gains)
        yield NoiseTerm(_CAUSE, spread, {"phase_noise": 0 * spread})


def _at_adc_mw(link: LinkModel, outside: OutsideInput, power_of_hz: int = 0) -> Real:
    """What passes the filter ahead of each ADC, weighted by that power of the frequency."""
    receive = link.receiver.receive
    frequencies_hz = np.array([np.linspace(*signal.edges_hz, 65) for signal in outside.signals])
    weights = frequencies_hz**power_of_hz
    if (adc_filter := receive.adc_filter(link.modem.edge_hz)) is not None:
        weights = weights * adc_filter.power_response(frequencies_hz / receive.sample_rate_hz)
    return outside.powers_mw @ weights.mean(axis=1)


def _added_rounding_mw(link: LinkModel, own_mw: Real, outside_mw: Real, lna_gains: Real) -> Real:
    """Gain control makes room for a blocker, and a compressed LNA weakens the signal against the ADC's steps."""
    inputs_mw = np.array([own_mw, own_mw + outside_mw])
    without, with_them = link.receiver.receive.errors(inputs_mw, link.band, 1.0, link.adc_error_gain)["quantisation"]
    return np.maximum(with_them / lna_gains - without, 0)


def outside_terms(
    receiver_model: WhiteNoiseReceiverModel, outside: OutsideInput, inputs: ReceiverInput
) -> Iterator[NoiseTerm]:
    """All that `outside` adds to the noise of a receiver whose other `inputs` are given."""
    link = receiver_model.link
    receive = link.receiver.receive
    yield from _linear_terms(receiver_model, outside)

    own_mw = inputs.at_lna_mw.mean(axis=0)
    blocking = blocking_errors(receiver_model, outside.signals, outside.gains, own_mw)
    for cause, covariance in blocking.covariances.items():
        yield _caused(cause, covariance)
    if receive.adc.bits is not None:
        own_at_adc_mw = np.mean(inputs.at_lna_mw * inputs.share_at_adc, axis=0)
        rounding_mw = _added_rounding_mw(link, own_at_adc_mw, _at_adc_mw(link, outside), blocking.lna_gains)
        yield _caused("quantisation", link.band_share * diagonal(rounding_mw)[None, None])
    if receive.adc.jitter_s:
        jitter_mw = (2 * np.pi * receive.adc.jitter_s) ** 2 * _at_adc_mw(link, outside, 2) / link.band.oversampling
        yield _caused("jitter", link.band_share * link.adc_error_gain * diagonal(jitter_mw)[None, None])
