"""A full-duplex node's controller, as a process: it consults a policy and carries out retunes, which take air time."""

from collections.abc import Callable
from dataclasses import replace
from typing import get_args

from linksim.dsp.units import from_db
from linksim.errors import InputError
from linksim.simulation.configuration import Configuration
from linksim.simulation.control.policies import Action, Observation, Policy
from linksim.simulation.network import Network
from linksim.simulation.recorder import Recorder
from linksim.simulation.slots import Process

Retune = Callable[[Action], Process]
"""Carries out an action. No data is sent meanwhile, so every node that can retune does."""


class Controller:
    """It shows a policy what the node `name` has measured in one `configuration`, and acts on its answer."""

    def __init__(
        self,
        network: Network,
        configuration: Configuration,
        name: str,
        policy: Policy,
        recorder: Recorder,
        retune: Retune,
    ) -> None:
        self._network = network
        self._configuration = configuration
        self._name = name
        self._policy = policy
        self._recorder = recorder
        self._retune = retune
        self.restart()
        self._grants = configuration.grants_into(name)
        for grant in self._grants:
            grant.receiver.estimates_sinr = True

    def restart(self) -> None:
        """Count time and frames from now on, since the node has just been tuned."""
        self._tuned_at = self._network.now
        self._frames = 0

    def _observation(self) -> Observation:
        """In slots where the node only sends, it measures nothing."""
        configuration = self._configuration
        rate_hz = configuration.kind.plan.timing.sample_rate_hz
        readings: tuple[float, float | None, float | None] = 0.0, None, None
        if self._grants:
            clipped_fraction = configuration.receivers[self._name].latest_clipped_fraction
            readings = clipped_fraction, self._grants[0].latest_residual_dbm, self._grants[0].latest_sinr_db
        return Observation(
            self._network.now / rate_hz,
            (self._network.now - self._tuned_at) / rate_hz,
            self._frames,
            *readings,
            configuration.tuning.half_duplex,
        )

    def review(self) -> Process:
        """Consult the policy. This runs ahead of each data slot, so an idle link is not retuned until it has data."""
        configuration = self._configuration
        action = self._policy(self._observation())
        if action is not None and action not in get_args(Action):
            raise InputError(f"the policy returned {action!r}; it may return None or one of {get_args(Action)}")
        unforced = configuration.tuning.before_fallback or configuration.tuning
        if action == "back-off":
            self._recorder.log(self._network.now, "back-off")
            configuration.scale_power(self._name, from_db(-configuration.kind.plan.scenario.control.backoff_db))
        elif action is not None:
            yield from self._retune(action)
        if action in ("back-off", "half-duplex"):
            configuration.tuning = replace(configuration.tuning, before_fallback=unforced)
        self._frames += 1
