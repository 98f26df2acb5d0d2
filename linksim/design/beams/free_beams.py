"""Beams with any phases that the shifters can set, by gradient ascent on a smooth estimate of the rates.

The estimate gives each chain equal power, and averages log det(I + S^H N^-1 S) over the band. The UL's noise N holds
the floor, the noise of each TX antenna's PA, and the part of the SI that outlasts the receiver. Powers are in units of
each receiver's floor.
"""

from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Real
from linksim.channel.paths import Channel
from linksim.design.ascent import maximise
from linksim.design.problem import DesignProblem
from linksim.dsp.matrices import hermitian, outer_product
from linksim.dsp.signal_band import SignalBand

Beams = tuple[Complex, Complex]
"""RX beams and TX beams, each shaped (chains, antennas per chain)."""
_FREQUENCIES = 7
_FIRST_ITERATIONS = 60
_LATER_ITERATIONS = 12
_TOLERANCE = 1e-6
_ROUNDINGS = (0.4, 0.65, 0.85, 1.0)
"""The share of the phases that is rounded at each stage. The others are searched again, and make up for it."""


class SiCost(NamedTuple):
    """The noise at the combiner, steered P + cubic P^3, from SI of power P at an LNA (our model)."""

    steered: float
    """A share that keeps the SI's direction, so that the combiner can turn from it."""
    cubic: float
    """Times P^3, for the LNA's distortion, and to keep the ADC from clipping."""


def frequency_response(channel: Channel, band: SignalBand, count: int) -> Complex:
    """H(f), the sum of G_p exp(-j 2 pi f delay_p), at `count` frequencies across the band."""
    frequencies_hz = ((np.arange(count) + 0.5) / count - 0.5) * band.bandwidth_hz
    return np.tensordot(np.exp(-2j * np.pi * np.outer(frequencies_hz, channel.delays_s)), channel.gains, 1)


def band_modes(channel: Channel, band: SignalBand, min_share: float = 1e-9) -> Complex:
    """The Karhunen-Loeve modes M_k of the paths: the sum of |w^H M_k v|^2 is the band's mean power, for any beams."""
    values, vectors = np.linalg.eigh(band.correlation(channel.delays_s, channel.delays_s))
    strong = values > min_share * values.max()
    return np.tensordot((vectors[:, strong] * np.sqrt(np.maximum(values[strong], 0))).T, channel.gains, 1)


def _mean_log_det(matrices: Complex) -> float:
    return float(np.mean(np.linalg.slogdet(matrices)[1]))


class _Leakage(NamedTuple):
    """The SI behind the RX beams, with a row for each RX chain."""

    by_antenna: Complex
    by_chain: Complex
    powers: Real


