"""A full-duplex node's digital canceller, which models the path from the DACs' codes to the ADCs' codes."""

import numpy as np

from linksim.arrays import Samples
from linksim.dsp.regression import NormalEquations
from linksim.modem.memory_polynomial import MemoryPolynomial, Regression, Structure
from linksim.modem.model_search import choose_structure, split_equations
from linksim.modem.settings import DigitalCancellerSettings


def canceller_structure(settings: DigitalCancellerSettings, lags: range) -> Structure:
    """The model that the settings name; for `auto`, the largest that it may pick."""
    if settings.model in ("linear", "widely-linear"):
        return Structure(lags, lags, lags, image=settings.model == "widely-linear", ridge=settings.ridge)
    return Structure(lags, lags, lags, settings.order, settings.even_orders, True, settings.cross_lags, settings.ridge)


class DigitalCanceller:
    """Regularised least squares over all that it has learnt from, which makes its tracking a block form of RLS.

    `lags` are the delays, in samples, at which SI may arrive. `oversampling` turns symbols into samples.
    """

    def __init__(self, settings: DigitalCancellerSettings, lags: range, tx_chains: int, oversampling: float) -> None:
        self._settings, self._oversampling = settings, oversampling
        self._largest = canceller_structure(settings, lags)
        self._sent = np.zeros((tx_chains, self._largest.history), complex)
        self._regression: Regression | None = None
        self._equations: NormalEquations | None = None
        self._learnt_samples = 0
        self.model: MemoryPolynomial | None = None

    @property
    def learns_from_data(self) -> bool:
        settings = self._settings
        unfinished = self._learnt_samples < settings.training_symbols * self._oversampling
        return settings.tracking_symbols is not None or (settings.training == "under-uplink" and unfinished)

    def send(self, codes: Samples) -> None:
        """Note what the DACs were given for the block that is about to be received."""
        self._sent = np.hstack([self._sent[:, self._sent.shape[1] - self._largest.history :], codes])

    def learn(self, received: Samples) -> float:
        """Refit, adding `received`: the latest block or the end of it. Returns the weight kept of earlier samples."""
        count, kept = received.shape[1], 0.0
        if self._regression is None or self._equations is None or self.model is None:
            self._regression = Regression(self._largest, np.abs(self._sent[:, -count:]).max(axis=1) + 1e-100)
            structure, self._equations = self._first_fit(self._regression, received)
        else:
            time_constant = self._settings.tracking_symbols
            kept = np.exp(-count / (time_constant * self._oversampling)) if time_constant else 1.0
            structure = self.model.structure
            self._equations = self._equations.plus(self._regression.equations(self._sent, received), kept)
        self._learnt_samples += count
        self.model = self._regression.solve(structure, self._equations)
        return float(kept)

    def _first_fit(self, regression: Regression, received: Samples) -> tuple[Structure, NormalEquations]:
        largest = self._largest
        if self._settings.model != "auto":
            return largest, regression.equations(self._sent, received)
        training, validation = split_equations(regression, self._sent, received)
        lags = largest.linear_lags
        linear = regression.solve(Structure(lags, lags, lags, ridge=1e-4), training)
        main_lag = max(int(np.argmax(np.sum(np.abs(linear.taps) ** 2, axis=(0, 1, 2)))), lags.start)
        return choose_structure(regression, training, validation, main_lag, largest)[0], training.plus(validation)

    def cancel(self, received: Samples) -> Samples:
        """Subtract the SI from the latest block."""
        return received if self.model is None else received - self.model(self._sent, received.shape[1])
