"""A full-duplex node's digital canceller, which models the path from the DACs' codes to the ADCs' codes."""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from linksim.arrays import Complex, Samples
from linksim.cancellation.blockers import filtered, without_blockers
from linksim.cancellation.echo_filter import EchoFilter
from linksim.cancellation.memory_polynomial import MemoryPolynomial, Regression, Structure
from linksim.cancellation.model_selection import choose_structure
from linksim.cancellation.settings import DigitalCancellerSettings
from linksim.cancellation.training_data import TrainingData
from linksim.cancellation.wiener_models import WienerFit, WienerModel
from linksim.dsp.power import mean_power
from linksim.dsp.regression import NormalEquations
from linksim.user_code.arrays import checked_output

MODELS = ("linear", "widely-linear", "polynomial", "wiener", "hammerstein-wiener", "auto")
MAX_UNKNOWNS = 6000
_PEAK_SEARCH_RIDGE = 1e-4  # keeps out-of-band taps from outgrowing the main one
_MAX_ITERATIONS = 12
_CONVERGENCE_RATIO = 0.5
"""An iteration removes most of the remaining echoes, so one that does not halve the residual has reached the noise."""


class TrainingBlock(NamedTuple):
    """A block that a canceller has trained on."""

    samples: int
    forgetting_factor: float
    """The weight given to all earlier samples."""


def canceller_structure(settings: DigitalCancellerSettings, lags: range) -> Structure:
    """The model structure of the settings; for `auto`, the largest candidate. A user's canceller counts as linear."""
    if settings.model not in ("polynomial", "hammerstein-wiener", "auto"):
        return Structure(lags, lags, lags, image=settings.model == "widely-linear", ridge=settings.ridge)
    return Structure(lags, lags, lags, settings.order, settings.even_orders, True, settings.cross_lags, settings.ridge)


