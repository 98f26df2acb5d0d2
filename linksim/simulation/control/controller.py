"""A full-duplex node's controller, as a process: it consults a policy and carries out retunes, which take air time."""

from collections.abc import Callable
from dataclasses import replace
from typing import get_args

from linksim.dsp.units import from_db
from linksim.errors import InputError
from linksim.simulation.control.policies import Action, Observation, Policy
from linksim.simulation.network import Network
from linksim.simulation.slots import Process

Retune = Callable[[Action], Process]
"""Carries out an action. No data is sent meanwhile, so every node that can retune does."""


class Controller:
    """The controller of the node `name`, which shows a policy what the node has measured and acts on its answer."""

    def __init__(self, network: Network, name: str, policy: Policy, backoff_db: float, retune: Retune) -> None:
        self._network = network
        self._name = name
        self._policy = policy
        self._backoff_db = backoff_db
        self._retune = retune
        self.restart()
        self._link = network.link_into(name)
        self._link.receiver.estimates_sinr = True

    def restart(self) -> None:
        """Count time and frames from now on, since the node has just been tuned."""
        self._tuned_at = self._network.now
        self._frames = 0

    def review(self) -> Process:
        """Consult the policy. This runs ahead of each data slot, so an idle link is not retuned until it has data."""
        network = self._network
        action = self._policy(
            Observation(
                network.now_s,
                (network.now - self._tuned_at) / network.timing.sample_rate_hz,
                self._frames,
                network.nodes[self._name].receiver.latest_clipped_fraction,
                self._link.latest_residual_dbm,
                self._link.latest_sinr_db,
                network.tuning.half_duplex,
            )
        )
        if action is not None and action not in get_args(Action):
            raise InputError(f"the policy returned {action!r}; it may return None or one of {get_args(Action)}")
        unforced = network.tuning.before_fallback or network.tuning
        if action == "back-off":
            network.recorder.log(network.now, "back-off")
            network.scale_power(self._name, from_db(-self._backoff_db))
        elif action is not None:
            yield from self._retune(action)
        if action in ("back-off", "half-duplex"):
            network.tuning = replace(network.tuning, before_fallback=unforced)
        self._frames += 1
