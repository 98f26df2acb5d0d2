"""The parts of a noise budget: a receiver's wanted signal, and a covariance for each impairment.

Each is taken as Gaussian noise, uncorrelated with the signal (Bussgang, 1952). Axes are those of `receiver_models`.
"""

from collections.abc import Iterator, Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Real
from linksim.channel.outside_signals import OutsideSignal
from linksim.dsp.matrices import outer_product
from linksim.noise_budget.chain_paths import ChainPaths
from linksim.noise_budget.link_model import LinkModel, TrainingNoise
from linksim.noise_budget.mmse import over_band
from linksim.rf.transmit_errors import TransmitErrors

FRAME_INSTANTS = 0.5 + np.sqrt(0.15) * np.array([-1.0, 0.0, 1.0])
"""Where a time-varying channel is sampled, as shares of a frame's data: three-point Gauss-Legendre quadrature."""
INSTANT_WEIGHTS = np.array([5, 8, 5]) / 18
OWN_SIGNAL_CAUSES = ("residual_si", "clutter", "target_echoes")
OUTSIDE_CAUSES = ("outside_interference", "neighbour_base_stations", "neighbour_users")


class Interferer(NamedTuple):
    """Any sender that reaches a receiver unwanted: the node itself, another node, another cell or a blocker."""

    link: LinkModel
    """The link whose band and transmitter it has."""
    paths: ChainPaths
    """Those of the SI include the taps."""
    sent: TransmitErrors
    cause: str
    """The cause of loss that its undistorted signal is charged to."""
    change: ChainPaths | None = None
    """How far `paths` have moved since they were last cancelled."""
    silent: bool = False
    """It is switched on and has nothing to send, so that only its noise and its carrier go out."""
    age_s: float | None = None
    """The time since the digital canceller trained on this SI, if it is known."""
    echo_shares: Real | None = None
    """If its paths are the targets' echoes, the share of each one's undistorted power that disturbs."""
    signal: OutsideSignal | None = None
    """A stationary signal that it sends in place of the symbols of `link`."""

    @property
    def is_si(self) -> bool:
        """Whether it is the receiving node's own signal, by any path."""
        return self.cause in OWN_SIGNAL_CAUSES

    @property
    def is_outside(self) -> bool:
        """Whether no simulated node sends it, so that it has no transmitter's errors."""
        return self.cause in OUTSIDE_CAUSES

    @property
    def spectrum(self) -> tuple[Real, Real]:
        """Frequencies in Hz, and the share of its power at each."""
        return (self.signal or self.link).spectrum


class NoiseTerm(NamedTuple):
    """One impairment's covariance. It vanishes without its `cause`; `without` has what remains without other causes."""

    cause: str
    covariance: Complex
    without: Mapping[str, Complex] = MappingProxyType({})
    with_signal: bool = False
    """It comes with the wanted signal, so a quiet slot does not show it."""
    rides_on_si: bool = False

    def also_due_to(self, cause: str) -> "NoiseTerm":
        """The same term, of which nothing remains without that `cause` either."""
        return self._replace(without={**self.without, cause: 0 * self.covariance})

    def parts(self, removals: list[str | None], scales: list[float]) -> Iterator[tuple[Complex, list[float]]]:
        """Covariances, with a weight for each removal. Their weighted sum is what it leaves, times its scale."""
        gone = {self.cause, *self.without}
        yield self.covariance, [0.0 if cause in gone else scale for cause, scale in zip(removals, scales)]
        for removed, remainder in self.without.items():
            if removed in removals:
                yield remainder, [scale if cause == removed else 0.0 for cause, scale in zip(removals, scales)]


class NoiseBudget(NamedTuple):
    """A receiver's wanted signal, and every term of its noise.

    `signal` has the axes (candidates or instants, frequencies, RX chains, streams).
    """

    signal: Complex
    terms: list[NoiseTerm]
    input_mw: Real
    """Each chain's power at its LNA."""
    training: TrainingNoise
    quiet: "NoiseBudget | None" = None
    """That of the quiet slot, if some of the interferers that sent in it are silent now."""
    distorts_severely: bool = False
    """A receiver with perfect knowledge then knows the noise of each frame, and not that of a quiet slot."""

    def _weighted_parts(
        self, removals: list[str | None], *, in_quiet_slot: bool
    ) -> Iterator[tuple[Complex, list[float]]]:
        """Covariances, each with its weight in the noise that each removal leaves."""
        # The fit takes on a share of the noise that its quiet slot shows, and perhaps of the wanted signal.
        training = self.training
        is_fitted = [cause != "canceller_training" and training.of_noise > 0 for cause in removals]
        without_fit = [1.0] * len(removals)
        with_fit = [1 + training.of_noise if fitted else 1.0 for fitted in is_fitted]
        for term in self.terms:
            if not term.with_signal:
                yield from term.parts(removals, with_fit)
            elif not in_quiet_slot:
                yield from term.parts(removals, without_fit)
        if training.of_wanted_signal:
            yield outer_product(self.signal), [training.of_wanted_signal if fitted else 0.0 for fitted in is_fitted]

    def noises(self, removals: list[str | None], *, in_quiet_slot: bool = False) -> Complex:
        """The sum of the terms without each cause in turn, and of what the digital canceller's fit takes on of them."""
        if in_quiet_slot and self.quiet is not None:
            return self.quiet.noises(removals, in_quiet_slot=True)
        parts, weights = zip(*self._weighted_parts(removals, in_quiet_slot=in_quiet_slot))
        frequencies = max([part.shape[1] for part in parts])
        chains = self.signal.shape[2]
        stack = np.empty((len(parts), len(self.signal), frequencies, chains, chains), complex)
        for number, part in enumerate(parts):
            stack[number] = part
        totals = np.array(weights).T @ stack.reshape(len(parts), -1).view(float)
        return totals.view(complex).reshape(-1, *stack.shape[1:])

    def noise(self) -> Complex:
        """The sum of all terms, with the digital canceller's training noise."""
        return self.noises([None])[0]

    def mean_noise(self) -> Complex:
        """That sum's mean over the band, which costs far less."""
        parts = self._weighted_parts([None], in_quiet_slot=False)
        chains = self.signal.shape[2]
        total = np.zeros((1, 1, chains, chains), complex)
        for part, (weight,) in parts:
            total = total + weight * over_band(part)
        return total

    def training_noise(self) -> Complex:
        """The excess mean squared error of the digital canceller's least-squares fit."""
        with_fit, without_fit = self.noises([None, "canceller_training"])
        return with_fit - without_fit
