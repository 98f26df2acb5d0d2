"""Off-grid maximum-likelihood (ML) estimation of one echo's delay and Doppler shift."""

from typing import NamedTuple

import numpy as np
import scipy

from linksim.arrays import Complex
from linksim.cancellation.doppler_response import FitHistory
from linksim.dsp.delay import LATENCY_SAMPLES
from linksim.dsp.phasor import phasors
from linksim.sensing.pulses import Pulses
from linksim.sensing.static_clutter import without_mean

_SEARCH_CELLS = np.linspace(-1.25, 1.25, 11)
_DOPPLER_TOLERANCE_CELLS = 1e-6
_MAX_STEP_CELLS = 0.3
_DIAGONAL_LOADING = 1e-9
_FUNDAMENTAL_MARGIN = 1.15  # a slow echo must explain this much more energy than its harmonic
_MIN_ICI_CYCLES = 1e-3
"""A smaller rotation within one pulse causes inter-carrier interference (ICI) under -54 dB."""
_GUARD_BINS = 4


class Echo(NamedTuple):
    """One fitted echo. `gains` is shaped (pulses, RX chains, streams), and leaves the static part out."""

    delay: float
    doppler: float
    gains: Complex
    replica_ratio: float = 0.0
    """The energy of the replica that a tracking canceller subtracted, over that of the echo that remains."""

    @property
    def mean_gains(self) -> Complex:
        """The dominant component of `gains` over the pulses, by an eigendecomposition; shaped (chains, streams)."""
        flat = self.gains.reshape(len(self.gains), -1)
        powers, vectors = np.linalg.eigh(flat.T @ flat.conj() / len(flat))
        return np.sqrt(max(powers[-1], 0)) * vectors[:, -1].reshape(self.gains.shape[1:])


