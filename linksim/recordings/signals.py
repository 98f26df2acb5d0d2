"""Signals from a user's recording, checked and lined up."""

from pathlib import Path

import numpy as np
import scipy.fft

from linksim.arrays import Samples
from linksim.errors import InputError
from linksim.formats.array_files import ArrayFile, open_arrays

FEWEST_SAMPLES = 1000
MOST_CHAINS = 8


def read_signal(source: ArrayFile, name: str | None) -> Samples:
    """Shaped (chains, samples), from a vector, a matrix with time along its longer axis, or columns of I and Q.

    A `name` that is not in `source` may be the path of another file.
    """
    if name is not None and source.find(name) is None and Path(name).suffix and Path(name).is_file():
        source, name = open_arrays(Path(name)), None
    values, called = np.atleast_2d(np.squeeze(source.read(name))), f"{source.path}: {name or 'its signal'}"
    if values.ndim > 2 or min(values.shape) > MOST_CHAINS:
        raise InputError(f"{called} is shaped {values.shape}; give a vector, or a matrix of up to {MOST_CHAINS} chains")
    values = values if values.shape[1] >= len(values) else values.T
    if not np.iscomplexobj(values) and len(values) == 2:
        values = values[:1] + 1j * values[1:]
    if np.all(values == values[:, :1], axis=1).any():
        raise InputError(f"{called} is constant; it holds no signal")
    if not 1e-100 < np.abs(values).max() < 1e100:
        raise InputError(f"{called} reaches {np.abs(values).max():g}, which is too far from 1 to square; rescale it")
    return np.ascontiguousarray(values, complex)


def check_sample_rate(sample_rate_hz: float | None) -> None:
    if sample_rate_hz is not None and not 0 < sample_rate_hz < np.inf:
        raise InputError(f"--sample-rate-hz {sample_rate_hz}: give a positive number")


def check_pair(sent: Samples, received: Samples, names: tuple[str, str]) -> None:
    if sent.shape[1] != received.shape[1]:
        raise InputError(
            f"{names[0]} has {sent.shape[1]:,} samples and {names[1]} has {received.shape[1]:,}; their lengths must "
            "be equal, so check for a file that is cut short, or trim the longer"
        )
    if sent.shape[1] < FEWEST_SAMPLES:
        raise InputError(f"{names[0]} has {sent.shape[1]} samples; a fit needs at least {FEWEST_SAMPLES:,}")


def find_delay(sent: Samples, received: Samples) -> int:
    """The lag of the strongest correlation. It is negative if `received` leads."""
    count = min(sent.shape[1], 2**20)
    size = scipy.fft.next_fast_len(2 * count)
    left, right = (
        scipy.fft.fft(each[:, :count] - each[:, :count].mean(axis=1, keepdims=True), size) for each in (sent, received)
    )
    strength = np.sum([np.sum(np.abs(scipy.fft.ifft(right * row.conj())) ** 2, axis=0) for row in left], axis=0)
    # Far lags overlap little, and a repeating signal peaks again there, so the search stops at a quarter of the length.
    lags = np.arange(-(count // 4), count // 4 + 1)
    return int(lags[np.argmax(strength[lags])])


def line_up(sent: Samples, received: Samples, delay: int, before: int, history: int) -> tuple[Samples, Samples]:
    """Inputs, and the targets that end with them, so that `delay` becomes the lag `before` with `history` to spare."""
    shift, count = delay - before, sent.shape[1]
    start, stop = max(0, history + shift), min(count, count + shift)
    return sent[:, start - shift - history : stop - shift], received[:, start:stop]
