"""The meter of what a full-duplex node's own sending costs its receiver."""

import numpy as np

from linksim.arrays import Samples
from linksim.dsp.symbol_errors import Comparison, compare_symbols
from linksim.modem.framing import Demodulator, Framing
from linksim.rf.receive_chain import ReceiveChains
from linksim.simulation.frame_receiver import Notice, new_demodulator
from linksim.simulation.mac.harq_sender import Frame
from linksim.simulation.meters.sinr_and_errors import SinrMeter
from linksim.simulation.sample_history import SampleHistory


class DesensitisationMeter:
    """Receives some frames a second time, with the same noise and without the node's own signal.

    `chains` are a twin of the node's RX chains, each with a floor of `noise_mw`.
    """

    def __init__(self, chains: ReceiveChains, chain_count: int, noise_mw: float, streams: int) -> None:
        self._chains, self._noise_mw, self._foreign = chains, noise_mw, SampleHistory(chain_count)
        self._quiet, self._disturbed = SinrMeter(streams), SinrMeter(streams)
        self._twin: tuple[Demodulator, Demodulator] | None = None

    def hear(self, first: int, foreign: Samples, needed_from: int) -> None:
        self._foreign.forget_before(needed_from)
        self._foreign.append(first, foreign)

    def quiet_comparison(self, notice: Notice, frame: Frame, framing: Framing, original: Demodulator) -> Comparison:
        """`original` is the link's own demodulator, whose twin starts afresh whenever it does."""
        if self._twin is None or self._twin[0] is not original:
            self._twin = original, new_demodulator(framing, len(frame.symbols), self._noise_mw)
        first = notice.slot.first - framing.lead_samples
        window = self._foreign.window(first, framing.window_samples)
        converted = self._chains(window, first, gain_control="settled").samples
        equalised = self._twin[1](converted, first, notice.known)
        return compare_symbols(equalised.symbols, frame.symbols, framing.sinr_edges)

    def add(self, quiet: Comparison, disturbed: Comparison, resolution: float, weight: float) -> None:
        self._quiet.add(quiet, resolution, weight)
        self._disturbed.add(disturbed, resolution, weight)

    def loss_db(self, *, trusts_gain: bool) -> float:
        """The mean over streams. Where the disturbed SINR is too low to resolve, it is a lower bound."""
        losses_db = self._quiet.sinrs_db(trusts_gain=trusts_gain) - self._disturbed.sinrs_db(
            trusts_gain=trusts_gain, bounded=True
        )
        return float(np.nanmean(losses_db)) if np.isfinite(losses_db).any() else np.nan
