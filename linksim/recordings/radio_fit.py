"""One radio's blocks from a lined-up recording: IQ imbalance, a PA, the SI channel and an LNA."""

import itertools
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.signal
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import uniform_filter1d

from linksim.arrays import Complex, Real
from linksim.dsp.polynomial_basis import Term, basis_signals
from linksim.dsp.power import power_spectrum

BINS = 128
_PEAK_MARGIN = 1.06
_PA_REACH = 2
_REACH_BY_ROUND = (0,) * 7 + (_PA_REACH,) * 3
_WHITENER_TAPS = 9
_TERMS = (*(Term(power) for power in range(9)), *(Term(2, *lags) for lag in (1, 2) for lags in ((0, lag), (lag, 0))))
_MOST_IMAGE = 0.25
_WORTH_AN_LNA = 0.93
HISTORY_SAMPLES = 2 * _PA_REACH + 2
"""Inputs that the PA needs ahead of those that the channel does."""


@dataclass(frozen=True, eq=False)
class RadioFit:
    """received = LNA(channel * PA(sent + image_gain conj(sent))) + noise, but for a DC offset."""

    pa_terms: tuple[Term, ...]
    pa_taps: Complex
    """Shaped (terms, lags), at unit mean gain, with the main tap in the middle and inputs up to `peak`."""
    peak: float
    channel: Complex
    image_gain: complex
    """For a TX and an RX mixer that are alike, and together make the image power that was recorded."""
    compression: float
    """The LNA gives u (1 - compression |u|^2)."""
    floor: float
    tx_noise: float
    """Powers in a sample of the white noise of the receiver, and of that at the PA's output."""


def _solve(columns: Complex, target: Complex) -> Complex:
    gram = columns.conj().T @ columns
    scale = 1 / np.sqrt(gram.diagonal().real + 1e-300)
    return scale * np.linalg.solve(
        gram * np.outer(scale, scale) + 1e-9 * np.eye(len(gram)), scale * (target.conj() @ columns).conj()
    )


def _through(channel: Complex, signals: Complex, count: int) -> Complex:
    """The last `count` outputs for each row of `signals`, as columns without their means."""
    outputs = scipy.signal.fftconvolve(np.atleast_2d(signals), channel[None], "valid", axes=1)[:, -count:].T
    return outputs - outputs.mean(axis=0)


def density(samples: Complex) -> Real:
    """The power spectrum in the FFT's order, scaled so that its mean is the power."""
    return np.fft.ifftshift(power_spectrum(samples[None], BINS)[1][0]) * BINS


def _fit_channel(amplified: Complex, target: Complex, prior: Complex, error_share: float) -> Complex:
    """Least squares. Outside the signal's band, where the data say little, it tends to `prior`."""
    rows = sliding_window_view(amplified - amplified.mean(), len(prior))[-len(target) :, ::-1]
    gram, projection = rows.conj().T @ rows, (target.conj() @ rows).conj()
    weight = 10 * len(prior) * error_share * np.var(amplified)
    return np.linalg.solve(gram + weight * np.eye(len(prior)), projection + weight * prior)


def _noises(sent: Complex, channel: Complex, residual: Complex, floor: float | None) -> tuple[float, float, Complex]:
    """The receiver's noise, the white TX noise that makes the rest of the residual in the band, and a channel.

    That channel has the gain, outside the band, at which the same TX noise makes the residual there too.
    """
    left, response, weights = density(residual), np.fft.fft(channel, BINS), density(sent)
    floor = float(np.quantile(left, 0.15)) if floor is None else floor
    tx_noise = max(float(weights @ (left - floor) / (weights @ np.abs(response) ** 2)), 0.0)
    # A floor that is not white must not be taken for more TX noise than the whole residual holds.
    capped = min(tx_noise, max(float(left.mean()) - floor, 0.0) / float(np.mean(np.abs(response) ** 2)))
    if weights @ left < 1.2 * floor * weights.sum():
        return floor, capped, channel
    sizes = np.sqrt(np.maximum(uniform_filter1d(left, 9, mode="wrap") - floor, 0) / tx_noise)
    wanted = np.where(weights > 0.01 * weights.max(), response, sizes * np.exp(1j * np.angle(response)))
    return floor, capped, np.fft.ifft(wanted)[: len(channel)]


def _whitener(residual: Complex) -> Complex:
    """The error filter of a linear predictor. Without it, strong noise outside the band would drown the band itself."""
    products = np.fft.ifft(density(residual))[:_WHITENER_TAPS]
    products[0] = 1.003 * products[0] + 1e-300
    return np.r_[1, -scipy.linalg.solve_toeplitz(products[:-1], products[1:])]


