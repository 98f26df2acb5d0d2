"""A least-squares FIR fit to a measured frequency response, with a cross-validated interpolation error."""

import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

from linksim.arrays import Complex, Real
from linksim.dsp.units import from_db, to_db
from linksim.errors import InputError, LinksimWarning

MAX_TAPS = 256
_GOOD_NMSE_DB = -70.0
_POOR_NMSE_DB = -40.0
_FAILED_NMSE_DB = -10.0
"""Above this NMSE the response between the points is unknown, and even its power is wrong."""
MIN_POINTS_IN_BAND = 8
_PRECURSOR_SAMPLES = 8
_FOLDS = 4
_OUT_OF_BAND_WEIGHT = 1e-4  # only distortion falls outside the signal's band, so the fit is loose there
_MAX_ADVANCE_CYCLES = 0.1
"""A smaller phase advance between points is a small negative delay. A larger one is an aliased long delay."""


def _interpolator(offsets_hz: Real, response: Complex, slope: Real) -> Callable[[Real], Complex]:
    """A cubic spline, which is accurate only once the phase `slope` of the group delay is taken out."""
    from scipy.interpolate import CubicSpline

    spline = CubicSpline(offsets_hz, response * np.exp(-1j * np.outer(offsets_hz, slope)))
    return lambda grid: spline(np.clip(grid, offsets_hz[0], offsets_hz[-1])) * np.exp(1j * np.outer(grid, slope))


def _phase_slope(offsets_hz: Real, response: Complex) -> Real:
    near = np.argsort(np.abs(offsets_hz[:-1] + offsets_hz[1:]))[:8]
    steps_hz = np.diff(offsets_hz)[near]
    # Overlapping segments of a sweep leave uneven steps, of which only one size is used.
    near = near[np.isclose(steps_hz, steps_hz.max(), rtol=0.05)]
    step_hz = steps_hz.max()
    cycles = np.angle(np.sum(response[near + 1] * response[near].conj(), axis=0)) / (2 * np.pi)
    cycles = np.where(cycles > _MAX_ADVANCE_CYCLES, cycles - 1, cycles)
    return 2 * np.pi * cycles / step_hz


def _cross_validation_nmse(offsets_hz: Real, response: Complex, slope: Real, occupied_hz: float) -> float:
    """The k-fold cross-validation NMSE of the interpolation, over the points in and next to the band."""
    numbers = np.arange(len(offsets_hz))
    count = max(np.count_nonzero(np.abs(offsets_hz) <= occupied_hz / 2), _FOLDS)
    near = np.isin(numbers, np.argsort(np.abs(offsets_hz))[:count]) & (numbers > 0) & (numbers < numbers[-1])
    error = 0.0
    for fold in range(_FOLDS):
        held = near & (numbers % _FOLDS == fold)
        predicted = _interpolator(offsets_hz[~held], response[~held], slope)(offsets_hz[held])
        error += np.sum(np.abs(predicted - response[held]) ** 2)
    return error / max(np.sum(np.abs(response[near]) ** 2), 1e-300)


def _shortest_fit(
    response_at: Callable[[Real], Complex], occupied_hz: float, rate_hz: float
) -> tuple[float, Complex, Real]:
    inside = np.linspace(-0.5, 0.5, 1025) * occupied_hz
    outside = np.linspace(-0.5, 0.5, 513) * rate_hz
    grid = np.concatenate([inside, outside[np.abs(outside) > 0.6 * occupied_hz]])
    weights = np.where(np.arange(len(grid)) < len(inside), 1.0, _OUT_OF_BAND_WEIGHT)[:, None]
    target = response_at(grid)
    fits = []
    for last in (8, 16, 32, 64, 128, MAX_TAPS - _PRECURSOR_SAMPLES - 1):
        delays_s = np.arange(-_PRECURSOR_SAMPLES, last + 1) / rate_hz
        basis = np.exp(-2j * np.pi * np.outer(grid, delays_s))
        taps = np.linalg.lstsq(weights * basis, weights * target, rcond=1e-7)[0]
        error_energy = np.sum(np.abs((basis @ taps - target)[: len(inside)]) ** 2)
        energy = np.sum(np.abs(target[: len(inside)]) ** 2)
        fits.append((error_energy / max(energy, 1e-300), taps, delays_s))
        if fits[-1][0] < from_db(_GOOD_NMSE_DB):
            break
    # What longer filters gain by less than 3 dB is the measurement's own noise.
    return next(fit for fit in fits if fit[0] <= 2 * min(error for error, *_ in fits))


def fit_taps(
    path: Path, offsets_hz: Real, response: Complex, occupied_hz: float, rate_hz: float
) -> tuple[Complex, Real]:
    """The shortest FIR filter with sum_l h_l exp(-j 2 pi f l / rate) = `response` in the band, and its delays.

    `offsets_hz` count from the carrier. A coarse grid and a poor fit each get a warning that names `path`. A fit that
    fails is refused.
    """
    flat = response.reshape(len(response), -1)
    slope = _phase_slope(offsets_hz, flat)
    error, taps, delays_s = _shortest_fit(_interpolator(offsets_hz, flat, slope), occupied_hz, rate_hz)
    if (points := np.count_nonzero(np.abs(offsets_hz) <= occupied_hz / 2 * (1 + 1e-9))) < MIN_POINTS_IN_BAND:
        step_hz = np.diff(offsets_hz)[min(int(np.argmin(np.abs(offsets_hz))), len(offsets_hz) - 2)]
        message = (
            f"only {points} points of {path} lie in the signal's band. That grid is too coarse to tell delays apart "
            f"that differ by {1e9 / step_hz:.3g} ns, so measure with more points"
        )
        warnings.warn(message, LinksimWarning, stacklevel=2)
    if (error_db := to_db(max(error, _cross_validation_nmse(offsets_hz, flat, slope, occupied_hz)))) > _POOR_NMSE_DB:
        message = (
            f"taps match {path} only to {error_db:.0f} dB on points that were held out; it is noisy, or its grid is "
            "too coarse for its delays"
        )
        if error_db > _FAILED_NMSE_DB:
            raise InputError(f"{message}; measure with more points or more averaging")
        warnings.warn(message, LinksimWarning, stacklevel=2)
    return taps.reshape(-1, *response.shape[1:]), delays_s
