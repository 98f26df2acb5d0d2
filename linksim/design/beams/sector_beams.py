"""Beams that give a share of their power to a sector, and the rest to their link, with no more SI than before.

Each maximises (1 - s) log(the link's gain) + s mean(log(the sector's gain)) (our model). Where one power is split
between two directions, that optimum gives the sector the share s. The mean of logarithms leaves no null in the sector.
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
from linksim.design.ascent import maximise
from linksim.design.beams.free_beams import band_modes, frequency_response
from linksim.design.problem import Design, DesignProblem
from linksim.dsp.matrices import hermitian
from linksim.dsp.units import to_db
from linksim.noise_budget.chain_paths import with_taps
from linksim.sensing.directions import Sector

_DIRECTIONS_PER_BEAM = 4
"""With fewer, the search leaves narrow nulls between them."""
_LINK_FREQUENCIES = 4
_LINK_SNR = 1000.0
"""Every link is weighed as if it had this SNR, so that a weak one gives up no more than its share."""
_GAIN_FLOOR = 0.01
"""Added to the sector's gain inside the logarithm, against one antenna's gain."""
_DEEPEST_NULL = 1e-4
"""Against the SI of beams with random phases."""
_HARMLESS_NOISE_SHARE = 0.25
_MAX_GAIN_LOSS_DB = 1.0
_MAX_ITERATIONS = 300
_TOLERANCE = 1e-7

_Score = Callable[[Complex], tuple[float, Complex]]
"""From weights to their objective, and its Wirtinger derivative by their conjugates."""


def _responses(sector: Sector, array: AntennaArray) -> Complex:
    """Each antenna's gain in directions across a sector, shaped (directions, antennas)."""
    count = 1 + math.ceil(_DIRECTIONS_PER_BEAM * sector.front_share * array.antennas / array.rows)
    return array.near_response(sector.spread(count), np.zeros(count))


def _spoiled_beam(sector: Sector, array: AntennaArray, antennas: int) -> Complex:
    """A phase-only wide beam of the first `antennas`: a chirp across the aperture, which sweeps the whole sector."""
    gaps = antennas // array.rows - 1
    if not gaps:
        return np.ones(antennas, complex)
    responses = array.near_response(sector.spread(gaps), np.zeros(gaps))
    steps_rad = np.angle(responses[:, 0] / responses[:, array.rows])
    return np.repeat(np.exp(1j * np.r_[0, np.cumsum(steps_rad)]), array.rows)


def _in_phase(wide: Complex, weights: Complex, axis: int | None = None) -> Complex:
    """A wide beam, rotated to add coherently to `weights`. Any fixed phase would favour one end of the array."""
    return wide * np.exp(1j * np.angle(np.sum(wide.conj() * weights, axis=axis, keepdims=True)))


def _shared_score(link: Complex, sector: Complex, share: float, start: Complex) -> _Score:
    """The score of weights shaped (antennas, streams). `link` is shaped (frequencies, far antennas, antennas)."""
    snrs = np.linalg.svd(link @ start, compute_uv=False) ** 2
    scale = _LINK_SNR / (snrs.max() + 1e-300)
    link = link * np.sqrt(scale)
    link_weight = (1 - share) / max(np.sum(scale * snrs / (1 + scale * snrs)), 1.0)
    floor = _GAIN_FLOOR * np.sum(np.abs(start) ** 2) * np.mean(np.abs(sector) ** 2)

    def score(weights: Complex) -> tuple[float, Complex]:
        received = link @ weights
        gram = np.eye(weights.shape[1]) + hermitian(received) @ received
        pattern = sector @ weights
        powers = np.sum(np.abs(pattern) ** 2, axis=1, keepdims=True) + floor
        value = link_weight * np.linalg.slogdet(gram)[1].sum() + share * np.log(powers).mean()
        gradient = link_weight * np.sum(hermitian(link) @ received @ np.linalg.inv(gram), axis=0)
        return float(value), gradient + share * hermitian(sector) @ (pattern / powers) / len(sector)

    return score


