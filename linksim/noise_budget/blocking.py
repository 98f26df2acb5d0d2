"""The intermodulation and the clipping that blockers cause in a receiver's chains.

A tone is far from Gaussian, and whether the products land in the band depends on every frequency. So they are found by
passing a short, fixed sample of the input through the LNA's curve and the ADC's limits.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from linksim.arrays import Complex, Real, Samples
from linksim.channel.outside_signals import OutsideSignal, outside_samples
from linksim.dsp.power import mean_power
from linksim.dsp.seeds import Seeds, complex_normal
from linksim.dsp.units import from_db
from linksim.noise_budget.link_model import LinkModel
from linksim.noise_budget.receiver_models import WhiteNoiseReceiverModel
from linksim.rf.receive_chain import ReceiveHardware

_SEEDS = Seeds(0, scope="blocking/")
_INDEPENDENT_SAMPLES = 16384
"""Of the narrowest noise. Third-order products come of rare peaks, so their power needs many."""
_MOST_SAMPLES = 1 << 18
"""Over all chains."""
_PROBE_DB = -30.0
"""The power of the noise that finds a weak signal's gain, against all of the input."""
_NEVER_CLIPS_DB = 16.0
"""So far under full scale, a Gaussian signal's clipping error is far under any noise."""

Stage = Callable[[Samples], Samples]


class BlockingErrors(NamedTuple):
    """The covariances that blockers add by cause, referred to the input; and what they leave of each LNA's gain."""

    covariances: dict[str, Complex]
    lna_gains: Real


class _Distortion(NamedTuple):
    """A stage's output, its gain for a weak signal, and its error over that gain."""

    output: Samples
    gains: Complex
    errors: Samples


def _fixed_sample(signals: tuple[OutsideSignal, ...], sample_rate_hz: float, name: str, count: int) -> Samples:
    """A row for each signal, at exactly its mean power."""
    samples = outside_samples(signals, sample_rate_hz, _SEEDS.within(name), 0, count)
    return samples * np.sqrt([signal.power_mw for signal in signals] / mean_power(samples))[:, None]


def _taper(count: int) -> Real:
    """Tukey's window. Without it, the block's ends would spread strong tones over every frequency."""
    from_ends = np.minimum(np.arange(count), np.arange(count)[::-1]) / count
    return np.sin(np.pi / 2 * np.minimum(8 * from_ends, 1)) ** 2


def _distortion(stage: Stage, inputs: Samples, parts: list[Samples]) -> _Distortion:
    """The error is all that is not a multiple of one of the `parts` that make up the `inputs`."""
    probe = complex_normal(_SEEDS.generator("probe"), inputs.shape)
    probe *= np.sqrt(from_db(_PROBE_DB) * mean_power(inputs))[:, None]
    output = stage(inputs)
    gains = (np.vecdot(probe, stage(inputs + probe) - output) / np.vecdot(probe, probe))[:, None]
    gains = np.where(np.abs(gains) > 1e-6, gains, 1e-6)
    weights = _taper(inputs.shape[1])
    errors = output - inputs
    for part in parts:
        shares = np.vecdot(weights * part, errors) / (np.vecdot(weights * part, part) + 1e-300)
        errors = errors - shares[:, None] * part
    return _Distortion(output, gains, errors / gains)


def _covariance(receiver_model: WhiteNoiseReceiverModel, errors: Samples) -> Complex:
    """That of `errors` in the receiver's band, shaped (1, frequencies, chains, chains)."""
    count = errors.shape[1]
    window = _taper(count)
    spectra = scipy.fft.fft(window * errors, 2 * count) / np.linalg.norm(window)
    lags = np.arange(1 - receiver_model.filter_samples, receiver_model.filter_samples)
    rows = [receiver_model.picked_up(scipy.fft.ifft(spectrum * spectra.conj())[:, lags]) for spectrum in spectra]
    return np.array(rows).transpose(2, 0, 1)[None]


def _clipper(receive: ReceiveHardware, inputs: Samples) -> Stage:
    """The ADCs' limits on I and Q, once any gain control has settled on these `inputs`."""
    limits = np.sqrt(receive.full_scale_mw(mean_power(inputs)))[:, None]
    return lambda samples: np.clip(samples.real, -limits, limits) + 1j * np.clip(samples.imag, -limits, limits)


def _filtered(samples: Samples, response: Real | None) -> Samples:
    return samples if response is None else scipy.fft.ifft(scipy.fft.fft(samples) * response)


def _errors_of(link: LinkModel, parts: list[Samples]) -> tuple[dict[str, Samples], Real]:
    """Each stage's error for the sum of the `parts`, and the LNAs' power gains."""
    receive = link.receiver.receive
    amplified = np.sum(parts, axis=0)
    gains = np.ones((len(amplified), 1), complex)
    errors = {}
    if not receive.amplifier.is_linear:
        lna = replace(receive.amplifier, gain_db=0.0)
        amplified, gains, errors["lna_distortion"] = _distortion(lna, amplified, parts)
    if receive.adc.bits is not None:
        adc_filter = receive.adc_filter(link.modem.edge_hz)
        frequencies = scipy.fft.fftfreq(amplified.shape[1])
        response = None if adc_filter is None else np.sqrt(adc_filter.power_response(frequencies))
        at_adc = _filtered(amplified, response)
        clipping = _distortion(_clipper(receive, at_adc), at_adc, [_filtered(part, response) for part in parts])
        errors["clipping"] = _filtered(clipping.errors, None if response is None else 1 / response) / gains
    return errors, np.abs(gains[:, 0]) ** 2


def _is_linear(receive: ReceiveHardware, input_mw: Real) -> bool:
    may_clip = receive.adc.bits is not None and np.any(
        input_mw * from_db(_NEVER_CLIPS_DB) > receive.full_scale_mw(input_mw)
    )
    return receive.amplifier.is_linear and not may_clip


def blocking_errors(
    receiver_model: WhiteNoiseReceiverModel, signals: tuple[OutsideSignal, ...], gains: Complex, own_mw: Real
) -> BlockingErrors:
    """What the `signals` add, through `gains` shaped (chains, signals).

    Each chain's other input, of `own_mw`, is taken for Gaussian noise in the link's band.
    """
    link = receiver_model.link
    rate_hz = link.receiver.receive.sample_rate_hz
    if _is_linear(link.receiver.receive, own_mw + np.abs(gains) ** 2 @ [signal.power_mw for signal in signals]):
        return BlockingErrors({}, np.ones(len(gains)))
    own_signals = tuple(OutsideSignal(power_mw, 0.0, 0.0, link.band.bandwidth_hz) for power_mw in own_mw)
    narrowest_hz = min(signal.bandwidth_hz for signal in (*signals, *own_signals) if signal.bandwidth_hz)
    affordable = min(_INDEPENDENT_SAMPLES * rate_hz / narrowest_hz, _MOST_SAMPLES / len(gains))
    count = scipy.fft.next_fast_len(max(round(affordable), 4 * receiver_model.filter_samples))
    own = _fixed_sample(own_signals, rate_hz, "own", count)
    blockers = [np.outer(*pair) for pair in zip(gains.T, _fixed_sample(signals, rate_hz, "blockers", count))]

    without, own_gains = _errors_of(link, [own])
    errors, lna_gains = _errors_of(link, [*blockers, own])
    added = {cause: errors[cause] - without[cause] for cause in errors}
    covariances = {cause: _covariance(receiver_model, error) for cause, error in added.items() if error.any()}
    return BlockingErrors(covariances, lna_gains / own_gains)
