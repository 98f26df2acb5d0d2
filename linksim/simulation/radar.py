"""A node's radar over a whole run, whatever the schedule."""

from linksim.simulation.configuration import Configuration
from linksim.simulation.radar_dwell import Dwell
from linksim.simulation.radar_listener import Detections, EchoListener, MappingListener, RadarListener


class Radar:
    """It listens in every full-duplex configuration, and dwells in the `mapping` one, since a map needs one tuning.

    A retune or a step in the power therefore ends a dwell and begins the next. The `longest` makes the map.
    """

    def __init__(self, mapping: Configuration | None) -> None:
        self._mapping = mapping
        self.longest: Dwell | None = None
        self._dwells: dict[Configuration, Dwell] = {}
        self._detected = Detections()

    def listen_to(self, configuration: Configuration) -> None:
        """Listen afresh in a configuration that has just been tuned."""
        if (plan := configuration.kind.plan.radar) is None:
            return
        receiver = configuration.receivers[plan.node.name]
        tuning = configuration.tuning
        quiet_listeners = [grant.measure_interference for grant in configuration.grants_into(plan.node.name)]
        if tuning.half_duplex:
            receiver.radar = RadarListener()
        elif configuration is self._mapping:
            self._dwells[configuration] = Dwell(plan, tuning)
            receiver.radar = MappingListener(self._dwells[configuration], self._detected, quiet_listeners)
        else:
            receiver.radar = EchoListener(plan, tuning, self._detected, quiet_listeners)

    def end_dwell(self, configuration: Configuration, sample: int) -> None:
        """End a dwell with the last frame that has rung out by this sample."""
        ended = self._dwells.pop(configuration, None)
        if ended is not None and ended.end(sample):
            self.longest = max(filter(None, (self.longest, ended)), key=lambda candidate: candidate.sent_frames)

    def next_start(self, configuration: Configuration, now: int) -> int:
        """When a configuration's next frame may start. Pulses lie on a grid of whole symbols, whatever came between."""
        if configuration not in self._dwells:
            return now
        if configuration.tuning.precoders is not self._dwells[configuration].tuning.precoders:
            self.end_dwell(configuration, now - configuration.framing.tail_samples)
            self.listen_to(configuration)
        dwell = self._dwells[configuration]
        if dwell.first_sample is None:
            dwell.first_sample = now
        return now + (dwell.first_sample - now) % configuration.framing.step_samples
