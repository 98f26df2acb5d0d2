"""What each piece of hand-written vector code gains on the built-in scenarios, over SciPy or a plain kernel.

Every call of a piece is made both ways in one run, so the machine's drift cancels. The gain is the time that the plain
way would add to the run. The table gives the median of five runs, and their range.
"""

import collections
import functools
import itertools
import time
import types
import warnings

import numba
import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view
from timing import print_table

import linksim
from linksim.coding import ldpc, min_sum
from linksim.dsp import fir, regression
from linksim.dsp._simd.fft_filter import FftFilter, segment_samples
from linksim.dsp._simd.min_sum_checks import CHECKS_PER_VECTOR, CORRECTION_KNEE, MAX_MAGNITUDE
from linksim.dsp._simd.sum_product_checks import MAX_TANH
from linksim.dsp._simd.vector_builder import LANES

MIN_SUM = {"coding.scheme": "nr-ldpc", "coding.decoder": "min-sum"}
STUDIES = {
    "speed-siso": {},
    "quickstart": {"drops": 6},
    "hardware": {"tx_power_dbm": 30, "drops": 8},
    "phased-array": {"tx_power_dbm": 30, "drops": 1, "frames": 20},
    "wifi-siso": {"tx_power_dbm": 15, "drops": 8},
    "mobility": {"drops": 2},
    "nr-ofdm": {"tx_power_dbm": 30, "drops": 1},
    "awgn": {"ebn0_db": [2, 3, 4], "drops": 20} | MIN_SUM,
}
PIECES = ("fir_tiles.py", "fft_filter.py", "min_sum_checks.py", "sum_product_checks.py", "cross_spectra.py")
RUNS = 5
BATCH_SAMPLES = 256
kernel = numba.njit(fastmath={"contract"}, error_model="numpy")
seconds = collections.Counter()


@kernel
def plain_filter(padded, first, taps, output):
    by_real = np.empty(2 * BATCH_SAMPLES)
    by_imaginary = np.empty(2 * BATCH_SAMPLES)
    for start in range(0, output.shape[1], BATCH_SAMPLES):
        for row in range(len(taps)):
            batch = output[row, start : start + BATCH_SAMPLES]
            by_real[:] = 0
            by_imaginary[:] = 0
            for chain, lag in np.ndindex(taps.shape[1:]):
                tap = taps[row, chain, lag]
                if tap != 0:
                    source = padded[chain, first + start - lag :].view(np.float64)
                    for index in range(2 * batch.size):
                        by_real[index] += tap.real * source[index]
                        by_imaginary[index] += tap.imag * source[index]
            for index in range(batch.size):
                real = by_real[2 * index] - by_imaginary[2 * index + 1]
                batch[index] = complex(real, by_real[2 * index + 1] + by_imaginary[2 * index])


@kernel
def add_real_taps(totals, weights, source):
    """Four taps at a time, which spares three stores in four."""
    grouped = weights.size // 4 * 4
    for lag in range(0, grouped, 4):
        first, second, third, fourth = weights[lag : lag + 4]
        window = source[2 * lag :]
        for index in range(totals.size):
            early = totals[index] + first * window[index] + second * window[index + 2]
            totals[index] = early + third * window[index + 4] + fourth * window[index + 6]
    for lag in range(grouped, weights.size):
        weight = weights[lag]
        window = source[2 * lag :]
        for index in range(totals.size):
            totals[index] += weight * window[index]


