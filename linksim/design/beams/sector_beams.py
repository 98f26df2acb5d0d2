"""Beams that give a share of their power to a sector, and the rest to their link, with no more SI than before.

Each maximises (1 - s) log(the link's gain) + s mean(log(the sector's gain)). Where one power is split between two
directions, that optimum gives the sector the share s. The mean of logarithms leaves no hole in the sector.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from linksim.arrays import Complex, Real
from linksim.channel.antennas import AntennaArray
from linksim.channel.paths import Channel
from linksim.channel.targets import through_beams
from linksim.design.problem import Design, DesignProblem
from linksim.dsp.matrices import hermitian
from linksim.dsp.units import to_db
from linksim.noise_budget.chain_paths import with_taps
from linksim.sensing.directions import Sector

_DIRECTIONS_PER_BEAM = 4
"""With fewer, the search leaves narrow holes between them."""
_LINK_FREQUENCIES = np.array([-0.375, -0.125, 0.125, 0.375])
_LINK_SNR = 1000.0
"""Every link is weighed as if it had this SNR, so that a weak one gives up no more than its share."""
_DARK = 0.01
"""Against one antenna's gain."""
_DEEPEST_NULL = 1e-4
"""Against the SI of beams with random phases."""
_HARMLESS_NOISE = 0.25
_DIMMED_DB = 1.0
_MOST_ITERATIONS = 300

_Score = Callable[[Complex], tuple[float, Complex]]
"""From some values to their score, and its derivative by their conjugates."""


def _responses(sector: Sector, array: AntennaArray) -> Complex:
    """Each antenna's gain in directions across a sector, shaped (directions, antennas)."""
    count = 1 + math.ceil(_DIRECTIONS_PER_BEAM * sector.front_share * array.antennas / array.rows)
    return array.near_response(sector.spread(count), np.zeros(count))


def _wide_beam(sector: Sector, array: AntennaArray, antennas: int) -> Complex:
    """Weights of size 1 for an array's first `antennas`, whose direction crosses the sector from end to end."""
    gaps = antennas // array.rows - 1
    if not gaps:
        return np.ones(antennas, complex)
    responses = array.near_response(sector.spread(gaps), np.zeros(gaps))
    steps_rad = np.angle(responses[:, 0] / responses[:, array.rows])
    return np.repeat(np.exp(1j * np.r_[0, np.cumsum(steps_rad)]), array.rows)


def _in_phase(wide: Complex, weights: Complex, axis: int | None = None) -> Complex:
    """A wide beam, turned to add to these weights. Any fixed phase would favour one end of the array."""
    return wide * np.exp(1j * np.angle(np.sum(wide.conj() * weights, axis=axis, keepdims=True)))


def _shared_score(link: Complex, sector: Complex, share: float, start: Complex) -> _Score:
    """The score of weights shaped (antennas, streams). `link` is shaped (frequencies, far antennas, antennas)."""
    snrs = np.linalg.svd(link @ start, compute_uv=False) ** 2
    scale = _LINK_SNR / (snrs.max() + 1e-300)
    link = link * np.sqrt(scale)
    link_weight = (1 - share) / max(np.sum(scale * snrs / (1 + scale * snrs)), 1.0)
    dark = _DARK * np.sum(np.abs(start) ** 2) * np.mean(np.abs(sector) ** 2)

    def score(weights: Complex) -> tuple[float, Complex]:
        received = link @ weights
        gram = np.eye(weights.shape[1]) + hermitian(received) @ received
        lit = sector @ weights
        powers = np.sum(np.abs(lit) ** 2, axis=1, keepdims=True) + dark
        value = link_weight * np.linalg.slogdet(gram)[1].sum() + share * np.log(powers).mean()
        slope = link_weight * np.sum(hermitian(link) @ received @ np.linalg.inv(gram), axis=0)
        return float(value), slope + share * hermitian(sector) @ (lit / powers) / len(sector)

    return score


class _Leaks(NamedTuple):
    """The SI of each chain's weights into each of its victims, and the most of it that costs nothing."""

    rows: Complex
    """Shaped (victims, chains, rows, the chain's antennas)."""
    allowed: Real

    @classmethod
    def of(cls, rows: Complex, harmless: float, reference: Complex | None) -> "_Leaks":
        """What the `reference` weights leak is allowed, or without any the `harmless` level."""
        rows = np.linalg.qr(rows).R
        leaks = cls(rows, _DEEPEST_NULL * np.sum(np.abs(rows) ** 2, axis=(2, 3)) / rows.shape[3] + 1e-300)
        return cls(rows, np.maximum(leaks.allowed, harmless if reference is None else leaks.powers(reference)))

    def amplitudes(self, weights: Complex) -> Complex:
        return np.einsum("vcra,ca->vcr", self.rows, weights)

    def powers(self, weights: Complex) -> Real:
        return np.sum(np.abs(self.amplitudes(weights)) ** 2, axis=2)

    def penalty(self, weights: Complex) -> tuple[float, Complex]:
        """It is nearly 0 up to the allowed power, and from there on grows as its logarithm does."""
        amplitudes = self.amplitudes(weights)
        powers = np.sum(np.abs(amplitudes) ** 2, axis=2) + 1e-300
        excess = 4 * np.log(powers / (2 * self.allowed))
        factors = scipy.special.expit(excess) / powers
        slope = np.einsum("vcra,vcr->ca", self.rows.conj(), factors[..., None] * amplitudes)
        return float(np.logaddexp(0, excess).sum() / 4), slope


