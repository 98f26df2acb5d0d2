"""A memory polynomial fitted to a real amplifier, and its file format."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from linksim.arrays import Complex, Samples
from linksim.dsp.fir import DelayLine, filter_extended
from linksim.dsp.polynomial_basis import Term, basis_signals
from linksim.dsp.units import from_db
from linksim.errors import InputError
from linksim.formats.files import read_text

FORMAT_NAME = "linksim-amplifier"
FORMAT_VERSION = 1
_LIMIT_BYTES = 5e6
_MOST_LAGS = 512


@dataclass(frozen=True, eq=False)
class AmplifierModel:
    """y[n] = sum_t sum_l taps[t, l] term_t[n - l], at unit mean gain, for inputs of amplitude up to 1.

    An input of 1 stands for the largest that was measured, and `delay_samples` is the lag of the main tap.
    """

    terms: tuple[Term, ...]
    taps: Complex
    delay_samples: int
    sample_rate_hz: float | None = None

    @property
    def memory_samples(self) -> int:
        return self.taps.shape[1] - 1 + max(term.reach for term in self.terms)

    def to_json(self) -> str:
        terms = [
            term._asdict() | {"taps": [[tap.real, tap.imag] for tap in taps]}
            for term, taps in zip(self.terms, self.taps)
        ]
        head = {"format": FORMAT_NAME, "format_version": FORMAT_VERSION}
        return (
            json.dumps(
                head | {"sample_rate_hz": self.sample_rate_hz, "delay_samples": self.delay_samples, "terms": terms}
            )
            + "\n"
        )


def read_amplifier_model(path: Path) -> AmplifierModel:
    text = read_text(path, _LIMIT_BYTES)
    try:
        stored = json.loads(text)
        if stored["format"] != FORMAT_NAME:
            raise ValueError(f"its format is {stored['format']!r}")
        if stored["format_version"] > FORMAT_VERSION:
            raise InputError(f"{path} has format version {stored['format_version']}, which is newer; upgrade linksim")
        terms = tuple(
            Term(
                int(term["envelope_power"]), int(term["signal_lag"]), int(term["envelope_lag"]), bool(term["conjugate"])
            )
            for term in stored["terms"]
        )
        taps = np.array([[complex(*tap) for tap in term["taps"]] for term in stored["terms"]])
        rate = stored["sample_rate_hz"]
        model = AmplifierModel(terms, taps, int(stored["delay_samples"]), None if rate is None else float(rate))
        in_range = len(terms) <= 256 and all(0 <= value <= 15 for term in terms for value in term)
        if not (in_range and np.isfinite(taps).all() and 0 <= model.delay_samples < taps.shape[1] <= _MOST_LAGS):
            raise ValueError("a value is out of range")
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, IndexError, OverflowError, RecursionError) as error:
        raise InputError(
            f"{path} is not an amplifier model from `linksim fit-pa`, or is damaged ({error!r})"
        ) from error
    return model


class FittedAmplifier:
    """Runs a model, with its largest measured input at `saturation_dbm`. Larger inputs are limited to that."""

    def __init__(self, model: AmplifierModel, saturation_dbm: float, chains: int) -> None:
        self._model, self._peak = model, float(np.sqrt(from_db(saturation_dbm)))
        self._line = DelayLine(chains, model.memory_samples)

    def __call__(self, samples: Samples) -> Samples:
        extended = self._line.extend(samples / np.maximum(np.abs(samples) / self._peak, 1))
        bases = (basis_signals(chain[None], self._model.terms, self._peak) for chain in extended)
        return np.vstack(
            [filter_extended(basis, self._model.taps[None], self._line.memory, samples.shape[1]) for basis in bases]
        )
