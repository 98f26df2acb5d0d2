"""The meters at a node that receives no link, and listens only to its own echoes."""

import functools
import math
from typing import Any

import numpy as np

from linksim.modem.framing import Framing
from linksim.simulation.frame_receiver import new_demodulator
from linksim.simulation.meters.adc_clipping import AdcMeter
from linksim.simulation.meters.si_levels import SiLevelMeter
from linksim.simulation.node import Node
from linksim.simulation.receiver import ReceivedBlock
from linksim.simulation.recorder import Recorder
from linksim.simulation.slots import Process


class ListenerMeters:
    """The meters of such a node's ADCs and SI. `framing` is that of the link that it sends."""

    def __init__(self, node: Node, framing: Framing, recorder: Recorder) -> None:
        plan = node.plan
        undistorted = functools.partial(node.receiver.replica_chains().without_converter, linear=True)
        self._framing = framing
        self._demodulator = new_demodulator(framing, 1, plan.noise_mw)
        self._headroom_db = node.receiver.headroom_db
        self._least_headroom_db = math.nan
        self._adc_meter = AdcMeter(plan.name, "", plan.layout.rx_array.chains, recorder)
        self._si_meter = SiLevelMeter(plan.name, "", undistorted, recorder)

    def on_block(self, block: ReceivedBlock) -> Process:
        """Meter one block."""
        slot = block.arrival.slot
        if slot.purpose == "data":
            self._adc_meter.note(slot, block.conversion)
            self._least_headroom_db = np.fmin(self._least_headroom_db, self._headroom_db())
        self._si_meter.observe(block, self._framing)
        self._si_meter.finish_frames(slot.first + slot.count, self._framing, self._demodulator)
        yield from ()

    def results(self) -> dict[str, Any]:
        """All that was metered, by its results' names."""
        return self._adc_meter.results() | self._si_meter.results() | {"adc_headroom_db": self._least_headroom_db}
