"""The meter of what a full-duplex node's own sending costs its receiver."""

from dataclasses import replace

import numpy as np

from linksim.arrays import Samples
from linksim.dsp.bussgang import chain_response
from linksim.dsp.symbol_errors import SymbolComparison, compare_symbols
from linksim.modem.framing import Demodulator, Framing
from linksim.rf.receive_chain import ReceiveChains
from linksim.simulation.frame_receiver import FrameDescriptor, new_demodulator
from linksim.simulation.mac.harq_sender import Frame
from linksim.simulation.meters.sinr_and_errors import SinrMeter
from linksim.simulation.sample_history import SampleHistory


class DesensitisationMeter:
    """A meter that receives some frames a second time, with the same noise and without the node's own signal.

    `chains` are a twin of the node's RX chains, each with a floor of `noise_mw`.
    """

    def __init__(self, chains: ReceiveChains, chain_count: int, noise_mw: float, streams: int) -> None:
        self._chains = chains
        self._noise_mw = noise_mw
        self._external = SampleHistory(chain_count)
        self._outside = SampleHistory(chain_count)
        self._hears_outside = False
        self._quiet = SinrMeter(streams)
        self._disturbed = SinrMeter(streams)
        self._replica: tuple[Demodulator, Demodulator] | None = None

    def observe(self, first: int, external: Samples, outside: Samples | None, needed_from: int) -> None:
        """Keep a block of the input that does not come of the node's own sending, and its part from `outside`."""
        self._external.forget_before(needed_from)
        self._external.append(first, external)
        if outside is not None:
            self._hears_outside = True
            self._outside.forget_before(needed_from)
            self._outside.append(first, outside)

    def quiet_comparison(
        self, descriptor: FrameDescriptor, frame: Frame, framing: Framing, original: Demodulator
    ) -> SymbolComparison:
        """A frame's SINR without the SI. The replica of the link's `original` demodulator starts afresh with it."""
        if self._replica is None or self._replica[0] is not original:
            self._replica = original, new_demodulator(framing, len(frame.symbols), self._noise_mw)
        first = descriptor.slot.first - framing.lead_samples
        window = self._external.window(first, framing.window_samples)
        converted = self._chains(window, first, gain_control="settled").samples
        known = descriptor.known
        if known is not None:
            # Perfect knowledge is of this input too: of the chains' gain for it, and of its interferers from outside.
            clean = window - self._outside.window(first, window.shape[1]) if self._hears_outside else window
            linear, clean = (self._chains.without_converter(part, first, linear=True) for part in (window, clean))
            response = chain_response(linear, converted, converted, clean, is_disturbed=self._hears_outside)
            known = known if response is known.chains else replace(known, chains=response)
        equalised = self._replica[1](converted, first, known)
        return compare_symbols(equalised.symbols, frame.symbols, framing.sinr_edges)

    def add(self, quiet: SymbolComparison, disturbed: SymbolComparison, resolution: float, weight: float) -> None:
        """Add one frame's SINRs without and with the SI, for the `weight` of frames that it stands for."""
        self._quiet.add(quiet, resolution, weight)
        self._disturbed.add(disturbed, resolution, weight)

    def loss_db(self, *, trusts_gain: bool) -> float:
        """The mean over streams. Where the disturbed SINR is too low to resolve, it is a lower bound."""
        losses_db = self._quiet.sinrs_db(trusts_gain=trusts_gain) - self._disturbed.sinrs_db(
            trusts_gain=trusts_gain, bounded=True
        )
        return float(np.nanmean(losses_db)) if np.isfinite(losses_db).any() else np.nan
