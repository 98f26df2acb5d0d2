"""Reading and validating signals from a user's recording or arrays."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from linksim.arrays import Real, Samples
from linksim.errors import InputError, LinksimWarning
from linksim.formats.array_files import ArrayFile, arrays_in_memory, open_arrays
from linksim.formats.files import PathName, check_writable
from linksim.formats.stored_arrays import is_ramp, ramp_rate_hz

MIN_SAMPLES = 1000
MAX_CHAINS = 8
_COMPARED_SAMPLES = 2**17
_MIN_ALTERNATING_COHERENCE = 0.02
_BASELINE_MARGIN = 3.0
Capture = PathName | Mapping[str, Any] | None
Source = PathName | ArrayLike
"""A variable's name, FILE, FILE:VARIABLE, or the samples themselves."""


@dataclass(frozen=True, eq=False)
class Signal:
    """Samples shaped (chains, samples), with their name in messages and the rate that their file states."""

    samples: Samples
    name: str
    sample_rate_hz: float | None


def _is_ramp(row: Real) -> bool:
    return not np.any(row.imag) and is_ramp(row.real)


def _is_polar(values: np.ndarray) -> bool:
    """Whether I is never negative, while Q fills one turn in radians or in degrees, from zero or around it."""
    phases = values.imag
    turns = (turn for turn in (2 * np.pi, 360) if 0.99 < np.ptp(phases) / turn < 1.001)
    return values.real.min() >= 0 and any(np.abs(phases).max() < 1.001 * turn for turn in turns)


def _alternating_coherence(first: Real, second: Real) -> float:
    """The largest squared correlation of `second` with (-1)^n `first`, over all delays."""
    count = min(len(first), len(second), _COMPARED_SAMPLES)
    first, second = (signal[:count] - signal[:count].mean() for signal in (first, second))
    alternated = first * (-1) ** np.arange(count)
    correlation = np.fft.irfft(np.fft.rfft(second, 2 * count) * np.fft.rfft(alternated, 2 * count).conj())
    return float(np.max(correlation**2) / (first @ first * (second @ second) + 1e-300))


def _check_not_interleaved(sent: Signal, received: Signal) -> None:
    """A real channel treats even and odd samples alike. A complex gain takes Q from I, and adds I to Q."""
    if np.any(sent.samples.imag) or np.any(received.samples.imag):
        return
    first, second = sent.samples[0].real, received.samples[0].real
    baseline = _alternating_coherence(first, first)
    if _alternating_coherence(first, second) > max(_MIN_ALTERNATING_COHERENCE, _BASELINE_MARGIN * baseline):
        raise InputError(f"{sent.name} and {received.name} are real, but I and Q alternate in them; give --interleaved")


def _as_rows(array: np.ndarray, label: str) -> np.ndarray:
    """With time along the second axis."""
    values = np.atleast_2d(np.squeeze(array))
    if values.ndim > 2 or min(values.shape) > MAX_CHAINS:
        raise InputError(f"{label} is shaped {values.shape}; give a vector, or a matrix of up to {MAX_CHAINS} chains")
    return values if values.shape[1] >= len(values) else values.T


def _check_levels(values: np.ndarray, label: str) -> None:
    if np.all(values == values[:, :1], axis=1).any():
        raise InputError(f"{label} is constant; it holds no signal")
    peak = np.abs(values).max()
    if not 1e-100 < peak < 1e100:
        raise InputError(f"{label} reaches {peak:g}, which is too far from 1 to square; rescale it")


def _check_form(values: np.ndarray, label: str) -> None:
    if _is_polar(values):
        raise InputError(f"{label} holds magnitude and phase; convert it to I and Q, as magnitude exp(j phase)")
    if not np.any(values.imag):
        message = (
            f"{label} is real, and a radio's baseband signal is complex. If I and Q alternate in it, give "
            "--interleaved; if they are two variables, name both, as I_NAME,Q_NAME"
        )
        warnings.warn(message, LinksimWarning, stacklevel=4)