def _maximised(score: Callable[[Real], tuple[float, Real]], start: Real) -> Real:
    def cost(values: Real) -> tuple[float, Real]:
        value, slope = score(values.reshape(start.shape))
        return -value, -slope.reshape(-1)

    options = {"maxiter": _MOST_ITERATIONS, "ftol": 1e-7}
    return scipy.optimize.minimize(cost, start.reshape(-1), jac=True, method="L-BFGS-B", options=options).x.reshape(
        start.shape
    )


def _rounded(weights: Complex, leaks: _Leaks, bits: int) -> Complex:
    """The nearest phases that the shifters can set. Rounding fills nulls, so single steps then deepen them again."""
    step_rad = 2 * np.pi / 2**bits
    weights = np.abs(weights) * np.exp(1j * step_rad * np.rint(np.angle(weights) / step_rad))
    turns = np.exp(1j * step_rad * np.array([1, -1]))
    for chain, own in enumerate(weights):
        parts = leaks.rows[:, chain] / np.sqrt(leaks.allowed[:, chain, None, None])
        for _ in own:
            amplitudes = parts @ own
            moved = amplitudes[..., None, None] + (parts * own)[..., None] * (turns - 1)
            excesses = np.maximum(np.sum(np.abs(moved) ** 2, axis=1), 1).sum(axis=0)
            if excesses.min() >= 0.99 * np.maximum(np.sum(np.abs(amplitudes) ** 2, axis=1), 1).sum():
                break
            antenna, way = np.unravel_index(np.argmin(excesses), excesses.shape)
            own[antenna] *= turns[way]
    return weights


class _Bending(NamedTuple):
    """One side of a node, whose analog weights are to be bent. `mixing` leads from its streams to its chains."""

    weights: Complex
    mixing: Complex
    link: Complex
    leaks: _Leaks

    def _by_stream(self, weights: Complex) -> Complex:
        return (weights[:, :, None] * self.mixing[:, None, :]).reshape(weights.size, -1)

    def bent(self, responses: Complex, wide: Complex, share: float, bits: int | None) -> Complex:
        """The best weights of equal size. The search begins between the old ones and those of a `wide` beam."""
        size = self.weights.shape[1] ** -0.5
        shared = _shared_score(self.link, responses, share, self._by_stream(self.weights))

        def score(phases_rad: Real) -> tuple[float, Real]:
            weights = size * np.exp(1j * phases_rad)
            value, by_stream = shared(self._by_stream(weights))
            penalty, leak_slope = self.leaks.penalty(weights)
            slope = np.einsum("cas,cs->ca", by_stream.reshape(*weights.shape, -1), self.mixing.conj()) - leak_slope
            return value - penalty, 2 * np.imag(slope * weights.conj())

        start_rad = np.angle(np.sqrt(1 - share) * self.weights + np.sqrt(share) * size * wide)
        weights = size * np.exp(1j * _maximised(score, start_rad))
        return weights if bits is None else _rounded(weights, self.leaks, bits)


def _over_band(problem: DesignProblem, channel: Channel) -> Complex:
    """A channel at a few frequencies, shaped (frequencies, receivers, senders)."""
    frequencies_hz = _LINK_FREQUENCIES * problem.hardware.band.bandwidth_hz
    return np.tensordot(np.exp(-2j * np.pi * np.outer(frequencies_hz, channel.delays_s)), channel.gains, 1)


def _independent_paths(problem: DesignProblem, gains: Complex, delays_s: Real) -> Complex:
    """Mixes of some paths whose powers, over the band, add up to that of the paths' sum."""
    values, vectors = np.linalg.eigh(problem.hardware.band.correlation(delays_s, delays_s))
    return np.tensordot((vectors * np.sqrt(np.maximum(values, 0))).T, gains, 1)