class _SiLeakage(NamedTuple):
    """The SI of each chain's weights into each of its victims, and the most of it that costs nothing."""

    rows: Complex
    """Shaped (victims, chains, rows, the chain's antennas)."""
    allowed: Real

    @classmethod
    def of(cls, rows: Complex, harmless: float, reference: Complex | None) -> "_SiLeakage":
        """What the `reference` weights leak is allowed, or without any the `harmless` level."""
        rows = np.linalg.qr(rows).R
        leaks = cls(rows, _DEEPEST_NULL * np.sum(np.abs(rows) ** 2, axis=(2, 3)) / rows.shape[3] + 1e-300)
        return cls(rows, np.maximum(leaks.allowed, harmless if reference is None else leaks.powers(reference)))

    def amplitudes(self, weights: Complex) -> Complex:
        return np.einsum("vcra,ca->vcr", self.rows, weights)

    def powers(self, weights: Complex) -> Real:
        return np.sum(np.abs(self.amplitudes(weights)) ** 2, axis=2)

    def penalty(self, weights: Complex) -> tuple[float, Complex]:
        """softplus(4 ln(P / (2 allowed))) / 4 and its gradient: near 0 up to the allowed power P, then logarithmic."""
        amplitudes = self.amplitudes(weights)
        powers = np.sum(np.abs(amplitudes) ** 2, axis=2) + 1e-300
        excess = 4 * np.log(powers / (2 * self.allowed))
        factors = scipy.special.expit(excess) / powers
        gradient = np.einsum("vcra,vcr->ca", self.rows.conj(), factors[..., None] * amplitudes)
        return float(np.logaddexp(0, excess).sum() / 4), gradient


def _rounded(weights: Complex, leaks: _SiLeakage, bits: int) -> Complex:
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
            antenna, sign = np.unravel_index(np.argmin(excesses), excesses.shape)
            own[antenna] *= turns[sign]
    return weights


class _BeamSearch(NamedTuple):
    """One side of a node, whose analog weights are to be optimised. `mixing` leads from its streams to its chains."""

    weights: Complex
    mixing: Complex
    link: Complex
    leaks: _SiLeakage

    def _by_stream(self, weights: Complex) -> Complex:
        return (weights[:, :, None] * self.mixing[:, None, :]).reshape(weights.size, -1)

    def optimised(self, responses: Complex, wide: Complex, share: float, bits: int | None) -> Complex:
        """The best weights of equal size. The search begins between the old ones and those of a `wide` beam."""
        size = self.weights.shape[1] ** -0.5
        shared = _shared_score(self.link, responses, share, self._by_stream(self.weights))

        def score(phases_rad: Real) -> tuple[float, Real]:
            weights = size * np.exp(1j * phases_rad)
            value, by_stream = shared(self._by_stream(weights))
            penalty, leak_gradient = self.leaks.penalty(weights)
            gradient = np.einsum("cas,cs->ca", by_stream.reshape(*weights.shape, -1), self.mixing.conj())
            return value - penalty, 2 * np.imag((gradient - leak_gradient) * weights.conj())

        start_rad = np.angle(np.sqrt(1 - share) * self.weights + np.sqrt(share) * size * wide)
        _, best_rad = maximise(score, start_rad, maxiter=_MAX_ITERATIONS, ftol=_TOLERANCE)
        weights = size * np.exp(1j * best_rad)
        return weights if bits is None else _rounded(weights, self.leaks, bits)


def _over_band(problem: DesignProblem, channel: Channel) -> Complex:
    return frequency_response(channel, problem.hardware.band, _LINK_FREQUENCIES)


def _all_modes(problem: DesignProblem, channel: Channel) -> Complex:
    return band_modes(channel, problem.hardware.band, -np.inf)


