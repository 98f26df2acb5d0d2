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
MOST_UNKNOWNS = 6000
_MOST_TURNS = 12
_SETTLED = 0.5
"""A turn removes most of what is left of the echoes. So one that does not halve the residual has reached the noise."""


class TrainingBlock(NamedTuple):
    """A block that a canceller has trained on."""

    samples: int
    forgetting_factor: float
    """The weight that was kept of all earlier samples."""


def canceller_structure(settings: DigitalCancellerSettings, lags: range) -> Structure:
    """The model that the settings name; for `auto`, the largest that it may pick. The user's own counts as linear."""
    if settings.model not in ("polynomial", "hammerstein-wiener", "auto"):
        return Structure(lags, lags, lags, image=settings.model == "widely-linear", ridge=settings.ridge)
    return Structure(lags, lags, lags, settings.order, settings.even_orders, True, settings.cross_lags, settings.ridge)


class DigitalCanceller:
    """A digital canceller that fits its model by regularised least squares.

    It fits all that it has trained on, which makes its tracking a block form of RLS. `lags` are the delays, in samples,
    at which SI may arrive. `oversampling` turns symbols into samples. With `linear_lags`, a long linear filter beside
    the model reaches later echoes. With a `blocker_filter`, the blockers that it stops are not fitted.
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
        """Note what the DACs were given for the block that is about to be received."""
        self.sent = np.hstack([self.sent[:, self.sent.shape[1] - self._history :], codes])

    def pause(self, count: int) -> None:
        """Note that nothing was sent for so many samples."""
        self.send(np.zeros((len(self.sent), min(count, self._history)), complex))

    def start_afresh(self, *, with_echoes: bool = True) -> None:
        """Let the next training block replace all earlier ones. The long filter may be left out until the next call."""
        self._equations = None
        self._fits_echoes = with_echoes

    def train(self, received: Samples, sent: Samples | None = None) -> float:
        """Refit, adding `received`. Returns the weight kept of earlier samples.

        It is the latest block or the end of it; or that of an earlier block, whose `sent` was kept.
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
        """The better of two rough fits: to all of the input, or to what passes the filter, which takes some SI too."""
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
            like = self._separate_echoes(self._echoes, received, sent)
            kept = self._train_model(received - self._echoes(sent, count), sent, like)
            if isinstance(self.model, WienerModel):
                # So far the long filter has taken the receiver's distortion for noise.
                self._echoes.learn(self._residual(received, sent))
            return kept
        without_echoes = received - self._echoes(sent, count)
        kept = self._train_model(without_echoes, sent)
        assert self.model is not None
        self._echoes.take_in(sent, count, kept)
        self._echoes.learn(without_echoes - self.model(sent, count))
        return kept

    def _separate_echoes(self, echoes: EchoFilter, received: Samples, sent: Samples) -> NormalEquations | None:
        """The long filter's first fit. It and the short terms are fitted in turn, each to what the other leaves.

        Returns the short terms' equations, whose Gram matrix the next fit can use again.
        """
        count = received.shape[1]
        regression = Regression(self._largest, np.abs(sent[:, -count:]).max(axis=1) + 1e-100)
        echoes.forget()
        echoes.take_in(sent, count, 0.0)
        equations = None
        least_mw = np.full(len(received), np.inf)
        for _ in range(_MOST_TURNS):
            data = TrainingData([(sent, received - echoes(sent, count))])
            equations = data.equations(regression, equations)
            residual = data.targets - data.outputs_of(regression.solve(self._largest, equations))
            echoes.learn(residual)
            left_mw = mean_power(residual)
            if np.all(left_mw > _SETTLED * least_mw):
                break
            least_mw = left_mw
        return equations

    def _train_model(self, received: Samples, sent: Samples, like: NormalEquations | None = None) -> float:
        count = received.shape[1]
        kept = 0.0
        data = TrainingData([(sent, received)])
        if self._regression is None or self._equations is None or self.model is None:
            peaks = np.abs(sent[:, -count:]).max(axis=1) + 1e-100
            self._regression = Regression(self._largest, peaks)
            if self._settings.model.endswith("wiener"):
                training, validation = data.for_validation()
                start = WienerFit(self._largest, peaks, training).best_start(validation)
                fit = WienerFit(self._largest, peaks, data)
                best = fit.improved(start)
                self.model = WienerModel(best.inner, fit.supported_curves(best))
                data = self.model.linearised(data)
                like = None
            structure, self._equations = self._first_fit(self._regression, data, like)
        else:
            time_constant = self._settings.tracking_symbols
            kept = np.exp(-count / (time_constant * self._oversampling)) if time_constant else 1.0
            structure = self.model.structure
            data = self.model.linearised(data) if isinstance(self.model, WienerModel) else data
            self._equations = self._regression.continued(self._equations, kept, *data.pairs[0])
        fitted = self._regression.track(structure, self._equations)
        self.model = WienerModel(fitted, self.model.curves) if isinstance(self.model, WienerModel) else fitted
        return float(kept)

    def _first_fit(
        self, regression: Regression, data: TrainingData, like: NormalEquations | None
    ) -> tuple[Structure, NormalEquations]:
        largest = self._largest
        if self._settings.model != "auto":
            return largest, data.equations(regression, like)
        training, validation = (part.equations(regression) for part in data.for_validation())
        lags = largest.linear_lags
        linear = regression.solve(Structure(lags, lags, lags, ridge=1e-4), training)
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
    """A fresh copy of a user's `canceller(sent, received, learn)`, called as a `DigitalCanceller` is."""

    def __init__(self, canceller: Callable[..., Any], name: str) -> None:
        self._canceller = copy.deepcopy(canceller)
        self._name = name

    def __call__(
        self, codes: Samples, received: Samples, train_from: int | None
    ) -> tuple[Samples, TrainingBlock | None]:
        """What is left of `received`, and its training block. That begins at `train_from`, unless it is None."""
        count = received.shape[1]
        split = count if train_from is None else train_from
        outputs = []
        for start, stop, learn in ((0, split, False), (split, count, True)):
            if start < stop:
                part = received[:, start:stop]
                output = self._canceller(codes[:, start:stop].copy(), part.copy(), learn)
                outputs.append(checked_output(output, part, self._name))
        return np.hstack(outputs), None if train_from is None else TrainingBlock(count - split, 0.0)
