"""A node: one radio's hardware, as SimPy processes that last the whole drop."""

from collections.abc import Callable
from fractions import Fraction

import simpy

from linksim.dsp.seeds import Draw
from linksim.plan.node_plan import NodePlan
from linksim.rf.mixer import Oscillator
from linksim.rf.phase_noise import PhaseNoise, PhaseSpectrum
from linksim.simulation.receiver import Receiver
from linksim.simulation.slots import Arrival, Process
from linksim.simulation.transmitter import Transmitter


class Node:
    """One radio's oscillators and noise sources, with a bank of TX and RX states. It knows nothing of other nodes.

    The bank is indexed by the number of the configuration, which each slot names.
    """

    def __init__(
        self,
        clock: simpy.Environment,
        name: str,
        plan: NodePlan,
        phase_noise: Callable[[str, PhaseSpectrum, float], PhaseNoise],
    ) -> None:
        rate_hz = plan.receive.sample_rate_hz

        def oscillator(label: str) -> Oscillator:
            noise = None if plan.phase_spectrum is None else phase_noise(label, plan.phase_spectrum, rate_hz)
            return Oscillator(Fraction(plan.cfo_hz) / Fraction(rate_hz), noise)

        self._clock = clock
        self.tx_oscillator = oscillator(name)
        has_two_oscillators = plan.full_duplex and not plan.receive.mixer.shared_oscillator
        self.rx_oscillator = oscillator(Draw.RX_OSCILLATOR.format(name)) if has_two_oscillators else self.tx_oscillator
        self.transmitters: dict[int, Transmitter] = {}
        self.receivers: dict[int, Receiver] = {}
        self.slots = simpy.Store(clock)
        self.emissions = simpy.Store(clock)
        self.arrivals = simpy.Store(clock)

    def transmit(self) -> Process:
        """The TX process, which turns each of its `slots` into one of its `emissions`."""
        while True:
            slot = yield self.slots.get()
            self.emissions.put(self.transmitters[slot.configuration].emit(slot))

    def receive(self) -> Process:
        """The RX process. One frame's tail may overlap the next slot, so it does not wait for an arrival's end."""
        while True:
            self._clock.process(self._reception((yield self.arrivals.get())))

    def _reception(self, arrival: Arrival) -> Process:
        slot = arrival.slot
        yield from self.receivers[slot.configuration].receive(arrival)
        del arrival
        yield self._clock.timeout(slot.first + slot.count - self._clock.now)
        slot.received.put(self)
