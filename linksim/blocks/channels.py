"""The public channel filter, and the two cancellers."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from linksim.arrays import Complex, Real, Samples
from linksim.blocks.checking import SampleBlock, check_choice, check_number, shaped_like
from linksim.cancellation import digital_canceller
from linksim.cancellation.analog_canceller import round_weights
from linksim.cancellation.settings import CancellerSettings, DigitalCancellerSettings
from linksim.channel import propagation
from linksim.channel.paths import Channel
from linksim.dsp.delay import LATENCY_SAMPLES
from linksim.errors import InputError
from linksim.user_code.arrays import as_numbers, as_samples

_MAX_DELAY_SAMPLES = 16384


def _checked_delays_s(delays_s: ArrayLike, sample_rate_hz: float) -> Real:
    check_number("sample_rate_hz", sample_rate_hz, 1e-9, 1e13)
    delays = np.atleast_1d(as_numbers(delays_s, "delays_s"))
    is_real_vector = delays.ndim == 1 and not np.iscomplexobj(delays)
    if not is_real_vector or delays.min() < 0 or delays.max() * sample_rate_hz > _MAX_DELAY_SAMPLES:
        raise InputError(f"delays_s must be a list of delays in seconds, from 0 to {_MAX_DELAY_SAMPLES:,} samples")
    return delays.astype(float)


def _checked_gains(gains: ArrayLike, paths: int, name: str) -> Complex:
    array = np.atleast_1d(as_numbers(gains, name))
    if array.ndim not in (1, 3) or len(array) != paths:
        raise InputError(
            f"{name} is shaped {array.shape}; give ({paths},) or ({paths}, outputs, inputs), one for each delay"
        )
    return array.astype(complex)


def _filtered(samples: Samples, gains: Complex, delays_s: Real, sample_rate_hz: float) -> Samples:
    if gains.ndim == 1:
        gains = gains[:, None, None] * np.eye(len(samples))
    if gains.shape[2] != len(samples):
        raise InputError(f"the samples have {len(samples)} chains, and the paths have {gains.shape[2]} inputs")
    flushed = np.pad(samples, ((0, 0), (0, LATENCY_SAMPLES)))
    output = propagation.ChannelFilter(Channel.static(gains, delays_s), sample_rate_hz)(flushed, 0, flushed.shape[1])
    assert output is not None
    return output[:, LATENCY_SAMPLES:]


def _checked_pair(sent: ArrayLike, received: ArrayLike) -> tuple[Samples, Samples]:
    inputs = as_samples(sent, "sent")
    targets = as_samples(received, "received")
    if inputs.shape[1] != targets.shape[1]:
        raise InputError(
            f"sent has {inputs.shape[1]:,} samples and received has {targets.shape[1]:,}; they must be equal"
        )
    return inputs, targets


@dataclass(frozen=True, eq=False)
class ChannelFilter(SampleBlock):
    """A static tapped-delay-line channel: y(t) = sum_p gains[p] x(t - delays_s[p]) (Proakis and Salehi, 2008).

    `gains` is shaped (paths,), which filters each chain alike, or (paths, outputs, inputs). A fractional delay is
    accurate to -90 dB up to 0.36 of the sample rate. The output is as long as the input.

    >>> ChannelFilter(gains=[1, 0.5j], delays_s=[0, 2e-6], sample_rate_hz=1e6)([1, 0, 0, 0])
    array([1.+0.j , 0.+0.j , 0.+0.5j, 0.+0.j ])
    """

    gains: ArrayLike
    delays_s: ArrayLike
    sample_rate_hz: float

    def __post_init__(self) -> None:
        self._paths()

    def _paths(self) -> tuple[Complex, Real]:
        delays_s = _checked_delays_s(self.delays_s, self.sample_rate_hz)
        return _checked_gains(self.gains, len(delays_s), "gains"), delays_s

    def _apply(self, samples: Samples) -> Samples:
        return _filtered(samples, *self._paths(), self.sample_rate_hz)


@dataclass(frozen=True, eq=False)
class AnalogCanceller:
    """A multi-tap analog SI canceller: y(t) = received(t) + sum_n weights[n] sent(t - delays_s[n]).

    The taps are those of Alexandropoulos, Islam and Smida (2020). `weights` is shaped (taps,) or (taps, RX chains, TX
    chains), and is quantised to the steps of the attenuators and phase shifters. A step of 0 is continuous.

    >>> sent = Pulse(4)(Constellation("qpsk")(np.arange(2000) ** 2 // 7 % 2))
    >>> si = ChannelFilter([0.01j], [3e-9], 100e6)(sent)
    >>> taps = AnalogCanceller(delays_s=[0, 5e-9], sample_rate_hz=100e6).tuned(sent, si)
    >>> print(np.linalg.norm(taps(sent, si)) < 0.01 * np.linalg.norm(si))
    True
    """

    delays_s: ArrayLike
    sample_rate_hz: float
    weights: ArrayLike | None = None
    gain_step_db: float = 0.02
    phase_step_deg: float = 0.13

    def __post_init__(self) -> None:
        check_number("gain_step_db", self.gain_step_db, 0, 10)
        check_number("phase_step_deg", self.phase_step_deg, 0, 180)
        taps = len(_checked_delays_s(self.delays_s, self.sample_rate_hz))
        if self.weights is not None:
            _checked_gains(self.weights, taps, "weights")

    def tuned(self, sent: ArrayLike, received: ArrayLike) -> AnalogCanceller:
        """The same delays between every pair of chains, with the least-squares weights that minimise the residual."""
        inputs, targets = _checked_pair(sent, received)
        delays_s = _checked_delays_s(self.delays_s, self.sample_rate_hz)
        copies = np.vstack([_filtered(inputs, np.ones(1), delay_s[None], self.sample_rate_hz) for delay_s in delays_s])
        weights = -np.linalg.lstsq(copies.T, targets.T, rcond=1e-4)[0]
        return replace(self, weights=weights.reshape(len(delays_s), len(inputs), -1).swapaxes(1, 2))

    def __call__(self, sent: ArrayLike, received: ArrayLike) -> np.ndarray:
        """The residual after analog cancellation."""
        if self.weights is None:
            raise InputError("the taps have no weights; give some, or use what `tuned` returns")
        inputs, targets = _checked_pair(sent, received)
        delays_s = _checked_delays_s(self.delays_s, self.sample_rate_hz)
        steps = CancellerSettings(gain_step_db=self.gain_step_db, phase_step_deg=self.phase_step_deg)
        weights = round_weights(_checked_gains(self.weights, len(delays_s), "weights"), steps, 0.0, 0.0)
        if len(copies := _filtered(inputs, weights, delays_s, self.sample_rate_hz)) != len(targets):
            raise InputError(f"received has {len(targets)} chains, and the taps feed {len(copies)}")
        return shaped_like(targets + copies, received)


class DigitalCanceller:
    """A digital SI canceller: y = received - A w, with the least-squares w over all training blocks so far.

    A's columns are delayed copies of x = `sent` for a "linear" `model`. "widely-linear" adds conj(x) (Korpi et al.,
    IEEE JSAC 32(9), 2014), and "polynomial" also x |x|^(2k) up to `order`. The key `digital_canceller.model` lists the
    rest. Each term has `memory_samples` taps from the lag `delay_samples` on. Calls take a signal's blocks in order.

    >>> sent = Noise(power_dbm=0)(np.zeros(3000))
    >>> si = ChannelFilter([0.1, 0.02j], [1e-6, 3e-6], 1e6)(sent)
    >>> canceller = DigitalCanceller(memory_samples=8)
    >>> _ = canceller(sent[:2000], si[:2000], learn=True)
    >>> print(abs(canceller(sent[2000:], si[2000:], learn=False)).max() < 1e-9)
    True
    """

    def __init__(self, memory_samples: int, model: str = "linear", order: int = 7, delay_samples: int = 0) -> None:
        check_number("memory_samples", memory_samples, 1, 512, whole=True)
        check_choice("model", model, digital_canceller.MODELS)
        check_number("order", order, 1, 15, whole=True)
        check_number("delay_samples", delay_samples, 0, _MAX_DELAY_SAMPLES, whole=True)
        settings: dict[str, Any] = {"model": model, "order": int(order)}
        self._settings = DigitalCancellerSettings(**settings)
        self._lags = range(int(delay_samples), int(delay_samples + memory_samples))
        self._running: digital_canceller.DigitalCanceller | None = None
        self._chains: tuple[int, int] | None = None

    def __call__(self, sent: ArrayLike, received: ArrayLike, learn: bool = True) -> np.ndarray:
        """The residual after cancellation. With `learn`, this block first joins the training data."""
        inputs, targets = _checked_pair(sent, received)
        if self._running is None:
            unknowns = digital_canceller.canceller_structure(self._settings, self._lags).coefficients * len(inputs)
            if unknowns > digital_canceller.MAX_UNKNOWNS:
                raise InputError(
                    f"the model has {unknowns:,} coefficients; the limit is {digital_canceller.MAX_UNKNOWNS:,}"
                )
            self._running = digital_canceller.DigitalCanceller(self._settings, self._lags, len(inputs), 1.0)
            self._chains = (len(inputs), len(targets))
            self._unknowns = unknowns
        if self._chains != (len(inputs), len(targets)):
            raise InputError(f"earlier blocks had {self._chains} TX and RX chains; use a new canceller for other ones")
        if learn and self._running.model is None and inputs.shape[1] < 2 * self._unknowns:
            raise InputError(
                f"{self._unknowns:,} coefficients need at least {2 * self._unknowns:,} samples of first training"
            )
        return shaped_like(self._running(inputs, targets, 0 if learn else None)[0], received)
