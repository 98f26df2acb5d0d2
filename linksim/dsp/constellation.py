"""Gray constellations: mapping, hard decisions and soft demapping.

A symbol's label is its bits as an integer, first bit highest. In QAM the bits alternate between I and Q, most
reliable first, which is the order that the NR bit interleaver expects.
"""

import functools
from dataclasses import dataclass

import numpy as np

from linksim.arrays import Bits, Complex, Integers, Real
from linksim.compiled import kernel
from linksim.dsp.commpy_tables import gray_points
from linksim.dsp.modulations import BITS_PER_SYMBOL


@kernel
def _slice_square(doubles: Real, spacing: float, grid: Integers, labels: Integers) -> None:
    side = len(grid)
    flat = grid.reshape(-1)
    for index in range(labels.size):
        column = min(max(0.0, doubles[2 * index] / spacing + side / 2), side - 1.0)
        row = min(max(0.0, doubles[2 * index + 1] / spacing + side / 2), side - 1.0)
        labels[index] = flat[np.uint64(int(column) * side + int(row))]


@kernel
def _max_log_ratios(received: Complex, noise: Real, points: Complex, labels: Integers, ratios: Real) -> None:
    bits = ratios.shape[1]
    distances = np.empty(points.size)
    for index in range(received.size):
        for point in range(points.size):
            error = received[index] - points[point]
            distances[point] = error.real**2 + error.imag**2
        for bit in range(bits):
            nearest_zero = nearest_one = np.inf
            for point in range(points.size):
                if labels[point] >> (bits - 1 - bit) & 1:
                    nearest_one = min(nearest_one, distances[point])
                else:
                    nearest_zero = min(nearest_zero, distances[point])
            ratios[index, bit] = (nearest_one - nearest_zero) / noise[index]


def labels_to_bits(labels: Integers, bits_per_symbol: int) -> Bits:
    return (labels[:, None] >> np.arange(bits_per_symbol - 1, -1, -1) & 1).astype(np.uint8).reshape(-1)


def bits_to_labels(bits: Bits, bits_per_symbol: int) -> Integers:
    labels = np.zeros(bits.size // bits_per_symbol, np.uint16)
    for column in bits.reshape(-1, bits_per_symbol).T:
        labels <<= 1
        labels |= column
    return labels


@dataclass(frozen=True, eq=False)
class Constellation:
    """`points[label]`, at unit mean power. Square constellations also have `grid[I level, Q level]` = label."""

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
        spacing = np.sqrt(6 / (len(self.points) - 1))
        _slice_square(np.ascontiguousarray(received).view(np.float64), spacing, self.grid, labels)
        return labels

    def log_likelihood_ratios(self, received: Complex, noise_variance: Real | float) -> Real:
        """ln(P0 / P1) of each bit by the max-log rule, which is exact for BPSK and QPSK."""
        noise = np.maximum(np.broadcast_to(noise_variance, received.shape), 1e-30)
        if self.bits_per_symbol == 1:
            return 4 * received.real / noise
        if self.grid is None:
            return _ratios(received, noise, self.points, np.arange(len(self.points))).reshape(-1)
        # Each bit of a square constellation depends on one axis only, so two short searches replace one long one.
        ratios = np.empty((len(received), self.bits_per_symbol))
        for axis, (part, line) in enumerate(((np.real, self.grid[:, 0]), (np.imag, self.grid[0]))):
            axis_bits = labels_to_bits(line, self.bits_per_symbol)[axis::2]
            axis_labels = bits_to_labels(axis_bits, self.bits_per_symbol // 2)
            ratios[:, axis::2] = _ratios(part(received) + 0j, noise, part(self.points[line]) + 0j, axis_labels)
        return ratios.reshape(-1)


def _ratios(received: Complex, noise: Real, points: Complex, labels: Integers) -> Real:
    ratios = np.empty((len(received), len(points).bit_length() - 1))
    _max_log_ratios(np.ascontiguousarray(received), noise, points, labels.astype(np.int64), ratios)
    return ratios


@functools.cache
def constellation(name: str) -> Constellation:
    bits = BITS_PER_SYMBOL[name]
    if name.endswith("psk") and name != "qpsk":
        return Constellation(bits, gray_points("psk", 2**bits), None)
    # CommPy's labels hold one axis's bits and then the other's.
    label_bits = labels_to_bits(np.arange(2**bits), bits).reshape(-1, bits)
    points = gray_points("qam", 2**bits)[bits_to_labels(np.hstack([label_bits[:, 0::2], label_bits[:, 1::2]]), bits)]
    side = 2 ** (bits // 2)
    grid = np.lexsort((points.imag.round(9), points.real.round(9))).reshape(side, side).astype(np.uint16)
    return Constellation(bits, points, grid)