class SectorLighting(NamedTuple):
    """The changes to a design that give a `share` to a `sector`. Without an UL, the RX beams give it all."""

    sector: Sector
    share: float
    tx_array: AntennaArray
    rx_array: AntennaArray
    has_uplink: bool

    def rx_beams(self, problem: DesignProblem, design: Design) -> Complex:
        """RX beams that listen to the sector. They let in no more than before of what each TX antenna sends alone."""
        chains, per_chain = design.rx_beams.shape
        if per_chain == 1:
            return design.rx_beams
        weights = design.rx_beams.conj()
        si = problem.channels.self_interference
        by_antenna = _independent_paths(problem, si.gains, si.delays_s).reshape(len(si.gains), chains, per_chain, -1)
        rows = by_antenna.transpose(1, 0, 3, 2).reshape(1, chains, -1, per_chain)
        # TX beams can null the signal, but neither they nor a lone antenna can null each antenna's own noise.
        noise_ratio = problem.hardware.outgoing.sender.transmit.antenna_noise_ratio
        harmless_mw = _HARMLESS_NOISE * problem.hardware.outgoing.sender.noise_mw / (noise_ratio + 1e-30)
        if self.tx_array.per_chain == 1:
            harmless_mw = min(harmless_mw, problem.si_limit_mw)
        harmless = harmless_mw * self.tx_array.antennas / problem.dl_power_mw
        leaks = _Leaks.of(rows, harmless, weights if self.has_uplink else None)
        leaks = leaks._replace(allowed=np.maximum(leaks.allowed, harmless))
        link = _over_band(problem, problem.channels.uplink).swapaxes(1, 2)
        wide = _in_phase(_wide_beam(self.sector, self.rx_array, per_chain), weights, axis=1)
        share = self.share if self.has_uplink else 1.0
        bending = _Bending(weights, np.eye(chains, dtype=complex), link, leaks)
        return bending.bent(_responses(self.sector, self.rx_array), wide, share, problem.phase_shifter_bits).conj()

    def tx_beams(self, problem: DesignProblem, design: Design, rx_beams: Complex) -> Complex:
        """TX beams that light the sector with the design's streams, beside these new `rx_beams`."""
        chains, per_chain = design.tx_beams.shape
        if per_chain == 1:
            return design.tx_beams

        def leak_rows(beams: Complex) -> Complex:
            si = problem.channels.self_interference.effective_channel(beams)
            paths = _independent_paths(problem, si.gains, si.delays_s)
            return paths.reshape(len(paths), len(beams), chains, per_chain).transpose(1, 2, 0, 3)

        harmless = problem.si_limit_mw / problem.dl_power_mw
        leaks = _Leaks.of(leak_rows(rx_beams), harmless, None)
        if self.has_uplink:
            leaks = leaks._replace(allowed=_Leaks.of(leak_rows(design.rx_beams), harmless, design.tx_beams).allowed)
        if not self.share and np.all(leaks.powers(design.tx_beams) <= leaks.allowed):
            return design.tx_beams
        wide = _wide_beam(self.sector, self.tx_array, self.tx_array.antennas).reshape(chains, per_chain)
        wide = _in_phase(wide * np.exp(-1j * np.angle(design.dl_precoder[:, :1])), design.tx_beams)
        bending = _Bending(design.tx_beams, design.dl_precoder, _over_band(problem, problem.channels.downlink), leaks)
        return bending.bent(_responses(self.sector, self.tx_array), wide, self.share, problem.phase_shifter_bits)

    def _is_lit(self, responses: Complex, precoder: Complex, bent_for: Complex) -> bool:
        """Whether the analog beams light the sector with a `precoder` nearly as with the one they were `bent_for`."""
        now_db, before_db = (
            to_db(np.sum(np.abs(responses @ weights) ** 2, axis=1) / np.sum(np.abs(weights) ** 2)).mean()
            for weights in (precoder, bent_for)
        )
        return self.tx_array.per_chain > 1 and now_db > before_db - _DIMMED_DB

    def precoder(self, problem: DesignProblem, design: Design, bent_for: Complex) -> Complex:
        """The design's precoder if its beams light the sector with it; or else one of the same power that does."""
        start = design.dl_precoder
        size = np.linalg.norm(start)
        responses = through_beams(_responses(self.sector, self.tx_array), design.tx_beams)
        if not (self.share and size) or self.tx_array.chains == 1 or self._is_lit(responses, start, bent_for):
            return start
        downlink, _, si = problem.channels.effective_channels(design.rx_beams, design.tx_beams)
        residual = with_taps([si], [design.taps])
        paths = _independent_paths(problem, residual.gains[0], residual.delays_s)
        # All streams count as the weights of one chain, since the precoder's nulls span the chains.
        rows = np.array([np.kron(victim, np.eye(start.shape[1])) for victim in paths.swapaxes(0, 1)])[:, None]
        leaks = _Leaks.of(rows, problem.si_limit_mw / size**2, start.reshape(1, -1) / size if self.has_uplink else None)
        shared = _shared_score(_over_band(problem, downlink), responses, self.share, start / size)

        def score(parts: Real) -> tuple[float, Real]:
            norm = np.linalg.norm(parts)
            unit = parts.view(complex) / norm
            value, slope = shared(unit)
            penalty, leak_slope = leaks.penalty(unit.reshape(1, -1))
            slope = slope - leak_slope.reshape(unit.shape)
            return value - penalty, (2 * (slope - unit * np.vdot(unit, slope).real) / norm).view(float)

        wide = _wide_beam(self.sector, self.tx_array, self.tx_array.antennas).reshape(design.tx_beams.shape)
        wide = np.exp(1j * np.angle(np.vecdot(design.tx_beams, wide)))[:, None] / np.sqrt(start.size)
        first = np.sqrt(1 - self.share) * start / size + np.sqrt(self.share) * _in_phase(wide, start, axis=0)
        best = _maximised(score, np.ascontiguousarray(first).view(float)).view(complex)
        return size * best / np.linalg.norm(best)
