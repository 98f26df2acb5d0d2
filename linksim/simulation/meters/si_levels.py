"""The levels of a full-duplex node's SI, from its PAs to its digital canceller."""

from collections import Counter, defaultdict, deque
from collections.abc import Callable
from typing import Any

import numpy as np

from linksim.arrays import Real, Samples
from linksim.dsp.delay import LATENCY_SAMPLES
from linksim.dsp.power import mean_power
from linksim.dsp.units import to_db
from linksim.modem.framing import Demodulator, Framing
from linksim.rf.transmit_chain import no_probe
from linksim.simulation.receiver import ReceivedBlock
from linksim.simulation.recorder import Recorder
from linksim.simulation.sample_history import SampleHistory
from linksim.simulation.slots import Slot

VARYING_STAGES = ("residual_si", "si_after_adc", "si_after_digital")
"""Those whose median frame and worst frame are reported too."""
_STEPS_PER_DB = 20


class SiLevelMeter:
    """The meter of the SI at each stage, in the frames in which `node` sends data. `label` goes before what it records.

    After the ADC, SI is all but the other nodes' signals and the receiver's noise, as `undistorted` gives those. It is
    seen through the window that the link's own receiver uses.
    """

    def __init__(
        self, node: str, label: str, undistorted: Callable[[Samples, int], Samples], recorder: Recorder
    ) -> None:
        self._node = node
        self._label = label
        self._undistorted = undistorted
        self._recorder = recorder
        self._sums_mw: defaultdict[str, Any] = defaultdict(float)
        self._levels: defaultdict[str, Counter[int]] = defaultdict(Counter)
        self._residuals: dict[str, SampleHistory] = {}
        self._waiting: deque[tuple[Slot, list[str]]] = deque()

    def _add(self, slot: Slot, stage: str, power_mw: Real) -> None:
        self._sums_mw[stage] = self._sums_mw[stage] + power_mw
        level_dbm = float(to_db(np.max(power_mw)))
        self._levels[stage][round(level_dbm * _STEPS_PER_DB)] += 1
        if stage in ("residual_si", "si_after_digital"):
            self._recorder.trace(slot, f"{self._label}{stage}_dbm", level_dbm)

    def observe(self, block: ReceivedBlock, framing: Framing) -> None:
        """Meter one block's analog stages, and keep its digital ones until their window has closed."""
        arrival = block.arrival
        slot = block.arrival.slot
        sends_data = slot.sending.get(self._node) == "data" and arrival.si_after_taps is not None
        if not (sends_data or self._waiting):
            return
        expected = self._undistorted(block.external, slot.first)
        outputs = {"si_after_adc": block.conversion.samples}
        if block.cancels:
            outputs["si_after_digital"] = block.samples
        probe = self._recorder.probe(f"{self._node}_si_", slot) if sends_data else no_probe
        residuals = {stage: samples - expected for stage, samples in outputs.items()}
        for stage, residual in residuals.items():
            probe(stage.removeprefix("si_after_"), residual)
        if framing.band_share < 1 and arrival.si_after_taps is not None:
            residuals["si_in_ul_band"] = self._undistorted(arrival.si_after_taps, slot.first)
        for stage, residual in residuals.items():
            self._residuals.setdefault(stage, SampleHistory(len(residual))).append(slot.first, residual)
        if sends_data:
            assert arrival.own_emission is not None
            assert arrival.si_before_taps is not None
            assert arrival.si_after_taps is not None
            sent = arrival.own_emission.samples
            probe("beams", arrival.si_before_taps)
            probe("taps", arrival.si_after_taps)
            self._add(slot, "si_after_pa", mean_power(sent).sum())
            self._add(slot, "si_after_beams", mean_power(arrival.si_before_taps))
            self._add(slot, "residual_si", mean_power(arrival.si_after_taps))
            if framing.band_share < 1:
                aligned = np.pad(sent, ((0, 0), (LATENCY_SAMPLES, 0)))
                self._add(slot, "tx_in_ul_band", mean_power(framing.in_band(aligned)).sum())
            self._waiting.append((slot, list(residuals)))

    def finish_frames(self, now: int, framing: Framing, demodulator: Demodulator) -> None:
        """Meter each frame whose window has closed by `now`."""
        span = framing.frame_samples + framing.metered_tail_samples
        while self._waiting and self._waiting[0][0].first + span <= now:
            slot, stages = self._waiting.popleft()
            for stage in stages:
                power_mw = mean_power(demodulator.in_band(self._residuals[stage].window(slot.first, span)))
                self._add(slot, stage, power_mw)
        for history in self._residuals.values():
            history.forget_before(self._waiting[0][0].first if self._waiting else now)

    def results(self) -> dict[str, float]:
        """Each stage's level in the worst chain, by its result's name."""
        results = {}
        for stage, levels in self._levels.items():
            results[f"{stage}_dbm"] = float(to_db(np.max(self._sums_mw[stage]) / levels.total()))
            if stage in VARYING_STAGES:
                steps, counts = zip(*sorted(levels.items()))
                middle = np.searchsorted(np.cumsum(counts), levels.total() / 2)
                results[f"{stage}_median_dbm"] = steps[middle] / _STEPS_PER_DB
                results[f"{stage}_worst_dbm"] = steps[-1] / _STEPS_PER_DB
        return results
