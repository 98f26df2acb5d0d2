"""What every reader of arrays gives, and the limits that each of them keeps to."""

import contextlib
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from linksim.errors import InputError

LIMIT_BYTES = 2e9
LIMIT_VALUES = 50_000_000
MAX_VARIABLES = 4096
LONE_SIGNAL = "iq"
"""Name of the signal in a file that gives it none."""
Loaders = dict[str, Callable[[], Any]]

_IQ_NAMES = ("i|re|real|inphase|in phase", "q|im|imag|imaginary|quadrature")
_RATE_NAME = re.compile(r"(fs|ch\d+ clock|samp(le|ling)? ?(rate|freq(uency)?)( in)?) ?(?P<prefix>[kmg]?)(hz|s ?s|sps)?")
_STEP_NAME = re.compile(r"x ?delta|sampl(e|ing) ?(interval|period)")
_MIN_PAUSE_STEPS = 2.5
"""In median steps. Times that were rounded can take two."""
_MIN_RAMP_SAMPLES = 32


@dataclass(frozen=True)
class StoredArrays:
    """The arrays in one file, each read when it is asked for."""

    loaders: Loaders
    sample_rate_hz: float | None = None
    sizes: dict[str, int] = field(default_factory=dict)
    """How many values each has, where that is known without reading it."""
    array_rates_hz: dict[str, float] = field(default_factory=dict)
    """The sample rates of arrays that each state their own."""
    reason_for_several: str = ""
    """Why a file that seems to be one recording holds several."""


def loaded(arrays: dict[str, np.ndarray], sample_rate_hz: float | None = None) -> StoredArrays:
    """Arrays that are already in memory."""
    sizes = {name: np.size(values) for name, values in arrays.items()}
    loaders: dict[str, Callable[[], Any]] = {name: partial(arrays.get, name) for name in arrays}
    return StoredArrays(loaders, sample_rate_hz, sizes)


@contextlib.contextmanager
def explaining_damage(path: Path, kind: str) -> Iterator[None]:
    """Turn any error of a reader into one that names the file, since damage raises all kinds."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{path} is damaged, cut short or not {kind} ({str(error)[:200]})") from error


def check_size(path: Path, name: str, shape: tuple[int, ...], item_bytes: int = 1) -> None:
    """An item that is larger than a complex number counts as several."""
    if (values := math.prod(shape) * math.ceil(item_bytes / 16)) > LIMIT_VALUES:
        raise InputError(f"{path}: {name} has {values:,} values; the limit is {LIMIT_VALUES:,}")


def check_count(path: Path, count: int, what: str = "channels") -> None:
    """Refuse a file with more than `MAX_VARIABLES` arrays or channels."""
    if count > MAX_VARIABLES:
        raise InputError(f"{path} has {count:,} {what}; the limit is {MAX_VARIABLES:,}")


def from_polar(magnitudes: np.ndarray, radians: np.ndarray) -> np.ndarray:
    """Complex values from their magnitudes and phases."""
    return magnitudes * np.exp(1j * radians)


def unit_scaled(words: np.ndarray) -> np.ndarray:
    """Doubles, with integers scaled to a full scale of +-1. Unsigned ones are offset binary."""
    if words.dtype.kind == "f":
        return words.astype(np.float64)
    half = 2.0 ** (8 * words.dtype.itemsize - 1)
    return words / half - (words.dtype.kind == "u")


def plain_name(name: str) -> str:
    """A name without its unit, case and punctuation."""
    name = re.sub(r"^(re|im|real|imag)\((.*)\)$", r"\2 \1", name.lower())
    return " ".join(re.split(r"[\W_]+", re.sub(r"[(\[].*?[)\]]", "", name))).strip()


def iq_pairs(names: list[str]) -> dict[str, tuple[int, int]]:
    """Signals whose I and Q both have one of these plain names: `tx i` and `tx q` make `tx`."""
    found: list[dict[str, int]] = [{}, {}]
    for place, name in enumerate(names):
        for stems, part in zip(found, _IQ_NAMES):
            forms = (rf"(?:{part})(\d*)", rf"(.+) (?:{part})", rf"(?:{part}) (.+)", rf"(.+?)(?:{part})")
            if match := next(filter(None, (re.fullmatch(form, name) for form in forms)), None):
                stems.setdefault(match[1].replace(" ", "_") or LONE_SIGNAL, place)
    return {stem: (place, found[1][stem]) for stem, place in found[0].items() if stem in found[1]}


def names_a_rate(name: str) -> bool:
    """Whether a variable's name is that of a sample rate or a sample period."""
    return stated_rate_hz(name, 1.0) is not None


def stated_rate_hz(name: str, value: float) -> float | None:
    """The sample rate that a setting called `name` states, if it states one."""
    words = " ".join(re.split(r"[\W_]+", name.lower())).strip()
    if not 0 < value < math.inf:
        return None
    if match := _RATE_NAME.fullmatch(words):
        return value * {"": 1, "k": 1e3, "m": 1e6, "g": 1e9}[match["prefix"]]
    return float(f"{1 / value:.12g}") if _STEP_NAME.fullmatch(words) else None


def is_ramp(values: np.ndarray) -> bool:
    """Whether real `values` are monotonic, as an index or a time is, and no signal."""
    if len(values) < _MIN_RAMP_SAMPLES or values[0] == values[-1]:
        return False
    steps = np.diff(values) * np.sign(values[-1] - values[0])
    return bool(steps.min() >= 0 and np.count_nonzero(steps) > len(steps) / 20)


def ramp_rate_hz(times: np.ndarray) -> float | None:
    """The sample rate, if a ramp looks like seconds at 1 kS/s or more. A pause in the recording is left out."""
    steps = np.diff(times)
    median_step = np.median(np.abs(steps[steps != 0]))
    step = steps[np.abs(steps) < _MIN_PAUSE_STEPS * median_step].mean()
    return float(f"{1 / step:.6g}") if 1e-12 < step < 1e-3 else None