@kernel
def plain_interpolator(padded, weights, output):
    factor = len(weights)
    batch = np.empty(BATCH_SAMPLES, np.complex128)
    for chain in range(len(padded)):
        row = output[chain]
        for start in range(0, row.size // factor, BATCH_SAMPLES):
            count = min(BATCH_SAMPLES, row.size // factor - start)
            for phase in range(factor):
                batch[:] = 0
                add_real_taps(batch[:count].view(np.float64), weights[phase], padded[chain, start:].view(np.float64))
                for index in range(count):
                    row[np.uint64((start + index) * factor + phase)] = batch[index]


@kernel
def plain_decimator(samples, first, taps, factor, output):
    one_phase = np.empty(BATCH_SAMPLES + taps.size, np.complex128)
    for chain in range(len(samples)):
        row = samples[chain]
        for start in range(0, output.shape[1], BATCH_SAMPLES):
            batch = output[chain, start : start + BATCH_SAMPLES]
            batch[:] = 0
            for phase in range(min(factor, taps.size)):
                weights = taps[phase::factor].copy()
                for index in range(batch.size + weights.size - 1):
                    one_phase[index] = row[np.uint64(first + (start + index) * factor + phase)]
                add_real_taps(batch.view(np.float64), weights, one_phase.view(np.float64))


def overlap_save(taps, spectra, samples, first, count, history=None):
    if history is not None:
        samples = np.hstack([history, samples])
        first += history.shape[1]
    overlap = taps.shape[2] - 1
    hop = len(spectra) - overlap
    padded = np.pad(samples[:, first - overlap : first + count], ((0, 0), (0, -count % hop)))
    segments = sliding_window_view(padded, len(spectra), axis=1)[:, ::hop]
    products = spectra @ scipy.fft.fft(segments.transpose(2, 0, 1), axis=0)
    filtered = scipy.fft.ifft(products.transpose(1, 2, 0), overwrite_x=True)
    return filtered[..., overlap:].reshape(len(taps), -1)[:, :count]


def plain_cross_spectra(longer, others, size):
    longer = np.array(longer)
    others = np.array(others)
    hop = (size - longer.shape[1] + others.shape[1]) // 4 * 4
    segments = -(-others.shape[1] // hop)
    padded = np.pad(longer, ((0, 0), (0, (segments - 1) * hop + size - longer.shape[1])))
    left = scipy.fft.fft(sliding_window_view(padded, size, axis=1)[:, ::hop].transpose(2, 0, 1), axis=0)
    blocks = np.pad(others, ((0, 0), (0, -others.shape[1] % hop))).reshape(len(others), -1, hop)
    return np.conjugate(left, out=left) @ scipy.fft.fft(blocks.T, size, axis=0)


def plain_lagged_products(basis, others, lags):
    """The cross-spectra themselves may differ, in lags that are not used."""
    spectra = plain_cross_spectra(basis, others, 1 << max(7, (3 * lags).bit_length()))
    return scipy.fft.fft(spectra, axis=0, norm="forward", overwrite_x=True)[lags - 1 :: -1]


@numba.njit(inline="always")
def combined(first, second):
    low = min(first, second)
    high = max(first, second)
    difference = min(np.int16(high - low), np.int16(CORRECTION_KNEE))
    total = min(np.int16(high + low), np.int16(CORRECTION_KNEE))
    return np.int16(low - (np.int16(total - difference) >> 2))


@numba.njit(inline="always")
def magnitude_of(value):
    return min(max(value, np.int16(-value)), np.int16(MAX_MAGNITUDE))


@kernel
def plain_checks(values, reads, writes, degree, lane, size, messages, first):
    """All of a row's checks at the call for its first lane, since long loops suit LLVM's vectoriser best."""
    if lane:
        return
    width = -(-size // CHECKS_PER_VECTOR) * CHECKS_PER_VECTOR
    least = np.full(size, MAX_MAGNITUDE, np.int16)
    of_the_rest = np.full(size, 2 * MAX_MAGNITUDE, np.int16)
    signs = np.zeros(size, np.int16)
    for edge in range(degree):
        bits = values[reads[edge] :]
        edge_messages = messages[first + edge * width :]
        for check in range(size):
            incoming = np.int16(bits[check] - edge_messages[check])
            edge_messages[check] = incoming
            of_the_rest[check] = combined(of_the_rest[check], max(magnitude_of(incoming), least[check]))
            least[check] = min(magnitude_of(incoming), least[check])
            signs[check] ^= incoming
    for edge in range(degree):
        bits = values[writes[edge] :]
        second_copy = bits[size:]
        edge_messages = messages[first + edge * width :]
        for check in range(size):
            incoming = edge_messages[check]
            for_weakest = of_the_rest[check]
            for_others = combined(least[check], for_weakest)
            magnitude = for_weakest if magnitude_of(incoming) == least[check] else for_others
            message = np.int16(-magnitude) if np.int16(signs[check] ^ incoming) < 0 else magnitude
            edge_messages[check] = message
            bits[check] = second_copy[check] = np.int16(incoming + message)


def plain_decoder():
    """The product's decoder, compiled anew around `plain_checks`."""
    scope = vars(min_sum) | {"update_checks": plain_checks}
    for name in ("_update_rows", "decode_min_sum"):
        scope[name] = kernel(types.FunctionType(scope[name].py_func.__code__, scope))
    return scope["decode_min_sum"]


@numba.njit(inline="always")
def plain_sum_product_checks(bits, lane, degree, messages, first, work):
    """All of a row's checks at the call for its first lane."""
    if lane:
        return
    width = np.uint64(bits.shape[1] - LANES)
    scratch = np.empty((2 * degree + 1, width))
    running = 2 * degree
    scratch[running] = 1.0
    for edge in range(degree):
        start = np.uint64(first + edge * width)
        for check in range(width):
            message = messages[start + check]
            scratch[edge, check] = (bits[edge, check] - message) / (bits[edge, check] + message)
        for check in range(width):
            scratch[degree + edge, check] = scratch[running, check]
            scratch[running, check] *= scratch[edge, check]
    scratch[running] = MAX_TANH
    for edge in range(degree - 1, -1, -1):
        start = np.uint64(first + edge * width)
        for check in range(width):
            others = scratch[degree + edge, check] * scratch[running, check]
            change = (1 + others) / ((1 - others) * messages[start + check])
            messages[start + check] *= change
            bits[edge, check] *= change
        for check in range(width):
            scratch[running, check] *= scratch[edge, check]


def plain_exact_decoder():
    scope = vars(ldpc) | {"update_checks": plain_sum_product_checks}
    return kernel(types.FunctionType(ldpc._decode.py_func.__code__, scope))


def on_a_copy(decode):
    """The exact decoder as a function that leaves its input alone."""

    def decoded(ratios, *arguments):
        own = ratios.copy()
        decode(own, *arguments)
        return own

    return decoded


def compared_exact_decoder():
    both = both_ways(
        "sum_product_checks.py", on_a_copy(ldpc._decode), on_a_copy(plain_exact_decoder()), fills_last_argument=False
    )
    return lambda ratios, *arguments: np.copyto(ratios, both(ratios, *arguments))


def timed(key, function, *arguments):
    began = time.thread_time()
    result = function(*arguments)
    seconds[key] += time.thread_time() - began
    return arguments[-1] if result is None else result


def assert_close(first, second):
    assert np.abs(first - second).max() <= 1e-9 * np.abs(second).max()


def both_ways(piece, vector, plain, *, fills_last_argument=True):
    """`vector`, which also calls `plain` and checks that they agree. They take turns at finding the caches warm."""
    orders = itertools.cycle([("vector", "plain"), ("plain", "vector")])

    def call(*arguments):
        own_arguments = (*arguments[:-1], arguments[-1].copy()) if fills_last_argument else arguments
        calls = {"vector": (vector, *arguments), "plain": (plain, *own_arguments)}
        results = {way: timed((piece, way), *calls[way]) for way in next(orders)}
        timed("checks", assert_close, results["plain"], results["vector"])
        return results["vector"]

    return call


class ComparedFftFilter(FftFilter):
    def __init__(self, taps):
        super().__init__(taps)
        spectra = scipy.fft.fft(taps, segment_samples(taps.shape[2])).transpose(2, 0, 1).copy()
        plain = functools.partial(overlap_save, taps, spectra)
        self._call = both_ways("fft_filter.py", super().__call__, plain, fills_last_argument=False)

    def __call__(self, *arguments):
        return self._call(*arguments)


def added_shares(scenario, keys):
    seconds.clear()
    timed("run", functools.partial(linksim.run, workers=1, save=False), scenario, keys)
    run_s = seconds["run"] - seconds["checks"] - sum(seconds[piece, "plain"] for piece in PIECES)
    return [(seconds[piece, "plain"] - seconds[piece, "vector"]) / run_s for piece in PIECES]


def gains(scenario, keys):
    # The first run compiles.
    added_shares(scenario, keys | {"drops": 1})
    percents = 100 * np.array([added_shares(scenario, keys) for _ in range(RUNS)])
    return [
        f"{np.median(runs):.0f} % ({runs.min():.0f} to {runs.max():.0f})" if runs.any() else "not used"
        for runs in percents.T
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    fir.filter_tiles = both_ways("fir_tiles.py", fir.filter_tiles, plain_filter)
    fir.interpolate_tiles = both_ways("fir_tiles.py", fir.interpolate_tiles, plain_interpolator)
    fir.decimate_tiles = both_ways("fir_tiles.py", fir.decimate_tiles, plain_decimator)
    fir.FftFilter = ComparedFftFilter
    ldpc.decode_min_sum = both_ways("min_sum_checks.py", ldpc.decode_min_sum, plain_decoder())
    regression.lagged_products = both_ways(
        "cross_spectra.py", regression.lagged_products, plain_lagged_products, fills_last_argument=False
    )
    ldpc._decode = compared_exact_decoder()
    print_table(("Scenario", *PIECES), ((f"`{name}`", *gains(name, keys)) for name, keys in STUDIES.items()))