class DigitalCanceller:
    """A digital SI canceller, tracked by block RLS (Haykin, Adaptive Filter Theory, 2002).

    w minimises sum_b f^(B - b) |y_b - A_b w|^2 plus a ridge term, with f = exp(-block length / tracking time). `lags`
    are the SI's delays in samples, and `oversampling` turns symbols into samples. `linear_lags` adds a long linear
    filter for later echoes. A `blocker_filter` keeps blockers out of the fit.
    """

    def __init__(
        self,
        settings: DigitalCancellerSettings,
        lags: range,
        tx_chains: int,
        oversampling: float,
        linear_lags: range | None = None,
        blocker_filter: Complex | None = None,
    ) -> None:
        self._blocker_filter = blocker_filter
        self._settings = settings
        self._oversampling = oversampling
        self._largest = canceller_structure(settings, lags)
        self._echoes = None if linear_lags is None else EchoFilter(linear_lags, tx_chains)
        self._fits_echoes = True
        self._history = max(self._largest.history, 0 if linear_lags is None else linear_lags[-1])
        self.sent = np.zeros((tx_chains, self._history), complex)
        self._regression: Regression | None = None
        self._equations: NormalEquations | None = None
        self.model: MemoryPolynomial | WienerModel | None = None

    def send(self, codes: Samples) -> None:
        """Record the DAC codes of the block that is about to be received."""
        self.sent = np.hstack([self.sent[:, self.sent.shape[1] - self._history :], codes])

    def pause(self, count: int) -> None:
        """Record `count` samples of silence."""
        self.send(np.zeros((len(self.sent), min(count, self._history)), complex))

    def start_afresh(self, *, with_echoes: bool = True) -> None:
        """Discard the training data at the next block. Without `with_echoes`, the echo filter is frozen meanwhile."""
        self._equations = None
        self._fits_echoes = with_echoes

    def train(self, received: Samples, sent: Samples | None = None) -> float:
        """Refit with `received` added, and return the forgetting factor.

        `received` ends with the latest block, or with an earlier one whose `sent` is given.
        """
        sent = self.sent if sent is None else sent
        taps = self._blocker_filter
        if taps is None or received.shape[1] < 2 * len(taps):
            return self._fit(received, sent)
        residual = (
            self._first_residual(taps, received, sent) if self._equations is None else self._residual(received, sent)
        )
        return self._fit(*without_blockers(taps, received, residual, sent))

    def _first_residual(self, taps: Complex, received: Samples, sent: Samples) -> Samples:
        """The better residual of two initial fits: to the raw input, or to the filtered one, which loses some SI."""
        residuals = []
        for block in ((received, sent), without_blockers(taps, received, received, sent)):
            self._fit(*block)
            residuals.append(self._residual(received, sent))
            self._equations = None
        return min(residuals, key=lambda residual: mean_power(filtered(taps, residual)).sum())

    def _fit(self, received: Samples, sent: Samples) -> float:
        if self._echoes is None or not self._fits_echoes:
            return self._train_model(received, sent)
        count = received.shape[1]
        if self._equations is None:
            reusable = self._separate_echoes(self._echoes, received, sent)
            forgetting = self._train_model(received - self._echoes(sent, count), sent, reusable)
            if isinstance(self.model, WienerModel):
                # So far the echo filter has treated the receiver's distortion as noise.
                self._echoes.learn(self._residual(received, sent))
            return forgetting
        without_echoes = received - self._echoes(sent, count)
        forgetting = self._train_model(without_echoes, sent)
        assert self.model is not None
        self._echoes.add_block(sent, count, forgetting)
        self._echoes.learn(without_echoes - self.model(sent, count))
        return forgetting

    def _separate_echoes(self, echoes: EchoFilter, received: Samples, sent: Samples) -> NormalEquations | None:
        """The first fit of the echo filter, by alternating least squares with the short model.

        Returns the short model's equations, whose Gram matrix the next fit reuses.
        """
        count = received.shape[1]
        regression = Regression(self._largest, np.abs(sent[:, -count:]).max(axis=1) + 1e-100)
        echoes.forget()
        echoes.add_block(sent, count, 0.0)
        equations = None
        previous_mw = np.full(len(received), np.inf)
        for _ in range(_MAX_ITERATIONS):
            data = TrainingData([(sent, received - echoes(sent, count))])
            equations = data.equations(regression, equations)
            residual = data.targets - data.outputs_of(regression.solve(self._largest, equations))
            echoes.learn(residual)
            residual_mw = mean_power(residual)
            if np.all(residual_mw > _CONVERGENCE_RATIO * previous_mw):
                break
            previous_mw = residual_mw
        return equations

    def _train_model(self, received: Samples, sent: Samples, reusable: NormalEquations | None = None) -> float:
        count = received.shape[1]
        forgetting = 0.0
        data = TrainingData([(sent, received)])
        if self._regression is None or self._equations is None or self.model is None:
            peaks = np.abs(sent[:, -count:]).max(axis=1) + 1e-100
            self._regression = Regression(self._largest, peaks)
            if self._settings.model.endswith("wiener"):
                training, validation = data.for_validation()
                start = WienerFit(self._largest, peaks, training).best_start(validation)
                als = WienerFit(self._largest, peaks, data)
                best = als.fit(start)
                self.model = WienerModel(best.inner, als.supported_curves(best))
                data = self.model.linearised(data)
                reusable = None
            structure, self._equations = self._first_fit(self._regression, data, reusable)
        else:
            time_constant = self._settings.tracking_symbols
            forgetting = np.exp(-count / (time_constant * self._oversampling)) if time_constant else 1.0
            structure = self.model.structure
            data = self.model.linearised(data) if isinstance(self.model, WienerModel) else data
            self._equations = self._regression.continued(self._equations, forgetting, *data.pairs[0])
        fitted = self._regression.track(structure, self._equations)
        self.model = WienerModel(fitted, self.model.curves) if isinstance(self.model, WienerModel) else fitted
        return float(forgetting)

    def _first_fit(
        self, regression: Regression, data: TrainingData, reusable: NormalEquations | None
    ) -> tuple[Structure, NormalEquations]:
        largest = self._largest
        if self._settings.model != "auto":
            return largest, data.equations(regression, reusable)
        training, validation = (part.equations(regression) for part in data.for_validation())
        lags = largest.linear_lags
        linear = regression.solve(Structure(lags, lags, lags, ridge=_PEAK_SEARCH_RIDGE), training)
        main_lag = max(int(np.argmax(np.sum(np.abs(linear.taps) ** 2, axis=(0, 1, 2)))), lags.start)
        return choose_structure(regression, training, validation, main_lag, largest)[0], training.plus(validation)

    def _residual(self, received: Samples, sent: Samples) -> Samples:
        if self.model is None:
            return received
        residual = received - self.model(sent, received.shape[1])
        if self._echoes is not None:
            residual -= self._echoes(sent, received.shape[1])
        return residual

    def cancel(self, received: Samples) -> Samples:
        """Subtract the SI from the latest block."""
        return self._residual(received, self.sent)

    def __call__(
        self, codes: Samples, received: Samples, train_from: int | None
    ) -> tuple[Samples, TrainingBlock | None]:
        """Cancel one block, after training from its sample `train_from` on."""
        self.send(codes)
        training_block = None
        if train_from is not None:
            training_block = TrainingBlock(received.shape[1] - train_from, self.train(received[:, train_from:]))
        return self.cancel(received), training_block


class UsersCanceller:
    """A private copy of a user's `canceller(sent, received, learn)`, with the interface of `DigitalCanceller`."""

    def __init__(self, canceller: Callable[..., Any], name: str) -> None:
        self._canceller = copy.deepcopy(canceller)
        self._name = name

    def __call__(
        self, codes: Samples, received: Samples, train_from: int | None
    ) -> tuple[Samples, TrainingBlock | None]:
        """The residual, and the training block from sample `train_from` on, if that is given."""
        count = received.shape[1]
        split = count if train_from is None else train_from
        outputs = []
        for start, stop, learn in ((0, split, False), (split, count, True)):
            if start < stop:
                part = received[:, start:stop]
                output = self._canceller(codes[:, start:stop].copy(), part.copy(), learn)
                outputs.append(checked_output(output, part, self._name))
        return np.hstack(outputs), None if train_from is None else TrainingBlock(count - split, 0.0)
