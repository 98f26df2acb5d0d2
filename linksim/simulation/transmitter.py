"""One state of a node's transmitter: its chains' powers, and the sum of its grants through them."""

import functools
from collections.abc import Callable

import numpy as np

from linksim.arrays import Complex, Samples
from linksim.channel.node_pair import NodePair
from linksim.dsp.seeds import Draw, Seeds
from linksim.plan.node_plan import NodePlan
from linksim.rf.mixer import Oscillator
from linksim.rf.transmit_chain import PickOff, TransmitChains
from linksim.simulation.recorder import Recorder
from linksim.simulation.slots import Emission, Slot

FrameObserver = Callable[[Samples, Samples, Complex | None], None]
"""Is shown a data frame's samples before the DACs and after the PAs, and the carrier."""


class Transmitter:
    """A transmitter that sums its grants' baseband `sources`, and takes the sum through the DACs, mixers and PAs."""

    def __init__(self, node: NodePlan, oscillator: Oscillator, seeds: Seeds, recorder: Recorder) -> None:
        self._name = node.name
        self._hardware = node.transmit
        self._noise_key = seeds.key(Draw.TX_NOISE)
        self._recorder = recorder
        self.oscillator = oscillator
        self.sources: dict[NodePair, Callable[[Slot], Samples]] = {}
        self.first_frame_observer: FrameObserver | None = None
        self.feeds_taps = False

    def size_amplifiers(self, chain_powers_mw: np.ndarray) -> None:
        """Choose the PAs' saturation for these powers, as a new design does."""
        self.saturation_dbm = float(self._hardware.saturation_dbm(chain_powers_mw))
        self._pick_off = PickOff(self._hardware.memory_samples, len(chain_powers_mw))

    def set_powers(self, chain_powers_mw: np.ndarray) -> None:
        """Set each chain's power, from the next slot on. The PAs keep their size, so more power drives them harder."""
        self._chains = TransmitChains(
            self._hardware, chain_powers_mw, self.saturation_dbm, self.oscillator, self._noise_key
        )
        self._response: Complex | None = None
        self._first_frame: Samples | None = None

    def linear_response(self) -> Complex:
        """The chains' filter, shaped (chains, lags), on the first frame at this power. Only `PerfectCsi` asks."""
        if self._response is None:
            assert self._first_frame is not None
            self._response = self._chains.linear_response(self._first_frame)
            self._first_frame = None
        return self._response

    def emit(self, slot: Slot) -> Emission:
        """What the node sends in one slot."""
        shaped = functools.reduce(np.add, (self.sources[pair](slot) for pair in self.sources if pair in slot.contents))
        content = slot.sending[self._name]
        probe = self._recorder.probe(f"{self._name}_tx_", slot)
        probe("shaped", shaped)
        codes = self._chains.convert(shaped)
        samples = self._chains.radiate(codes, slot.first, probe)
        if content == "data" and self._response is None and self._first_frame is None:
            self._first_frame = shaped
        if content == "data" and self.first_frame_observer is not None:
            self.first_frame_observer(shaped, samples, self.oscillator.carrier(slot.first, slot.count))
            self.first_frame_observer = None
        picked_off = samples
        if self._hardware.pa.per_antenna and self.feeds_taps:
            picked_off = self._pick_off(self._chains.ahead_of_pa, samples, has_signal=content != "silence")
        return Emission(codes, samples, picked_off)
