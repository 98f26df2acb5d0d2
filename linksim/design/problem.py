"""What a design method is given, and what it returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from linksim.arrays import Complex, Integers
from linksim.cancellation.analog_canceller import CancellerTaps, round_weights, tap_delays_s
from linksim.cancellation.settings import CancellerSettings
from linksim.channel.antennas import dft_codebook
from linksim.channel.paths import Channel
from linksim.design.objective import Objective
from linksim.design.sweep_cache import SweepCache
from linksim.errors import InputError
from linksim.noise_budget.link_model import HardwareModel

_BACKED_OFF_SHARE = 0.9
"""Of the full power. A precoder's iteration may stop a little short of that without any limit binding."""


def _is_long_dft(codebook: Complex) -> bool:
    """Whether an FFT gives all its beams, and sooner than a product of matrices would.

    The second beam has the finest phases, so rounding shows there if it does anywhere.
    """
    return len(codebook) >= 64 and np.array_equal(codebook[1], dft_codebook(len(codebook))[1])


@dataclass(frozen=True, eq=False)
class Channels(SweepCache):
    """One drop's channels between antennas, and the codebooks (one beam to a row) that see them."""

    downlink: Channel
    uplink: Channel
    self_interference: Channel
    inter_node: Channel | None
    tx_codebook: Complex
    rx_codebook: Complex
    clutter: Channel | None = None
    """The echoes from the surroundings, which `self_interference` leaves out."""

    @property
    def tx_chains(self) -> int:
        """The number of node k's TX chains."""
        return self.downlink.gains.shape[2] // self.tx_codebook.shape[1]

    @property
    def rx_chains(self) -> int:
        """The number of node k's RX chains."""
        return self.uplink.gains.shape[1] // self.rx_codebook.shape[1]

    def through_tx_beams(self, gains: Complex) -> Complex:
        """Replace a last axis of TX antennas by two: TX chain and beam."""
        beams, per_chain = self.tx_codebook.shape
        rows = gains.reshape(-1, per_chain)
        by_beam = scipy.fft.ifft(rows, norm="ortho") if _is_long_dft(self.tx_codebook) else rows @ self.tx_codebook.T
        return by_beam.reshape(*gains.shape[:-1], -1, beams)

    def through_rx_beams(self, gains: Complex) -> Complex:
        """Replace a second-last axis of RX antennas by two: RX chain and beam."""
        by_chain = gains.reshape(*gains.shape[:-2], self.rx_chains, -1, gains.shape[-1])
        if _is_long_dft(self.rx_codebook):
            return scipy.fft.fft(by_chain, axis=-2, norm="ortho")
        return self.rx_codebook.conj() @ by_chain

    @property
    def dl_by_beam(self) -> Complex:
        """The DL at the carrier, shaped (antennas at q, TX chains, beams)."""
        return self.cached("dl by beam", lambda: self.through_tx_beams(self.downlink.at_carrier))

    @property
    def ul_by_beam(self) -> Complex:
        """The UL at the carrier, shaped (RX chains, beams, antennas at m)."""
        return self.cached("ul by beam", lambda: self.through_rx_beams(self.uplink.at_carrier))

    @property
    def si_by_beam(self) -> Complex:
        """The SI at the carrier, shaped (RX chains, RX beams, TX chains, TX beams)."""
        si = self.self_interference
        return self.cached("si by beam", lambda: self.through_tx_beams(self.through_rx_beams(si.at_carrier)))

    def effective_links(self, rx_beams: Complex, tx_beams: Complex) -> tuple[Channel, Channel]:
        """The DL and UL between RF chains, behind these beams."""
        return self.cached(
            ("links", rx_beams.tobytes(), tx_beams.tobytes()),
            lambda: (self.downlink.effective_channel(None, tx_beams), self.uplink.effective_channel(rx_beams)),
        )

    def effective_channels(self, rx_beams: Complex, tx_beams: Complex) -> tuple[Channel, Channel, Channel]:
        """The effective DL H V, UL U^H H and SI U^H H V between RF chains, for RX beams U and TX beams V."""
        return self.cached(
            ("all three", rx_beams.tobytes(), tx_beams.tobytes()),
            lambda: (
                *self.effective_links(rx_beams, tx_beams),
                self.self_interference.effective_channel(rx_beams, tx_beams),
            ),
        )

    def effective_clutter(self, rx_beams: Complex, tx_beams: Complex) -> Channel:
        """The clutter between RF chains, behind these beams."""
        clutter = self.clutter
        assert clutter is not None
        key = ("clutter", rx_beams.tobytes(), tx_beams.tobytes())
        return self.cached(key, lambda: clutter.effective_channel(rx_beams, tx_beams))

    def select(self, rx_indices: Integers, tx_indices: Integers) -> tuple[Complex, Complex, Complex]:
        """The DL, UL and SI matrices between chains, for one beam of each chain."""
        rx = np.arange(self.rx_chains)
        tx = np.arange(self.tx_chains)
        si = self.si_by_beam[rx[:, None], rx_indices[:, None], tx, tx_indices]
        return self.dl_by_beam[:, tx, tx_indices], self.ul_by_beam[rx, rx_indices], si