def _pa_choices(most_reach: int) -> list[list[tuple[int, int]]]:
    """Sets of (term, lag), from a plain gain to the richest."""
    choices = []
    for order, even, reach, crossed in itertools.product(
        (1, 3, 5, 7, 9), (False, True), range(most_reach + 1), {False, most_reach > 0}
    ):
        terms = [
            *range(1 if even else 2, order, 1 if even else 2),
            *range(9, len(_TERMS) if crossed and order > 1 else 9),
        ]
        choices.append([(0, _PA_REACH), *itertools.product(terms, range(_PA_REACH - reach, _PA_REACH + reach + 1))])
    return choices


def _fit_pa(
    basis: Complex, channel: Complex, target: Complex, cubic: Complex, whitener: Complex, reach: int
) -> tuple[Complex, float]:
    """The taps of the choice that does best on the last quarter of the data, and how much of `cubic` the LNA takes."""
    count, lags = len(target), 2 * _PA_REACH + 1
    filtered = _through(channel, basis, count + lags - 1)
    columns = np.column_stack(
        [sliding_window_view(filtered, lags, axis=0)[..., ::-1].reshape(count, -1), cubic, target]
    )
    columns = scipy.signal.oaconvolve(columns, whitener[:, None], "valid", axes=0)
    # The triangular factors stand for the samples, so that each choice costs next to nothing.
    training, validation = (np.asarray(np.linalg.qr(part, mode="r")) for part in np.split(columns, [3 * count // 4]))

    def error(places: list[int]) -> float:
        left = validation[:, -1] - validation[:, places] @ _solve(training[:, places], training[:, -1])
        return float(np.vdot(left, left).real) * (1 + len(places) / 2000)

    choices = [[term * lags + lag for term, lag in choice] for choice in _pa_choices(reach)]
    best, with_lna = min(choices, key=error), min(([*each, -2] for each in choices), key=error)
    taps, both, compression = np.zeros(len(_TERMS) * lags, complex), np.vstack([training, validation]), 0.0
    # Behind a flat channel the two cannot be told apart, and then the PA is blamed.
    if (
        error(with_lna) < _WORTH_AN_LNA * error(best)
        and (found := -_solve(both[:, with_lna], both[:, -1])[-1].real) > 0
    ):
        best, compression = with_lna[:-1], float(found)
    taps[best] = _solve(both[:, best], both[:, -1] + compression * both[:, -2])
    return taps.reshape(len(_TERMS), lags), compression


def fit_radio(sent: Complex, received: Complex, taps: int, main_lag: int, noise_power: float | None) -> RadioFit:
    """Alternating least squares. `sent` ends with `received`, and the channel's `taps` follow the PA's main tap.

    Without the receiver's `noise_power`, its floor is where the residual's spectrum is lowest.
    """
    count, received, peak = len(received), received - received.mean(), _PEAK_MARGIN * float(np.abs(sent).max())
    plain = sent[HISTORY_SAMPLES - _PA_REACH : -_PA_REACH]
    main_tap = np.vdot(plain[: len(plain) - main_lag][-count:], received)
    prior = np.eye(taps)[main_lag] * np.exp(1j * np.angle(main_tap)) * np.std(received) / np.std(plain)
    channel = _fit_channel(plain, received, prior, 1e-3)
    expected, image_gains = _through(channel, plain, count)[:, 0], np.zeros(2, complex)
    residual = received - expected
    # A PA with memory could stand in for the channel outside the band, so it gets none until the channel has settled.
    for reach in _REACH_BY_ROUND:
        images = np.column_stack([_through(channel, plain.conj(), count), expected.conj()])
        image_gains += np.linalg.lstsq(images, residual, rcond=0.02)[0]
        target = received - image_gains[1] * expected.conj()
        basis = basis_signals((sent + image_gains[0] * sent.conj())[None], _TERMS, peak)
        cubic = expected * np.abs(expected) ** 2
        pa_taps, compression = _fit_pa(basis, channel, target, cubic - cubic.mean(), _whitener(residual), reach)
        target = target + compression * (cubic - cubic.mean())
        amplified = sum(np.convolve(row, own, "valid") for row, own in zip(basis, pa_taps))[-len(plain) :]  # type: ignore[index]
        gain = np.vdot(plain, amplified) / np.vdot(plain, plain)
        pa_taps, amplified = pa_taps / gain, amplified / gain
        channel = _fit_channel(amplified, target, prior, max(np.var(residual) / np.var(received), 1e-12))
        expected = _through(channel, amplified, count)[:, 0]
        residual = target - expected
        floor, tx_noise, prior = _noises(plain, channel, residual, noise_power)
    image, both = images @ image_gains, images.sum(axis=1)
    image_gain = min(np.std(image) / (np.std(both) + 1e-300), _MOST_IMAGE) * np.exp(1j * np.angle(np.vdot(both, image)))
    used = np.flatnonzero(pa_taps.any(axis=1))
    return RadioFit(
        tuple(_TERMS[each] for each in used),
        pa_taps[used],
        peak,
        channel,
        complex(image_gain),
        compression,
        floor,
        tx_noise,
    )