class SectorLighting(NamedTuple):
    """The changes to a design that give a `share` to a `sector`. Without an UL, the RX beams give it all."""

    sector: Sector
    share: float
    tx_array: AntennaArray
    rx_array: AntennaArray
    has_uplink: bool

    def rx_beams(self, problem: DesignProblem, design: Design) -> Complex:
        """RX beams that cover the sector. They let in no more than before of what each TX antenna sends alone."""
        chains, per_chain = design.rx_beams.shape
        if per_chain == 1:
            return design.rx_beams
        weights = design.rx_beams.conj()
        si = problem.channels.self_interference
        by_antenna = _all_modes(problem, si).reshape(len(si.gains), chains, per_chain, -1)
        rows = by_antenna.transpose(1, 0, 3, 2).reshape(1, chains, -1, per_chain)
        # TX beams can null the signal, but neither they nor a lone antenna can null each antenna's own noise.
        noise_ratio = problem.hardware.outgoing.sender.transmit.antenna_noise_ratio
        harmless_mw = _HARMLESS_NOISE_SHARE * problem.hardware.outgoing.sender.noise_mw / (noise_ratio + 1e-30)
        if self.tx_array.per_chain == 1:
            harmless_mw = min(harmless_mw, problem.si_limit_mw)
        harmless = harmless_mw * self.tx_array.antennas / problem.dl_power_mw
        leaks = _SiLeakage.of(rows, harmless, weights if self.has_uplink else None)
        leaks = leaks._replace(allowed=np.maximum(leaks.allowed, harmless))
        link = _over_band(problem, problem.channels.uplink).swapaxes(1, 2)
        wide = _in_phase(_spoiled_beam(self.sector, self.rx_array, per_chain), weights, axis=1)
        share = self.share if self.has_uplink else 1.0
        responses = _responses(self.sector, self.rx_array)
        search = _BeamSearch(weights, np.eye(chains, dtype=complex), link, leaks)
        return search.optimised(responses, wide, share, problem.phase_shifter_bits).conj()

    def tx_beams(self, problem: DesignProblem, design: Design, rx_beams: Complex) -> Complex:
        """TX beams that illuminate the sector with the design's streams, beside these new `rx_beams`."""
        chains, per_chain = design.tx_beams.shape
        if per_chain == 1:
            return design.tx_beams

        def leak_rows(beams: Complex) -> Complex:
            paths = _all_modes(problem, problem.channels.self_interference.effective_channel(beams))
            return paths.reshape(len(paths), len(beams), chains, per_chain).transpose(1, 2, 0, 3)

        harmless = problem.si_limit_mw / problem.dl_power_mw
        leaks = _SiLeakage.of(leak_rows(rx_beams), harmless, None)
        if self.has_uplink:
            leaks = leaks._replace(allowed=_SiLeakage.of(leak_rows(design.rx_beams), harmless, design.tx_beams).allowed)
        if not self.share and np.all(leaks.powers(design.tx_beams) <= leaks.allowed):
            return design.tx_beams
        wide = _spoiled_beam(self.sector, self.tx_array, self.tx_array.antennas).reshape(chains, per_chain)
        wide = _in_phase(wide * np.exp(-1j * np.angle(design.dl_precoder[:, :1])), design.tx_beams)
        search = _BeamSearch(design.tx_beams, design.dl_precoder, _over_band(problem, problem.channels.downlink), leaks)
        return search.optimised(_responses(self.sector, self.tx_array), wide, self.share, problem.phase_shifter_bits)

    def _illuminates(self, responses: Complex, precoder: Complex, reference: Complex) -> bool:
        """Whether the beams illuminate the sector with a `precoder` nearly as well as with the `reference`."""
        now_db, before_db = (
            to_db(np.sum(np.abs(responses @ weights) ** 2, axis=1) / np.sum(np.abs(weights) ** 2)).mean()
            for weights in (precoder, reference)
        )
        return self.tx_array.per_chain > 1 and now_db > before_db - _MAX_GAIN_LOSS_DB

    def precoder(self, problem: DesignProblem, design: Design, tx_beams: Complex, reference: Complex) -> Complex:
        """The design's precoder, or one of equal power that illuminates the sector as the `reference` precoder did.

        `tx_beams` are those at the antennas, which a design behind fixed beams does not see.
        """
        start = design.dl_precoder
        size = np.linalg.norm(start)
        responses = through_beams(_responses(self.sector, self.tx_array), tx_beams)
        if not (self.share and size) or self.tx_array.chains == 1 or self._illuminates(responses, start, reference):
            return start
        downlink, _, si = problem.channels.effective_channels(design.rx_beams, design.tx_beams)
        residual = with_taps([si], [design.taps])
        paths = _all_modes(problem, Channel.static(residual.gains[0], residual.delays_s))
        # All streams count as the weights of one chain, since the precoder's nulls span the chains.
        rows = np.array([np.kron(victim, np.eye(start.shape[1])) for victim in paths.swapaxes(0, 1)])[:, None]
        unit_start = start.reshape(1, -1) / size if self.has_uplink else None
        leaks = _SiLeakage.of(rows, problem.si_limit_mw / size**2, unit_start)
        shared = _shared_score(_over_band(problem, downlink), responses, self.share, start / size)

        def score(parts: Real) -> tuple[float, Real]:
            norm = np.linalg.norm(parts)
            unit = parts.view(complex) / norm
            value, gradient = shared(unit)
            penalty, leak_gradient = leaks.penalty(unit.reshape(1, -1))
            gradient = gradient - leak_gradient.reshape(unit.shape)
            return value - penalty, (2 * (gradient - unit * np.vdot(unit, gradient).real) / norm).view(float)

        wide = _spoiled_beam(self.sector, self.tx_array, self.tx_array.antennas).reshape(tx_beams.shape)
        wide = np.exp(1j * np.angle(np.vecdot(tx_beams, wide)))[:, None] / np.sqrt(start.size)
        first = np.sqrt(1 - self.share) * start / size + np.sqrt(self.share) * _in_phase(wide, start, axis=0)
        _, parts = maximise(score, np.ascontiguousarray(first).view(float), maxiter=_MAX_ITERATIONS, ftol=_TOLERANCE)
        best = parts.view(complex)
        return size * best / np.linalg.norm(best)
