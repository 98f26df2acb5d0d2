"""A memory polynomial fitted to a real amplifier, and its file format."""

import itertools
import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from linksim.arrays import Complex, Samples
from linksim.compiled import kernel
from linksim.dsp.fir import READ_AHEAD_SAMPLES, DelayLine, MatrixFilter
from linksim.dsp.polynomial_basis import BasisTerm, basis_signals
from linksim.dsp.units import from_db
from linksim.errors import InputError
from linksim.formats.files import read_text

FORMAT_NAME = "linksim-amplifier"
FORMAT_VERSION = 2
_LIMIT_BYTES = 5e6
_MOST_LAGS = 512
_CURVE_BATCH = 512
_CACHED_SAMPLES = 4096
"""The basis signals of so many stay in the second-level cache until they are filtered."""
_MOST_WIDENING = 1.1
_DRIVE_RANGE_DB = (-15.0, 2.0)


@dataclass(frozen=True, eq=False)
class AmplifierModel:
    """A fitted amplifier: y[n] = sum_t sum_l taps[t, l] term_t[n - l] at unit mean gain, for inputs up to 1.

    An input of 1 stands for the largest that was measured, and `delay_samples` is the lag of the main tap.
    """

    terms: tuple[BasisTerm, ...]
    taps: Complex
    delay_samples: int
    sample_rate_hz: float | None = None
    band_cycles_per_sample: tuple[float, float] | None = None
    """The lowest and the highest frequency of the input that it was measured with. Version 1 does not know them."""
    backoff_db: float | None = None
    """That input's largest power over its mean."""

    def out_of_range(self, sample_rate_hz: float, bandwidth_hz: float, backoff_db: float) -> Iterator[str]:
        """In words, each way in which a link's signal lies outside what was measured."""
        if self.sample_rate_hz and abs(self.sample_rate_hz / sample_rate_hz - 1) > 0.01:
            yield (
                f"was fitted at {self.sample_rate_hz:g} samples/s and runs here at {sample_rate_hz:g}, which stretches "
                "its memory"
            )
        if self.band_cycles_per_sample is not None:
            low, high = self.band_cycles_per_sample
            edge = bandwidth_hz / sample_rate_hz / 2
            if edge > _MOST_WIDENING * min(-low, high):
                yield (
                    f"was measured over a band from {low:.3g} to {high:.3g} of the sample rate, and this signal is "
                    f"wider, at +-{edge:.3g}; outside that band the model is only a guess"
                )
        if self.backoff_db is not None and not _DRIVE_RANGE_DB[0] <= self.backoff_db - backoff_db <= _DRIVE_RANGE_DB[1]:
            beyond = (
                "its peaks pass the levels that were measured"
                if backoff_db < self.backoff_db
                else "few such levels were measured"
            )
            yield (
                f"was measured at a back-off of {self.backoff_db:.1f} dB and runs here at {backoff_db:.1f}, so {beyond}"
            )

    @property
    def memory_samples(self) -> int:
        """How many earlier samples an output depends on."""
        return self.taps.shape[1] - 1 + max(term.reach for term in self.terms)

    def to_json(self) -> str:
        """The text of the model's file."""
        terms = [
            term._asdict() | {"taps": [[tap.real, tap.imag] for tap in taps]}
            for term, taps in zip(self.terms, self.taps)
        ]
        head = {"format": FORMAT_NAME, "format_version": FORMAT_VERSION}
        names = ("sample_rate_hz", "delay_samples", "band_cycles_per_sample", "backoff_db")
        return json.dumps(head | {name: getattr(self, name) for name in names} | {"terms": terms}) + "\n"


def _term_from(stored: dict[str, Any]) -> BasisTerm:
    lags = int(stored["signal_lag"]), int(stored["envelope_lag"])
    return BasisTerm(int(stored["envelope_power"]), *lags, bool(stored["conjugate"]))


def _model_from(stored: dict[str, Any]) -> AmplifierModel:
    """Files of version 1 have neither a band nor a back-off."""
    rate_hz = stored["sample_rate_hz"]
    band = stored.get("band_cycles_per_sample")
    backoff_db = stored.get("backoff_db")
    return AmplifierModel(
        tuple(map(_term_from, stored["terms"])),
        np.array([[complex(*tap) for tap in term["taps"]] for term in stored["terms"]]),
        int(stored["delay_samples"]),
        None if rate_hz is None else float(rate_hz),
        None if band is None else (float(band[0]), float(band[1])),
        None if backoff_db is None else float(backoff_db),
    )


