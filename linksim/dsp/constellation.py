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
        magnitude = abs(doubles[index]) / spacing
        total += (magnitude - 0.5 - min(np.floor(magnitude), side / 2 - 1)) ** 2
    return total * spacing**2


@kernel
def _max_log_llrs(received: Complex, noise: Real, points: Complex, llrs: Real) -> None:
    bits = llrs.shape[1]
    distances = np.empty(points.size)
    for index in range(received.size):
        for point in range(points.size):
            error = received[index] - points[point]
            distances[point] = error.real**2 + error.imag**2
        for bit in range(bits):
            nearest_zero = np.inf
            nearest_one = np.inf
            for point in range(points.size):
                if point >> (bits - 1 - bit) & 1:
                    nearest_one = min(nearest_one, distances[point])
                else:
                    nearest_zero = min(nearest_zero, distances[point])
            llrs[index, bit] = (nearest_one - nearest_zero) / noise[index]


@kernel
def _square_qam_llrs(doubles: Real, noise: Real, half_spacing: float, signs: Real, llrs: Real) -> None:
    """Max-log LLRs of Gray QAM, by folding each axis once per bit (Tosato and Bisaglia, 2002). With levels at

    1, 3, 5, ... from the fold, y nearest to level j = 0, 1, ... has the LLR 4 (j + 1)(|y| - j) in unit noise.
    """
    bits = llrs.shape[1]
    batch = 256
    folded, scales, axis_llrs = np.empty((3, 2 * batch))
    for first in range(0, len(llrs), batch):
        part = llrs[first : first + batch]
        levels = float(1 << (bits // 2 - 1))
        for index in range(2 * len(part)):
            folded[index] = doubles[2 * first + index] / half_spacing
            scales[index] = 4 * half_spacing**2 / noise[first + index // 2]
        for bit in range(0, bits, 2):
            for index in range(2 * len(part)):
                magnitude = abs(folded[index])
                nearest = min(np.floor(magnitude / 2), levels - 1)
                axis_llrs[index] = np.copysign((nearest + 1) * (magnitude - nearest) * scales[index], folded[index])
                folded[index] = levels - magnitude
            for index in range(len(part)):
                part[index, bit] = signs[bit] * axis_llrs[2 * index]
                part[index, bit + 1] = signs[bit + 1] * axis_llrs[2 * index + 1]
            levels /= 2


def labels_to_bits(labels: Integers, bits_per_symbol: int) -> Bits:
    """Unpack labels into bits, MSB first."""
    return (labels[:, None] >> np.arange(bits_per_symbol - 1, -1, -1) & 1).astype(np.uint8).reshape(-1)


@kernel
def _fill_labels(bits: Bits, labels: Integers) -> None:
    for index in range(len(bits)):
        label = 0
        for bit in range(bits.shape[1]):
            label = label << 1 | bits[index, bit]
        labels[index] = label


def bits_to_labels(bits: Bits, bits_per_symbol: int) -> Integers:
    """Pack each group of `bits_per_symbol` bits into a label, MSB first."""
    labels = np.empty(bits.size // bits_per_symbol, np.uint16)
    _fill_labels(np.ascontiguousarray(bits, np.uint8).reshape(-1, bits_per_symbol), labels)
    return labels


@dataclass(frozen=True, eq=False)
class Constellation:
    """A constellation `points[label]` of unit mean power: Gray PSK, Gray square QAM, or a user's custom points.

    Square QAM also has `grid[I level, Q level]` = label. Custom points are searched exhaustively.
    """

    bits_per_symbol: int
    points: Complex
    grid: Integers | None
    is_custom: bool = False

    def decide(self, received: Complex) -> Integers:
        """Minimum-distance hard decisions: the label of argmin_s |y - s| for each symbol y."""
        labels = np.empty(len(received), np.uint16)
        if self.is_custom:
            _fill_nearest(np.ascontiguousarray(received, complex), self.points, labels)
        elif self.grid is not None:
            _slice_square(np.ascontiguousarray(received).view(np.float64), self._spacing, self.grid, labels)
        elif self.bits_per_symbol == 1:
            labels[:] = received.real < 0
        else:
            by_angle = np.argsort(np.angle(self.points * np.exp(1e-6j)) % (2 * np.pi)).astype(np.uint16)
            labels = by_angle[np.rint(np.angle(received) * len(by_angle) / (2 * np.pi)).astype(int) % len(by_angle)]
        return labels

    def decision_error(self, received: Complex) -> float:
        """The decision-directed MSE, mean of min_s |y - s|^2: a lower bound on the noise variance."""
        if self.grid is None:
            error = received - self.points.take(self.decide(received))
            return float(np.vdot(error, error).real) / len(error)
        doubles = np.ascontiguousarray(received).view(np.float64)
        return _square_error(doubles, self._spacing, len(self.grid)) / len(received)

    @functools.cached_property
    def _spacing(self) -> float:
        """The minimum distance of square M-QAM, sqrt(6 / (M - 1))."""
        return float(np.sqrt(6 / (len(self.points) - 1)))

    def log_likelihood_ratios(self, received: Complex, noise_variance: Real | float) -> Real:
        """Max-log LLRs, (min_(s: b=1) |y - s|^2 - min_(s: b=0) |y - s|^2) / N0. Exact for BPSK and QPSK."""
        noise = np.maximum(noise_variance, 1e-30, out=np.empty(len(received)))
        if self.bits_per_symbol == 1 and not self.is_custom:
            return 4 * received.real / noise
        received = np.ascontiguousarray(received)
        llrs = np.empty((len(received), self.bits_per_symbol))
        if self.grid is None:
            _max_log_llrs(received, noise, self.points, llrs)
        else:
            _square_qam_llrs(received.view(np.float64), noise, self._spacing / 2, self._bit_signs, llrs)
        return llrs.reshape(-1)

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
        min_distance = np.inf
        labels[index] = 0
        for label in range(points.size):
            error = received[index] - points[label]
            distance = error.real**2 + error.imag**2
            if distance < min_distance:
                min_distance = distance
                labels[index] = label


@functools.lru_cache(maxsize=64)
def constellation(name: str) -> Constellation:
    """The constellation of the modulation with this name."""
    bits = bits_per_symbol_of(name)
    if has_own_points(name):
        return Constellation(bits, np.array(own_points(name)), None, is_custom=True)
    if name.endswith("psk") and name != "qpsk":
        return Constellation(bits, gray_points("psk", 2**bits), None)
    # `gray_points` has all I bits and then all Q bits, where ours alternate.
    label_bits = labels_to_bits(np.arange(2**bits), bits).reshape(-1, bits)
    points = gray_points("qam", 2**bits)[bits_to_labels(np.hstack([label_bits[:, 0::2], label_bits[:, 1::2]]), bits)]
    side = 2 ** (bits // 2)
    grid = np.lexsort((points.imag.round(9), points.real.round(9))).reshape(side, side).astype(np.uint16)
    return Constellation(bits, points, grid)
