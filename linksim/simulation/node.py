"""A node: a radio with its own oscillators, transmitter and receiver."""

from collections.abc import Callable
from fractions import Fraction

import simpy

from linksim.plan.node_plan import NodePlan
from linksim.rf.mixer import Oscillator
from linksim.rf.phase_noise import PhaseNoise, PhaseSpectrum
from linksim.simulation.receiver import Receiver
from linksim.simulation.recorder import Recorder
from linksim.simulation.transmitter import Transmitter


class Node:
    """The running hardware of one radio. It knows nothing of other nodes, and builds only the sides that it uses."""

    def __init__(
        self,
        clock: simpy.Environment,
        plan: NodePlan,
        sample_rate_hz: float,
        phase_noise: Callable[[str, PhaseSpectrum, float], PhaseNoise],
        recorder: Recorder,
    ) -> None:
        self.plan = plan
        self._clock = clock
        self._recorder = recorder
        self._sample_rate_hz = sample_rate_hz
        self._phase_noise = phase_noise
        self._oscillator = self._new_oscillator(plan.name)

    def _new_oscillator(self, name: str) -> Oscillator:
        spectrum = self.plan.phase_spectrum
        rate_hz = self._sample_rate_hz
        noise = None if spectrum is None else self._phase_noise(name, spectrum, rate_hz)
        return Oscillator(Fraction(self.plan.cfo_hz) / Fraction(rate_hz), noise)

    def build_transmitter(self, noise_key: int) -> Transmitter:
        """Build and return the node's transmitter."""
        plan = self.plan
        self.transmitter = Transmitter(
            self._clock, plan.name, plan.transmit, self._oscillator, noise_key, self._recorder
        )
        return self.transmitter

    def build_receiver(self, noise_key: int) -> Receiver:
        """Build and return the node's receiver, with an oscillator of its own if it does not share one."""
        plan = self.plan
        apart = plan.full_duplex and not plan.receive.mixer.shared_oscillator
        oscillator = self._new_oscillator(f"{plan.name} rx") if apart else self._oscillator
        self.receiver = Receiver(self._clock, plan, oscillator, noise_key, self._recorder)
        return self.receiver
