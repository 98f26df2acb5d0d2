"""One radio's blocks from a synchronised recording: its mixers, its PA, the SI channel and its receiver."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from linksim.arrays import Complex
from linksim.cancellation.memory_polynomial import Regression, Structure
from linksim.cancellation.model_selection import lags_around, selected_model
from linksim.cancellation.training_data import TrainingData
from linksim.dsp.polynomial_basis import BasisTerm
from linksim.recordings.fitting.joint_fit import JointFit, Prior
from linksim.recordings.fitting.radio_model import (
    PA_DELAY_SAMPLES,
    PA_LAGS,
    FittedRadio,
    FrontEnd,
    RecordedSpan,
    ideal_pa_output,
)
from linksim.recordings.fitting.residual_noise import channel_for_noise

_MAIN = range(PA_DELAY_SAMPLES, PA_DELAY_SAMPLES + 1)
_MEMORYLESS = Structure(_MAIN, _MAIN, _MAIN, 15, even_orders=True, ridge=1e-12)
_RICHEST = Structure(_MAIN, PA_LAGS, lags_around(PA_DELAY_SAMPLES, 2, 2, PA_LAGS), 15, True, True, 4, ridge=1e-12)
_CHANNEL_WEIGHT = 10.0
"""Relative to the information on a tap that the samples would give if the signal were white."""
_MEMORY_WEIGHT = 0.1
"""Relative to the residual's power, so that memory as strong as the signal costs a tenth of the residual."""
_MAX_ERROR_RATIO = 0.93  # a nonlinear receiver must lower the error by 0.3 dB


@dataclass(frozen=True, eq=False)
class RadioFitter:
    """A fit of one radio to `data`, whose signals have a power near 1.

    `main_lag` is that of the channel's strongest tap, and `floor` the in-band PSD of a recording of the noise alone.
    """

    data: RecordedSpan
    peak: float
    main_lag: int
    floor: float | None

    def channel_between(self, amplified: Complex, inputs: Complex) -> Complex:
        """Ridge regression of the receiver's `inputs` on the PA's output, towards a flat channel out of band."""
        taps = len(amplified) - len(inputs) + 1
        rows = sliding_window_view(amplified, taps)[:, ::-1]
        gram = rows.conj().T @ rows
        projection = (inputs.conj() @ rows).conj()
        flat = np.eye(taps)[self.main_lag] * np.exp(1j * np.angle(projection[self.main_lag])) * np.std(inputs)
        weight = _CHANNEL_WEIGHT * taps * 1e-3
        return np.linalg.solve(gram + weight * np.eye(taps), projection + weight * flat)

    def _target_inputs(self, model: FittedRadio) -> Complex:
        """The receiver's input after one Gauss-Newton step towards the recording."""
        inputs = model.at_receiver(self.data.sent)
        real, imaginary = model.front_end.derivatives(inputs)
        errors = self.data.received - model.front_end(inputs)
        step = (real.conj() * errors).real + 1j * (imaginary.conj() * errors).real
        return inputs + step / np.mean((np.abs(real) ** 2 + np.abs(imaginary) ** 2) / 2)

    def _with_chosen_pa(self, model: FittedRadio, largest: Structure) -> FittedRadio:
        """The PA's order and memory with the lowest validation error, through this channel."""
        mixed = model.tx_mixer_output(self.data.sent)[None]
        transient = len(self.data.whitening_taps) + largest.cross_lags
        targets = self.data.whitened(self._target_inputs(model))[None, transient:]
        behind = np.convolve(model.channel, self.data.whitening_taps)
        regression = Regression(largest, np.array([self.peak]), behind=behind)
        polynomial = selected_model(regression, TrainingData([(mixed, targets)]), PA_DELAY_SAMPLES)
        rows = zip(polynomial.taps[0, :, 0], polynomial.structure.lags_by_term.items())
        weights = {(term, lag): row[lag] for row, (term, lags) in rows for lag in lags}
        gain = weights.pop((BasisTerm(), PA_DELAY_SAMPLES))
        pa_weights = np.array(list(weights.values()), complex) / gain
        return replace(model, pa_terms=tuple(weights), pa_weights=pa_weights, channel=gain * model.channel)

    def refined(
        self, model: FittedRadio, memory_weight: float = _MEMORY_WEIGHT, tone_weight: float = 0.0
    ) -> FittedRadio:
        """The model after a joint fit of all its blocks. The `Prior`'s weights are relative to the residual."""
        residual = self.data.residual(model)
        variance = max(float(np.var(residual)), 1e-12)
        outside = channel_for_noise(ideal_pa_output(self.data.sent), model.channel, residual, self.floor)
        prior = Prior(
            outside,
            _CHANNEL_WEIGHT * len(outside) * variance / len(residual),
            memory_weight * variance,
            tone_weight * variance,
        )
        return JointFit(model, self.data, prior).fit(model)

    def _without_memory(self, front_end: FrontEnd, inputs: Complex) -> FittedRadio:
        """PA memory could imitate the channel outside the band, so it is added only once the channel has converged."""
        channel = self.channel_between(ideal_pa_output(self.data.sent), inputs)
        model = FittedRadio((), np.zeros(0, complex), self.peak, channel, front_end)
        for _ in range(2):
            model = self.refined(self._with_chosen_pa(model, _MEMORYLESS))
        return model

    def _with_memory(self, model: FittedRadio) -> FittedRadio:
        return self.refined(self.refined(self._with_chosen_pa(model, _RICHEST)))

    def fit(self, curve: tuple[FrontEnd, Complex] | None) -> FittedRadio:
        """The radio that explains the data best, with a nonlinear receiver only where that gains enough.

        `curve` is a candidate for that receiver, with its input.
        """
        offset = complex(self.data.received.mean())
        linear = self._without_memory(FrontEnd(offset=offset), self.data.received - offset)
        nonlinear = [self.refined(replace(linear, front_end=replace(linear.front_end, compression=0.0)))]
        if curve is not None:
            nonlinear.append(self._without_memory(*curve))
        plain = self._with_memory(linear)
        best_nonlinear = min(nonlinear, key=self.data.error)
        if self.data.error(best_nonlinear) > _MAX_ERROR_RATIO * self.data.error(linear):
            return plain
        best_nonlinear = self._with_memory(best_nonlinear)
        return best_nonlinear if self.data.error(best_nonlinear) < _MAX_ERROR_RATIO * self.data.error(plain) else plain