class EchoFitter:
    """Least squares on Y[m, k] = G X[m, k] exp(j 2 pi (doppler t_m - f_k delay)), unwindowed: ML in white noise.

    It iterates on the residual until that is orthogonal to the echo, so the data's sidelobe floor leaves no bias. A
    tracking digital canceller subtracts a piecewise-constant replica from an echo inside its taps. Given its `history`,
    that replica is fitted too, or it would look like more targets.
    """

    def __init__(self, pulses: Pulses, history: FitHistory) -> None:
        layout = pulses.layout
        self._pulses = pulses
        self._times = layout.times(len(pulses))
        self._history = history if history.changes_during(self._times) else None
        self._doppler_cell = 1 / (len(pulses) * layout.step)
        # Frequencies count from the spectral centroid, which decouples the delay from the phase.
        self._frequencies = layout.frequencies - layout.frequencies @ pulses.spectrum
        self._mean_square_bandwidth_rad2 = float((2 * np.pi * self._frequencies) ** 2 @ pulses.spectrum)

    def initial_guess(self, delay: float, doppler: float) -> Echo:
        """An initial estimate, with zero gains."""
        pulses = self._pulses
        return Echo(delay, doppler, np.zeros((*pulses.received.shape[:2], pulses.sent.shape[1]), complex))

    def pulses_of(self, echo: Echo) -> Complex:
        """The echo's contribution to the received pulses."""
        sent = self._pulses.sent
        mixed = echo.gains.astype(sent.dtype) @ sent
        mixed *= phasors(-self._frequencies * echo.delay).astype(sent.dtype)
        return self._with_ici(mixed, echo) if abs(echo.doppler) * self._pulses.layout.size > _MIN_ICI_CYCLES else mixed

    def _with_ici(self, pulses: Complex, echo: Echo) -> Complex:
        """With the Doppler rotation within each pulse, which in OFDM is ICI."""
        layout = self._pulses.layout
        bins = pulses.shape[2]
        count = scipy.fft.next_fast_len(bins + _GUARD_BINS)
        times = (np.arange(count) / count - 0.5) * layout.size - (echo.delay if layout.overlaps else 0.0)
        samples = scipy.fft.ifft(pulses, count)
        samples *= phasors(echo.doppler * times).astype(pulses.dtype)
        return scipy.fft.fft(samples, overwrite_x=True)[..., :bins]

    def _correlations(self, residual: Complex, delay: float) -> tuple[Complex, Complex]:
        """Each pulse's correlation with the streams at this delay, and the same weighted by the frequency."""
        advance = phasors(self._frequencies * delay)
        conjugate = residual.conj()
        reference = self._pulses.reference.swapaxes(1, 2)
        plain, weighted = (
            ((conjugate * weights.conj().astype(residual.dtype)) @ reference).conj().astype(complex)
            for weights in (advance, advance * 2 * np.pi * self._frequencies)
        )
        return plain, weighted

    def _tracking_at(self, delay: float) -> FitHistory | None:
        """The canceller's fits, if it tracks and its taps reach this delay."""
        history = self._history
        return history if history and delay < history.reach_samples + LATENCY_SAMPLES else None

    def _projection(self, delay: float, doppler: float, correlations: Complex) -> tuple[Complex, Complex, float]:
        """The slow-time basis of this Doppler shift, its least-squares weights, and the energy that they explain."""
        energies = self._pulses.energies
        profiles = [phasors(doppler * self._times)]
        if history := self._tracking_at(delay):
            profiles.append(history.fitted_gains(doppler, self._times))
        basis = without_mean(np.array(profiles).T, energies)
        gram = basis.conj().T * energies @ basis + _DIAGONAL_LOADING * energies.sum() * np.eye(len(profiles))
        overlaps = basis.conj().T @ correlations
        weights = np.linalg.solve(gram, overlaps)
        return basis, weights, float(np.vdot(weights, overlaps).real)

    def _best_doppler(self, delay: float, near: float, correlations: Complex, *, is_new: bool) -> float:
        def unexplained(cells: float) -> float:
            return -self._projection(delay, near + cells * self._doppler_cell, correlations)[2]

        # Near zero Doppler, the clutter notch moves an echo's peak by up to a cell.
        start = min(_SEARCH_CELLS, key=unexplained) if is_new else 0.0
        half_width = _SEARCH_CELLS[1] - _SEARCH_CELLS[0]
        options = {"xatol": _DOPPLER_TOLERANCE_CELLS}
        best = scipy.optimize.minimize_scalar(
            unexplained, bounds=(start - half_width, start + half_width), options=options
        )
        return near + float(best.x) * self._doppler_cell

    def _first_doppler(self, delay: float, peak: float, correlations: Complex) -> float:
        """The Doppler shift of the echo behind a new peak.

        A tracking canceller turns a slow echo into a sawtooth, whose harmonics may exceed its fundamental.
        """
        doppler = self._best_doppler(delay, peak, correlations, is_new=True)
        history = self._tracking_at(delay)
        harmonic = 0 if history is None else round(doppler * history.period_samples)
        if history is None or harmonic == 0:
            return doppler
        slow = self._best_doppler(delay, doppler - harmonic / history.period_samples, correlations, is_new=False)
        as_found, as_slow = (self._projection(delay, shift, correlations)[2] for shift in (doppler, slow))
        return slow if as_slow > _FUNDAMENTAL_MARGIN * as_found else doppler

    def refit(self, echo: Echo, residual: Complex, white: Complex) -> tuple[Echo, float]:
        """One Newton step in delay after a Doppler search, and the whitened energy by which the fit changed.

        The `residual` is updated in place.
        """
        energies = self._pulses.energies[:, None, None]
        is_new = not echo.gains.any()
        plain, weighted = self._correlations(residual, echo.delay)
        with_echo = plain + energies * echo.gains
        correlations = (white @ with_echo).reshape(len(with_echo), -1)
        if is_new:
            doppler = self._first_doppler(echo.delay, echo.doppler, correlations)
        else:
            doppler = self._best_doppler(echo.delay, echo.doppler, correlations, is_new=False)
        basis, weights, _ = self._projection(echo.delay, doppler, with_echo.reshape(len(with_echo), -1))
        gains = (basis @ weights).reshape(with_echo.shape)

        whitened = white @ gains
        curvature = float(np.sum(energies * np.abs(whitened) ** 2)) * self._mean_square_bandwidth_rad2 + 1e-300
        max_step = _MAX_STEP_CELLS * self._pulses.layout.cell_samples
        step = float(np.clip(-np.vdot(whitened, white @ weighted).imag / curvature, -max_step, max_step))

        replica = np.sum(np.abs(basis[:, 1:] @ weights[1:]) ** 2)
        updated = Echo(echo.delay + step, doppler, gains, float(replica / (np.sum(np.abs(gains) ** 2) + 1e-300)))
        if not is_new:
            residual += self.pulses_of(echo)
        residual -= self.pulses_of(updated)
        return updated, curvature * step**2 + float(np.sum(energies * np.abs(white @ (gains - echo.gains)) ** 2))