class SignalReader:
    """The reader of one command's signals. It keeps the `files` that it opened, and `findings` on what it left out."""

    def __init__(self, capture: Capture, raw_format: str | None = None, *, interleaved: bool = False) -> None:
        self._raw_format = raw_format
        self._interleaved = interleaved
        self.files: dict[Path, ArrayFile] = {}
        self.findings: list[str] = []
        self._capture: ArrayFile | None = None
        if isinstance(capture, str | PathLike):
            self._capture = self._open(Path(capture))
        elif hasattr(capture, "keys"):
            self._capture = arrays_in_memory(capture)  # type: ignore[arg-type]
        elif capture is not None:
            raise InputError("the capture must be a file, a mapping such as {'tx': x, 'rx': y}, or None")

    def _open(self, path: Path) -> ArrayFile:
        if path.resolve() not in self.files:
            self.files[path.resolve()] = open_arrays(path, self._raw_format)
        return self.files[path.resolve()]

    def _locate(self, source: Source, role: str) -> tuple[ArrayFile, str]:
        if not isinstance(source, str | PathLike):
            return arrays_in_memory({role: source}), role
        text = str(source)
        capture = self._capture
        if capture is not None and (found := capture.find(text)):
            return capture, found
        file_name, _, variable = text.rpartition(":")
        if not Path(text).is_file() and Path(file_name).suffix:
            return self._open(Path(file_name)), variable
        if capture is not None and not Path(text).is_file():
            return capture, text
        return self._open(Path(text)), self._open(Path(text)).only_array()

    def read(self, source: Source, role: str) -> Signal:
        """The signal in a vector, a matrix with time along its longer axis, or columns of I and Q."""
        file, variable = self._locate(source, role)
        label = f"{file.path}: {variable}"
        values = _as_rows(file.read(variable), label)
        rate_hz = file.sample_rate_hz(file.find(variable) or variable)
        is_ramp_row = [_is_ramp(row) for row in values]
        if all(is_ramp_row):
            raise InputError(f"{label} only rises or falls, as an index or a time does; it holds no signal")
        if any(is_ramp_row):
            rate_hz = rate_hz or ramp_rate_hz(values[is_ramp_row.index(True)].real)
            self.findings.append(f"{label} has a column that is an index or a time, which was left out.")
            values = values[np.logical_not(is_ramp_row)]
        if is_ramp(values[0].real) or is_ramp(values[0].imag):
            raise InputError(f"{label} has an index or a time as its I or its Q; name the columns of the signal")

        values = self._as_complex(values, label)
        _check_levels(values, label)
        _check_form(values, label)
        name = str(source) if isinstance(source, str | PathLike) else role
        return Signal(np.ascontiguousarray(values, complex), name, rate_hz)

    def _as_complex(self, values: np.ndarray, label: str) -> np.ndarray:
        if np.iscomplexobj(values):
            return values
        if self._interleaved:
            if values.shape[1] % 2:
                raise InputError(f"{label} has an odd number of values, so they cannot be I and Q in turn")
            return values[:, ::2] + 1j * values[:, 1::2]
        return values[:1] + 1j * values[1:] if len(values) == 2 else values

    def read_pair(self, sent: Source, received: Source, roles: tuple[str, str]) -> tuple[Signal, Signal]:
        """Two signals, such as what was sent and what was received."""
        first = self.read(sent, roles[0])
        second = self.read(received, roles[1])
        for signal in (first, second):
            if (count := signal.samples.shape[1]) < MIN_SAMPLES:
                raise InputError(f"{signal.name} has {count} samples; a fit needs at least {MIN_SAMPLES:,}")
        _check_not_interleaved(first, second)
        return first, second

    def check_output(self, path: Path, *, overwrite: bool) -> None:
        """Refuse to write to a file that the command has read, or that cannot be written."""
        if path.resolve() in self.files:
            raise InputError(f"--out {path} is one of the recordings; name another file")
        check_writable(path, overwrite=overwrite)


def check_sample_rate(sample_rate_hz: float | None) -> None:
    """Refuse a given sample rate that no recording can have."""
    if sample_rate_hz is not None and not 0 < sample_rate_hz < np.inf:
        raise InputError(f"--sample-rate-hz {sample_rate_hz}: give a positive number")