@dataclass(frozen=True, eq=False)
class Design:
    """How the three nodes send and listen.

    Beams are shaped (chains, antennas per chain), with rows of unit norm. Precoders are shaped (chains or antennas,
    streams), and their squared Frobenius norm is the power sent, in mW.
    """

    tx_beams: Complex
    rx_beams: Complex
    taps: CancellerTaps
    dl_precoder: Complex
    ul_precoder: Complex
    half_duplex: bool = False
    backed_off: bool = False
    """The SI limit could be met only by sending less than the full power."""
    beam_search_exact: bool = False
    all_placements_tried: bool = False


@dataclass(frozen=True, eq=False)
class DesignProblem:
    """The channels as node k knows them, and the limits on a design. Powers are in mW."""

    channels: Channels
    dl_power_mw: float
    ul_power_mw: float
    noise_mw: float
    si_limit_mw: float
    dl_streams: int
    ul_streams: int
    canceller: CancellerSettings
    carrier_hz: float
    hardware: HardwareModel
    free_beams: bool = False
    """Beams may have any phases that shifters of `phase_shifter_bits` can set, and need not be the codebook's."""
    phase_shifter_bits: int | None = None
    objective: Objective = Objective()  # noqa: RUF009
    chooses_ul_power: bool = True
    """False if the UL's sender makes a design of its own."""

    @property
    def dl_noise_mw(self) -> float:
        """The floor at the far end of the DL. `noise_mw` is the designing node's own."""
        return self.hardware.outgoing.receiver.noise_mw

    def is_backed_off(self, dl_precoder: Complex) -> bool:
        """Whether a precoder sends clearly less than the full power."""
        return bool(np.sum(np.abs(dl_precoder) ** 2) < _BACKED_OFF_SHARE * self.dl_power_mw)

    def taps_for(self, rx_chains: Integers, tx_chains: Integers, wanted_weights: Complex) -> CancellerTaps:
        """The first taps of the canceller, routed as given and set as near to `wanted_weights` as they can be."""
        if len(wanted_weights) > self.canceller.taps:
            raise InputError(f"{len(wanted_weights)} taps were asked for, and canceller.taps = {self.canceller.taps}")
        delays_s = tap_delays_s(self.canceller)[: len(wanted_weights)]
        weights = round_weights(np.asarray(wanted_weights, complex), self.canceller, delays_s, self.carrier_hz)
        return CancellerTaps(np.asarray(rx_chains, int), np.asarray(tx_chains, int), weights, delays_s)


DesignMethod = Callable[[DesignProblem], Design]
