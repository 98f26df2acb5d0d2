"""Constellations: mapping, hard decisions and soft demapping.

A symbol's label is its bits as an integer, first bit highest. In QAM the bits alternate between I and Q, most
reliable first, which is the order that the NR bit interleaver expects.
"""

import functools
from dataclasses import dataclass

import numpy as np

from linksim.arrays import Bits, Complex, Integers, Real
from linksim.compiled import kernel, reduction
from linksim.dsp.modulations import bits_per_symbol_of, has_own_points, own_points
from linksim.dsp.sequences import gray_points


@kernel
def _slice_square(doubles: Real, spacing: float, grid: Integers, labels: Integers) -> None:
    side = len(grid)
    flat = grid.reshape(-1)
    for index in range(labels.size):
        column = min(max(0.0, doubles[2 * index] / spacing + side / 2), side - 1.0)
        row = min(max(0.0, doubles[2 * index + 1] / spacing + side / 2), side - 1.0)
        labels[index] = flat[np.uint64(int(column) * side + int(row))]


@reduction
def _square_error(doubles: Real, spacing: float, side: int) -> float:
    total = 0.0
    for index in range(doubles.size):
        size = abs(doubles[index]) / spacing
        total += (size - 0.5 - min(np.floor(size), side / 2 - 1)) ** 2
    return total * spacing**2


@kernel
def _max_log_ratios(received: Complex, noise: Real, points: Complex, labels: Integers, ratios: Real) -> None:
    bits = ratios.shape[1]
    distances = np.empty(points.size)
    for index in range(received.size):
        for point in range(points.size):
            error = received[index] - points[point]
            distances[point] = error.real**2 + error.imag**2
        for bit in range(bits):
            nearest_zero = np.inf
            nearest_one = np.inf
            for point in range(points.size):
                if labels[point] >> (bits - 1 - bit) & 1:
                    nearest_one = min(nearest_one, distances[point])
                else:
                    nearest_zero = min(nearest_zero, distances[point])
            ratios[index, bit] = (nearest_one - nearest_zero) / noise[index]