class _SumRate:
    """The weighted sum rate in nats, and its Wirtinger derivatives by conj(`rx`), the RX beams, and by conj(`tx`)."""

    def __init__(self, problem: DesignProblem, cost: SiCost | None) -> None:
        channels = problem.channels
        band = problem.hardware.band
        self._cost = cost
        # Without SI each link has its own beams, so the weights would only slow the search.
        self._weights = (1.0, 1.0) if cost is None else problem.objective.relative_weights
        rx_shape = channels.rx_chains, channels.rx_codebook.shape[1]
        tx_shape = channels.tx_chains, channels.tx_codebook.shape[1]
        chain_mw = problem.dl_power_mw / channels.tx_chains
        downlink, uplink = (
            frequency_response(link, band, _FREQUENCIES if len(link.gains) > 1 else 1)
            for link in (channels.downlink, channels.uplink)
        )
        downlink = downlink * np.sqrt(chain_mw / problem.dl_noise_mw)
        uplink = uplink * np.sqrt(problem.ul_power_mw / problem.noise_mw / uplink.shape[2])
        self._downlink = downlink.reshape(*downlink.shape[:2], *tx_shape)
        self._uplink = uplink.reshape(len(uplink), *rx_shape, -1)
        if cost is not None:
            modes = band_modes(channels.self_interference, band) * np.sqrt(chain_mw / problem.noise_mw)
            # (RX chains, RX antennas, modes x TX chains x TX antennas)
            self._si = np.ascontiguousarray(modes.swapaxes(0, 1)).reshape(*rx_shape, -1)
            self._antenna_noise = problem.hardware.outgoing.sender.transmit.antenna_noise_ratio / tx_shape[1]

    def _downlink_rate(self, tx: Complex) -> tuple[float, Complex]:
        """log det(I + H H^H), and its gradient."""
        downlink = np.einsum("fqca,ca->fqc", self._downlink, tx)
        received = np.eye(downlink.shape[1]) + outer_product(downlink)
        by_tx = np.einsum("fqca,fqc->ca", self._downlink.conj(), np.linalg.solve(received, downlink)) / len(downlink)
        return _mean_log_det(received), by_tx

    def _leakage(self, rx: Complex, tx: Complex) -> _Leakage:
        by_antenna = (rx[:, None] @ self._si)[:, 0]
        by_chain = np.einsum("rkca,ca->rkc", by_antenna.reshape(len(rx), -1, *tx.shape), tx).reshape(len(rx), -1)
        return _Leakage(by_antenna, by_chain, np.sum(np.abs(by_chain) ** 2, axis=1))

    def _uplink_noise(self, cost: SiCost, si: _Leakage) -> Complex:
        of_antennas = self._antenna_noise * si.by_antenna @ hermitian(si.by_antenna)
        steered = cost.steered * si.by_chain @ hermitian(si.by_chain)
        return np.eye(len(si.powers)) + (of_antennas + steered) + np.diag(cost.cubic * si.powers**3)

    def _si_gradients(self, cost: SiCost, si: _Leakage, by_noise: Complex, tx: Complex) -> tuple[Complex, Complex]:
        """The chain rule, from the gradient by the UL's noise to those by `rx` and by `tx`."""
        rx_chains = len(si.powers)
        by_powers = 3 * cost.cubic * si.powers**2 * by_noise.diagonal()
        by_si = cost.steered * by_noise @ si.by_chain + by_powers[:, None] * si.by_chain
        by_si = by_si.reshape(rx_chains, -1, len(tx))
        by_tx = np.einsum("rkca,rkc->ca", si.by_antenna.reshape(rx_chains, -1, *tx.shape).conj(), by_si)
        through_tx_beams = (by_si[..., None] * tx.conj()).reshape(rx_chains, -1)
        by_antenna = self._antenna_noise * by_noise @ si.by_antenna + through_tx_beams
        by_rx = (self._si @ by_antenna.conj()[:, :, None])[..., 0].conj()
        return by_rx, by_tx

    def __call__(self, rx: Complex, tx: Complex) -> tuple[float, Complex, Complex]:
        dl_weight, ul_weight = self._weights
        dl_rate, by_tx = self._downlink_rate(tx)
        by_tx *= dl_weight
        noise = np.eye(len(rx), dtype=complex)
        if self._cost is not None:
            si = self._leakage(rx, tx)
            noise = self._uplink_noise(self._cost, si)

        uplink = np.einsum("fram,ra->frm", self._uplink, rx)
        received = noise + outer_product(uplink)
        inverse = np.linalg.inv(received)
        by_rx = np.einsum("fram,frm->ra", self._uplink.conj(), inverse @ uplink) / len(uplink)
        if self._cost is not None:
            by_noise = inverse.mean(axis=0) - np.linalg.inv(noise)
            si_by_rx, si_by_tx = self._si_gradients(self._cost, si, by_noise, tx)
            by_rx += si_by_rx
            by_tx += ul_weight * si_by_tx
        value = dl_weight * dl_rate + ul_weight * _mean_log_det(received) - ul_weight * _mean_log_det(noise)
        return value, ul_weight * by_rx, by_tx


def free_beams(problem: DesignProblem, start: Beams, cost: SiCost | None) -> Beams:
    """A local optimum near `start`. With no `cost` there is no SI, as in half duplex."""
    estimate = _SumRate(problem, cost)
    split = start[0].size
    phases = np.angle(np.concatenate([beams.ravel() for beams in start]))
    free = np.ones(len(phases), bool)

    def beams_of(trial: Real) -> Beams:
        rx, tx = (
            np.exp(1j * own).reshape(like.shape) / np.sqrt(like.shape[1])
            for own, like in zip(np.split(trial, [split]), start)
        )
        return rx, tx

    def score(free_phases: Real) -> tuple[float, Real]:
        trial = phases.copy()
        trial[free] = free_phases
        rx, tx = beams_of(trial)
        value, by_rx, by_tx = estimate(rx.conj(), tx)
        gradient = 2 * np.concatenate([-(by_rx * rx).imag.ravel(), (by_tx * tx.conj()).imag.ravel()])
        return value, gradient[free]

    _, phases[free] = maximise(score, phases[free], maxiter=_FIRST_ITERATIONS, ftol=_TOLERANCE)
    if problem.phase_shifter_bits is None:
        return beams_of(phases)
    step = 2 * np.pi / 2**problem.phase_shifter_bits
    for share in _ROUNDINGS:
        nearest = np.rint(phases / step) * step
        free[np.argsort(np.abs(phases - nearest) * free)[: round(share * len(phases))]] = False
        phases[~free] = nearest[~free]
        if free.any():
            _, phases[free] = maximise(score, phases[free], maxiter=_LATER_ITERATIONS, ftol=_TOLERANCE)
    return beams_of(phases)