def _is_in_range(model: AmplifierModel) -> bool:
    if len(model.terms) > 256 or not all(0 <= value <= 15 for term in model.terms for value in term):
        return False
    return bool(np.isfinite(model.taps).all()) and 0 <= model.delay_samples < model.taps.shape[1] <= _MOST_LAGS


def read_amplifier_model(path: Path) -> AmplifierModel:
    """The model in a file that `linksim fit-pa` wrote, in any version of its format."""
    text = read_text(path, _LIMIT_BYTES)
    try:
        stored = json.loads(text)
        if stored["format"] != FORMAT_NAME:
            raise ValueError(f"its format is {stored['format']!r}")
        if stored["format_version"] > FORMAT_VERSION:
            raise InputError(f"{path} has format version {stored['format_version']}, which is newer; upgrade linksim")
        model = _model_from(stored)
        if not _is_in_range(model):
            raise ValueError("a value is out of range")
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, IndexError, OverflowError, RecursionError) as error:
        raise InputError(
            f"{path} is not an amplifier model from `linksim fit-pa`, or is damaged ({error!r})"
        ) from error
    return model


@kernel
def _limited(samples: Samples, peak: float) -> Samples:
    limited = np.empty_like(samples)
    for chain in range(len(samples)):
        for index in range(samples.shape[1]):
            sample = samples[chain, index]
            scale = 1 / max(np.sqrt(sample.real**2 + sample.imag**2) / peak, 1.0)
            limited[chain, index] = complex(scale * sample.real, scale * sample.imag)
    return limited


@kernel
def _through_curve(samples: Samples, peak: float, gains: Complex) -> Samples:
    """Each sample, limited to the `peak`, times a polynomial of its envelope against that.

    The `gains` begin with the constant.
    """
    amplified = np.empty_like(samples)
    envelopes, scales, real, imaginary = np.empty((4, _CURVE_BATCH))
    for chain in range(len(samples)):
        for start in range(0, samples.shape[1], _CURVE_BATCH):
            batch = samples[chain, start : start + _CURVE_BATCH]
            for index in range(len(batch)):
                envelope = np.sqrt(batch[index].real ** 2 + batch[index].imag ** 2) * (1 / peak)
                envelopes[index] = min(envelope, 1.0)
                scales[index] = 1 / max(envelope, 1.0)
                real[index] = imaginary[index] = 0.0
            for gain in gains[::-1]:
                for index in range(len(batch)):
                    real[index] = real[index] * envelopes[index] + gain.real
                    imaginary[index] = imaginary[index] * envelopes[index] + gain.imag
            output = amplified[chain, start:]
            for index in range(len(batch)):
                output[index] = batch[index] * complex(scales[index] * real[index], scales[index] * imaginary[index])
    return amplified


class FittedAmplifier:
    """A running model, with its largest measured input at `saturation_dbm`. Larger inputs are limited to that."""

    def __init__(self, model: AmplifierModel, saturation_dbm: float, chains: int) -> None:
        self._model = model
        self._peak = float(np.sqrt(from_db(saturation_dbm)))
        self._line = DelayLine(chains, model.memory_samples)
        self._filter = MatrixFilter(model.taps[None])
        self._is_a_curve = not model.memory_samples and model.terms == tuple(map(BasisTerm, range(len(model.terms))))

    def __call__(self, samples: Samples) -> Samples:
        """The amplified samples."""
        samples = np.ascontiguousarray(samples, complex)
        if self._is_a_curve:
            return _through_curve(samples, self._peak, self._model.taps[:, 0].astype(complex))
        extended = self._line.extend(_limited(samples, self._peak))
        memory = self._line.memory
        amplified = np.empty(samples.shape, complex)
        for chain, start in itertools.product(range(len(samples)), range(0, samples.shape[1], _CACHED_SAMPLES)):
            count = min(_CACHED_SAMPLES, samples.shape[1] - start)
            part = extended[chain, None, start : start + memory + count + READ_AHEAD_SAMPLES]
            basis = basis_signals(part, self._model.terms, self._peak)
            amplified[chain, start : start + count] = self._filter(basis, memory, count)
        return amplified
