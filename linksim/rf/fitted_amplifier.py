"""A PA's behavioural model, a generalised memory polynomial (GMP) fitted to measurements, and its file format."""

import itertools
import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from linksim.arrays import Complex, Real, Samples
from linksim.compiled import kernel
from linksim.dsp.fir import READ_AHEAD_SAMPLES, DelayLine, MatrixFilter
from linksim.dsp.polynomial_basis import BasisTerm, basis_signals
from linksim.dsp.units import from_db
from linksim.errors import InputError
from linksim.formats.files import read_text
from linksim.rf.envelope_curve import EnvelopeCurve

FORMAT_NAME = "linksim-amplifier"
FORMAT_VERSION = 3
_PLAIN_VERSION = 2
"""The version written for a model with no curve or noise filter, so that earlier releases can read it."""
_MAX_FILE_BYTES = 5e6
_MAX_LAGS = 512
_CURVE_BATCH = 512
_CACHED_SAMPLES = 4096
"""The regressors of this many samples stay in the L2 cache until they are filtered."""
_MAX_BANDWIDTH_RATIO = 1.1
_DRIVE_RANGE_DB = (-15.0, 2.0)


@dataclass(frozen=True, eq=False)
class AmplifierModel:
    """A GMP (Morgan et al., 2006) at unit mean gain: y[n] = sum_t sum_l taps[t, l] term_t[n - l], for |x| <= 1.

    |x| = 1 is the largest measured input, and `delay_samples` is the main tap's lag. Any static `curve` follows the
    sum, as in a Wiener model of a PA whose memory precedes its last stage.
    """

    terms: tuple[BasisTerm, ...]
    taps: Complex
    delay_samples: int
    sample_rate_hz: float | None = None
    band_cycles_per_sample: tuple[float, float] | None = None
    """The lowest and the highest frequency of the input that it was measured with. Version 1 does not know them."""
    backoff_db: float | None = None
    """That input's peak-to-average power ratio (PAPR)."""
    curve: EnvelopeCurve | None = None
    noise_taps: Complex | None = None
    """The filter that the PA's noise passes, with unit gain inside the band. Without it that noise is white."""

    def out_of_range(self, sample_rate_hz: float, bandwidth_hz: float, backoff_db: float) -> Iterator[str]:
        """A message for each respect in which a link's signal extrapolates beyond the measurement."""
        if self.sample_rate_hz and abs(self.sample_rate_hz / sample_rate_hz - 1) > 0.01:
            yield (
                f"was fitted at {self.sample_rate_hz:g} samples/s and runs here at {sample_rate_hz:g}, which stretches "
                "its memory"
            )
        if self.band_cycles_per_sample is not None:
            low, high = self.band_cycles_per_sample
            edge = bandwidth_hz / sample_rate_hz / 2
            if edge > _MAX_BANDWIDTH_RATIO * min(-low, high):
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
        """The memory depth in samples."""
        return self.taps.shape[1] - 1 + max(term.reach for term in self.terms)

    def to_json(self) -> str:
        """The text of the model's file."""
        terms = [term._asdict() | {"taps": _as_pairs(taps)} for term, taps in zip(self.terms, self.taps)]
        extras: dict[str, Any] = {}
        if self.curve is not None:
            extras["curve"] = {"amplitudes": self.curve.amplitudes.tolist(), "gains": _as_pairs(self.curve.gains)}
        if self.noise_taps is not None:
            extras["noise_taps"] = _as_pairs(self.noise_taps)
        head = {"format": FORMAT_NAME, "format_version": FORMAT_VERSION if extras else _PLAIN_VERSION}
        names = ("sample_rate_hz", "delay_samples", "band_cycles_per_sample", "backoff_db")
        return json.dumps(head | {name: getattr(self, name) for name in names} | {"terms": terms} | extras) + "\n"


def _as_pairs(values: Complex) -> list[list[float]]:
    return [[value.real, value.imag] for value in values]


def _from_pairs(pairs: list[list[float]]) -> Complex:
    return np.array([complex(*pair) for pair in pairs])


def _term_from(stored: dict[str, Any]) -> BasisTerm:
    lags = int(stored["signal_lag"]), int(stored["envelope_lag"])
    return BasisTerm(int(stored["envelope_power"]), *lags, bool(stored["conjugate"]))