@kernel
def _square_ratios(doubles: Real, noise: Real, half_spacing: float, signs: Real, ratios: Real) -> None:
    """Each bit of a Gray axis tells the side of a fold. With levels at 1, 3, 5 and so on from it, a value y whose
    nearest level is number j from 0 has the max-log ratio 4 (j + 1)(|y| - j).
    """
    bits = ratios.shape[1]
    batch = 256
    reflected, scales, own = np.empty((3, 2 * batch))
    for first in range(0, len(ratios), batch):
        part = ratios[first : first + batch]
        levels = float(1 << (bits // 2 - 1))
        for index in range(2 * len(part)):
            reflected[index] = doubles[2 * first + index] / half_spacing
            scales[index] = 4 * half_spacing**2 / noise[first + index // 2]
        for bit in range(0, bits, 2):
            for index in range(2 * len(part)):
                size = abs(reflected[index])
                nearest = min(np.floor(size / 2), levels - 1)
                own[index] = np.copysign((nearest + 1) * (size - nearest) * scales[index], reflected[index])
                reflected[index] = levels - size
            for index in range(len(part)):
                part[index, bit] = signs[bit] * own[2 * index]
                part[index, bit + 1] = signs[bit + 1] * own[2 * index + 1]
            levels /= 2


def labels_to_bits(labels: Integers, bits_per_symbol: int) -> Bits:
    """Each label's bits, highest first, end to end."""
    return (labels[:, None] >> np.arange(bits_per_symbol - 1, -1, -1) & 1).astype(np.uint8).reshape(-1)


@kernel
def _fill_labels(bits: Bits, labels: Integers) -> None:
    for index in range(len(bits)):
        label = 0
        for bit in range(bits.shape[1]):
            label = label << 1 | bits[index, bit]
        labels[index] = label


def bits_to_labels(bits: Bits, bits_per_symbol: int) -> Integers:
    """The label of each group of bits, whose first is the highest."""
    labels = np.empty(bits.size // bits_per_symbol, np.uint16)
    _fill_labels(np.ascontiguousarray(bits, np.uint8).reshape(-1, bits_per_symbol), labels)
    return labels


@dataclass(frozen=True, eq=False)
class Constellation:
    """A Gray constellation.

    `points[label]`, at unit mean power. Square constellations also have `grid[I level, Q level]` = label.
    """

    bits_per_symbol: int
    points: Complex
    grid: Integers | None

    def decide(self, received: Complex) -> Integers:
        """Label of the nearest point to each of a vector of symbols."""
        if self.bits_per_symbol == 1:
            return (received.real < 0).astype(np.uint16)
        if self.grid is None:
            by_angle = np.argsort(np.angle(self.points * np.exp(1e-6j)) % (2 * np.pi)).astype(np.uint16)
            return by_angle[np.rint(np.angle(received) * len(by_angle) / (2 * np.pi)).astype(int) % len(by_angle)]
        labels = np.empty(len(received), np.uint16)
        _slice_square(np.ascontiguousarray(received).view(np.float64), self._spacing, self.grid, labels)
        return labels

    def decision_error(self, received: Complex) -> float:
        """Mean squared distance to the nearest points: a floor on the noise, whatever was sent."""
        if self.grid is None:
            error = received - self.points.take(self.decide(received))
            return float(np.vdot(error, error).real) / len(error)
        doubles = np.ascontiguousarray(received).view(np.float64)
        return _square_error(doubles, self._spacing, len(self.grid)) / len(received)

    @functools.cached_property
    def _spacing(self) -> float:
        """Between two levels of a square constellation."""
        return float(np.sqrt(6 / (len(self.points) - 1)))

    def log_likelihood_ratios(self, received: Complex, noise_variance: Real | float) -> Real:
        """ln(P0 / P1) of each bit by the max-log rule, which is exact for BPSK and QPSK."""
        noise = np.maximum(noise_variance, 1e-30, out=np.empty(len(received)))
        if self.bits_per_symbol == 1:
            return 4 * received.real / noise
        if self.grid is None:
            return _ratios(received, noise, self.points, np.arange(len(self.points))).reshape(-1)
        ratios = np.empty((len(received), self.bits_per_symbol))
        doubles = np.ascontiguousarray(received).view(np.float64)
        _square_ratios(doubles, noise, self._spacing / 2, self._bit_signs, ratios)
        return ratios.reshape(-1)

    @functools.cached_property
    def _bit_signs(self) -> Real:
        """For each bit, 1 if it is 0 on the positive side of its fold, and otherwise -1."""
        assert self.grid is not None
        corner = labels_to_bits(self.grid[-1, -1:], self.bits_per_symbol)
        # The outermost level lies on the positive side of the first fold, and on the negative side of all later ones.
        return (1 - 2.0 * corner) * np.where(np.arange(self.bits_per_symbol) < 2, 1, -1)


@kernel
def _fill_nearest(received: Complex, points: Complex, labels: Integers) -> None:
    for index in range(received.size):
        least = np.inf
        labels[index] = 0
        for label in range(points.size):
            error = received[index] - points[label]
            distance = error.real**2 + error.imag**2
            if distance < least:
                least = distance
                labels[index] = label


class OwnConstellation(Constellation):
    """The user's own points, which have no structure that would spare a search through all of them."""

    def decide(self, received: Complex) -> Integers:
        """Label of the nearest point to each of a vector of symbols."""
        labels = np.empty(len(received), np.uint16)
        _fill_nearest(np.ascontiguousarray(received, complex), self.points, labels)
        return labels

    def log_likelihood_ratios(self, received: Complex, noise_variance: Real | float) -> Real:
        """ln(P0 / P1) of each bit by the max-log rule."""
        noise = np.maximum(noise_variance, 1e-30, out=np.empty(len(received)))
        return _ratios(received, noise, self.points, np.arange(len(self.points))).reshape(-1)


def _ratios(received: Complex, noise: Real, points: Complex, labels: Integers) -> Real:
    ratios = np.empty((len(received), len(points).bit_length() - 1))
    _max_log_ratios(np.ascontiguousarray(received), noise, points, labels.astype(np.int64), ratios)
    return ratios


@functools.lru_cache(maxsize=64)
def constellation(name: str) -> Constellation:
    """The constellation of the modulation with this name."""
    bits = bits_per_symbol_of(name)
    if has_own_points(name):
        return OwnConstellation(bits, np.array(own_points(name)), None)
    if name.endswith("psk") and name != "qpsk":
        return Constellation(bits, gray_points("psk", 2**bits), None)
    # Those labels hold one axis's bits and then the other's, where ours alternate.
    label_bits = labels_to_bits(np.arange(2**bits), bits).reshape(-1, bits)
    points = gray_points("qam", 2**bits)[bits_to_labels(np.hstack([label_bits[:, 0::2], label_bits[:, 1::2]]), bits)]
    side = 2 ** (bits // 2)
    grid = np.lexsort((points.imag.round(9), points.real.round(9))).reshape(side, side).astype(np.uint16)
    return Constellation(bits, points, grid)
