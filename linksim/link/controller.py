"""Node k's controller, as a process: it consults the policy and carries out retunes, which take air time."""

from typing import get_args

from linksim.dsp.units import from_db
from linksim.errors import InputError
from linksim.link.air import Process
from linksim.link.network import Network
from linksim.link.policies import Action, Observation, Policy


class Controller:
    def __init__(self, network: Network, policy: Policy) -> None:
        self._network, self._policy, self._timing = network, policy, network.plan.timing
        self._tuned_at, self._frames = network.now, 0
        self.retunes = self.retuning_samples = 0
        network.paths["ul"].receiver.estimates_sinr = True

    def review(self) -> Process:
        """Runs ahead of each data slot, so an idle link is not retuned until it has something to send."""
        network, receiver, rate_hz = self._network, self._network.paths["ul"].receiver, self._timing.sample_rate_hz
        assert receiver.front_end.meter is not None
        action = self._policy(
            Observation(
                network.now / rate_hz,
                (network.now - self._tuned_at) / rate_hz,
                self._frames,
                receiver.front_end.meter.latest_clipped_fraction,
                receiver.latest_residual_dbm,
                receiver.latest_sinr_db,
                network.design.half_duplex,
            )
        )
        if action is not None and action not in get_args(Action):
            raise InputError(f"the policy returned {action!r}; it may return None or one of {get_args(Action)}")
        if action == "back-off":
            network.recorder.log(network.now, "back-off")
            network.scale_dl_power(from_db(-network.plan.scenario.control.backoff_db))
        elif action is not None:
            yield from self._retune(action)
        self._frames += 1

    def _retune(self, action: Action) -> Process:
        network, designer, began = self._network, self._network.designer, self._network.now
        network.recorder.log(began, "half duplex" if action == "half-duplex" else f"retune {action}")
        yield from network.flush()
        if action == "digital":
            network.paths["ul"].receiver.forget_training(half_duplex=network.design.half_duplex)
        else:
            kept_beams = None if action == "beams" else network.design
            yield network.clock.timeout(self._timing.ticks(designer.sounding_s(kept_beams)))
            time_s = network.now / self._timing.sample_rate_hz
            network.configure(designer.redesign(time_s, kept_beams, half_duplex=action == "half-duplex"))
            yield network.clock.timeout(self._timing.ticks(network.plan.scenario.control.settling_s))
        yield from network.train()
        network.recorder.log(network.now, "retune done")
        self._tuned_at, self._frames = network.now, 0
        self.retunes += 1
        self.retuning_samples += network.now - began