def _model_from(stored: dict[str, Any]) -> AmplifierModel:
    """Files of version 1 have neither a band nor a back-off, and only version 3 has a curve or a noise filter."""
    rate_hz = stored["sample_rate_hz"]
    band = stored.get("band_cycles_per_sample")
    backoff_db = stored.get("backoff_db")
    curve = stored.get("curve")
    noise_taps = stored.get("noise_taps")
    return AmplifierModel(
        tuple(map(_term_from, stored["terms"])),
        np.array([_from_pairs(term["taps"]) for term in stored["terms"]]),
        int(stored["delay_samples"]),
        None if rate_hz is None else float(rate_hz),
        None if band is None else (float(band[0]), float(band[1])),
        None if backoff_db is None else float(backoff_db),
        None if curve is None else EnvelopeCurve(np.array(curve["amplitudes"], float), _from_pairs(curve["gains"])),
        None if noise_taps is None else _from_pairs(noise_taps),
    )


def _is_valid_vector(values: Complex | Real) -> bool:
    return values.ndim == 1 and 0 < len(values) <= _MAX_LAGS and bool(np.isfinite(values).all())


def _is_valid_curve(curve: EnvelopeCurve) -> bool:
    amplitudes = curve.amplitudes
    if not (_is_valid_vector(amplitudes) and _is_valid_vector(curve.gains) and len(amplitudes) == len(curve.gains) > 1):
        return False
    return bool(amplitudes[0] == 0 and np.all(np.diff(amplitudes) > 0))


def _is_in_range(model: AmplifierModel) -> bool:
    if len(model.terms) > 256 or not all(0 <= value <= 15 for term in model.terms for value in term):
        return False
    if model.curve is not None and not _is_valid_curve(model.curve):
        return False
    if model.noise_taps is not None and not _is_valid_vector(model.noise_taps):
        return False
    return bool(np.isfinite(model.taps).all()) and 0 <= model.delay_samples < model.taps.shape[1] <= _MAX_LAGS


def read_amplifier_model(path: Path) -> AmplifierModel:
    """The model in a file that `linksim fit-pa` wrote, in any version of its format."""
    text = read_text(path, _MAX_FILE_BYTES)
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
def _clip_envelope(samples: Samples, peak: float) -> Samples:
    limited = np.empty_like(samples)
    for chain in range(len(samples)):
        for index in range(samples.shape[1]):
            sample = samples[chain, index]
            scale = 1 / max(np.sqrt(sample.real**2 + sample.imag**2) / peak, 1.0)
            limited[chain, index] = complex(scale * sample.real, scale * sample.imag)
    return limited


@kernel
def _static_polynomial(samples: Samples, peak: float, gains: Complex) -> Samples:
    """A memoryless polynomial: x sum_k gains[k] (|x| / peak)^k, after the envelope of x is limited to `peak`."""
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
    """A stateful `AmplifierModel`, with its largest measured input at `saturation_dbm`. Larger inputs are clipped."""

    def __init__(self, model: AmplifierModel, saturation_dbm: float, chains: int) -> None:
        self._model = model
        self._peak = float(np.sqrt(from_db(saturation_dbm)))
        self._line = DelayLine(chains, model.memory_samples)
        self._filter = MatrixFilter(model.taps[None])
        self._is_memoryless = not model.memory_samples and model.terms == tuple(map(BasisTerm, range(len(model.terms))))

    def __call__(self, samples: Samples) -> Samples:
        """The amplified samples."""
        summed = self._sum_of_terms(np.ascontiguousarray(samples, complex))
        curve = self._model.curve
        return summed if curve is None else summed * curve.gains_at(summed / self._peak)

    def _sum_of_terms(self, samples: Samples) -> Samples:
        if self._is_memoryless:
            return _static_polynomial(samples, self._peak, self._model.taps[:, 0].astype(complex))
        extended = self._line.extend(_clip_envelope(samples, self._peak))
        memory = self._line.memory
        amplified = np.empty(samples.shape, complex)
        for chain, start in itertools.product(range(len(samples)), range(0, samples.shape[1], _CACHED_SAMPLES)):
            count = min(_CACHED_SAMPLES, samples.shape[1] - start)
            block = extended[chain, None, start : start + memory + count + READ_AHEAD_SAMPLES]
            basis = basis_signals(block, self._model.terms, self._peak)
            amplified[chain, start : start + count] = self._filter(basis, memory, count)
        return amplified
