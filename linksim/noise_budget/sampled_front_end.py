"""The LNAs' and ADCs' errors by Monte Carlo: the Bussgang decomposition of a short, fixed sample of their real input.

The formulas take each chain's input for Gaussian noise of its own. That fails for a single carrier with few streams,
whose peaks are far lower; for a tone; for errors so large that they are alike in all chains; and behind a canceller
that fits a part of the distortion.
"""

import functools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy

from linksim.arrays import Complex, Samples
from linksim.dsp.matrices import hermitian, outer_product
from linksim.dsp.polynomial_basis import BasisTerm, basis_signals
from linksim.dsp.power import mean_power
from linksim.dsp.seeds import Draw
from linksim.dsp.units import from_db
from linksim.noise_budget.link_model import LinkModel
from linksim.noise_budget.receiver_models import WhiteNoiseReceiverModel
from linksim.noise_budget.signal_samples import (
    SEEDS,
    SentSample,
    in_mid_frame,
    outside_spectra,
    sample_count,
    symbol_spectra,
    through_paths,
    white_noise,
)
from linksim.noise_budget.terms import Interferer
from linksim.rf import user_blocks
from linksim.rf.converters import Conversion
from linksim.rf.mixer import Oscillator
from linksim.rf.receive_chain import GainControl, ReceiveChains, ReceiveHardware
from linksim.rf.settings import MixerSettings

_PROBE_DB = -25.0
"""The power of the noise that finds a weak signal's gain, against all of the input."""
_CLIPPING_ONLY_BITS = 24
_RIDGE = 1e-12
_MIN_GAIN = 1e-6


def _stages(receive: ReceiveHardware) -> dict[str, ReceiveHardware]:
    """The chains with one more cause at each step. The mixer, the jitter and a user's blocks are left out."""
    whole = replace(
        receive, mixer=MixerSettings(), adc=receive.adc.model_copy(update={"jitter_s": 0.0}), users=user_blocks.NONE
    )
    stages = {}
    if not receive.amplifier.is_linear:
        stages["lna_distortion"] = replace(whole, adc=whole.adc.model_copy(update={"bits": None}))
    if receive.adc.bits is not None:
        stages["clipping"] = replace(
            whole, adc=whole.adc.model_copy(update={"bits": _CLIPPING_ONLY_BITS, "enob": None})
        )
        stages["quantisation"] = whole
    return stages


def _weights(rows: Samples, targets: Samples) -> Complex:
    """The least-squares weights, shaped (targets, rows), of `rows` that may repeat one another or be empty."""
    gram = outer_product(rows)
    gram += np.diag(_RIDGE * gram.diagonal().real + 1e-300)
    return hermitian(np.linalg.solve(gram, rows @ hermitian(targets)))


class _RunningStage:
    """The chains up to one cause. Once they have settled on their whole `inputs`, they keep their gain."""

    def __init__(self, link: LinkModel, hardware: ReceiveHardware, inputs: Samples) -> None:
        chains, count = inputs.shape
        adc_key = SEEDS.key(Draw.ADC_SAMPLE)
        self._chains = ReceiveChains(hardware, chains, Oscillator(), adc_key, lambda: link.modem.edge_hz)
        # I and Q are converted apart, so it matters whether a constellation stands still in them.
        turns = link.sender.cfo_hz != link.receiver.cfo_hz or link.has_phase_noise
        self._carrier = np.exp(2j * np.pi * np.arange(count) / count) if turns else None
        conversion = self._converted(inputs, "settled")
        self.output = conversion.samples
        self.clips = bool(conversion.clipped.any())

    def _converted(self, inputs: Samples, gain_control: GainControl) -> Conversion:
        if self._carrier is None:
            return self._chains(inputs, 0, gain_control=gain_control)
        conversion = self._chains(inputs * self._carrier, 0, gain_control=gain_control)
        return conversion._replace(samples=conversion.samples * self._carrier.conj())

    def __call__(self, inputs: Samples, gain_control: GainControl = "held") -> Samples:
        return self._converted(inputs, gain_control).samples


class FrontEndSample:
    """A sample of all that reaches a receiver's LNAs: the `wanted` signal, the `interferers`, and the noise."""

    def __init__(
        self, receiver_model: WhiteNoiseReceiverModel, wanted: Interferer, interferers: list[Interferer]
    ) -> None:
        link = receiver_model.link
        chains = wanted.paths.gains.shape[2]
        signals = [other.signal for other in interferers if other.signal]
        count = sample_count(link, chains, signals, 4 * receiver_model.filter_samples)
        self._receiver_model = receiver_model
        stationary = scipy.fft.ifft(outside_spectra(signals, link.receiver.receive.sample_rate_hz, count))
        gains = (other.paths.gains[0, 0] for other in interferers if other.signal)
        self._stationary = list(map(np.outer, gains, stationary))
        self._stages = _stages(link.receiver.receive)
        self._wanted = np.zeros((chains, count), complex)
        if wanted.sent.ideal_precoder.any():
            self._wanted = scipy.fft.ifft(SentSample(wanted, count, Draw.WANTED_SAMPLE).received(wanted.paths))
        noise_mw = link.receiver.noise_mw * link.band.oversampling if link.receiver.adds_noise else 0.0
        self._others = [np.sqrt(noise_mw) * white_noise(Draw.THERMAL_SAMPLE, chains, count)]
        for number, other in enumerate(interferers):
            if not (other.is_si or other.silent or other.signal):
                sent = SentSample(other, count, Draw.SENDER_SAMPLE.format(number))
                self._others.append(scipy.fft.ifft(sent.received(other.paths)))
        self._own = [interferer for interferer in interferers if interferer.is_si and not interferer.silent]
        self._cancelled_si: Samples | None = None
        if self._own:
            self._sent = SentSample(self._own[0], count, Draw.OWN_SAMPLE)
            si = scipy.fft.ifft(sum(self._sent.received(own.paths) for own in self._own))
            if link.receiver.digital.order:
                self._cancelled_si = si
            else:
                self._others.append(si)

    @functools.cached_property
    def _odd_powers(self) -> Complex:
        """The spectra of a polynomial canceller's terms beyond the first, shaped (terms, TX chains, frequencies)."""
        terms = tuple(BasisTerm(power) for power in range(2, self._receiver_model.link.receiver.digital.order, 2))
        sent = self._sent.samples
        powers = basis_signals(sent, terms, np.abs(sent).max(axis=1) + 1e-100)
        return scipy.fft.fft(powers).reshape(len(terms), *sent.shape)

    def _canceller_rows(self, si: Samples, analog: _RunningStage) -> Iterator[Samples]:
        """What the digital canceller can model in each RX chain.

        That is the SI, the odd powers of each TX chain by the same paths, and perhaps what the chains make of the SI.
        """
        radio = self._receiver_model.link.receiver
        modelled = [si, analog(si) - si] if radio.digital.models_receiver else [si]
        paths = self._own[0].paths
        impulse = np.ones((1, si.shape[1]), complex)
        for chain, rows in enumerate(np.stack(modelled, axis=1)):
            if radio.digital.order < 3:
                yield rows
                continue
            gains = in_mid_frame(paths.gains)[:, chain, :, None]
            responses = through_paths(gains, paths.delays_s, impulse, radio.receive.sample_rate_hz)
            yield np.vstack([rows, *scipy.fft.ifft(self._odd_powers * responses)])

    def _errors(self, others: list[Samples]) -> dict[str, Samples]:
        """The error behind each stage and the canceller, referred to the input by the wanted signal's gain.

        It is all that is no multiple of the wanted signal or of one of the `others`. So it holds the SI that a
        canceller misses because the wanted signal has changed its gain since the quiet slot.
        """
        link = self._receiver_model.link
        si = self._cancelled_si
        unwanted = sum(others, np.zeros(1) if si is None else si)
        inputs = self._wanted + unwanted
        stages = {cause: _RunningStage(link, stage, inputs) for cause, stage in self._stages.items()}
        analog = stages.get("clipping") or stages["lna_distortion"]
        if "clipping" in stages and not analog.clips:
            del stages["clipping"]
        quiet = np.stack([stage(unwanted) for stage in stages.values()], axis=1)
        errors = np.stack([stage.output - inputs for stage in stages.values()], axis=1)
        parts = np.stack([*others, self._wanted], axis=1)
        if si is not None:
            # The fit's share of the noise and of the wanted signal has a term of its own, so here they are fitted too.
            on_frames = link.receiver.digital.trains_on_frames
            trained = errors if on_frames else quiet - unwanted[:, None]
            for chain, rows in enumerate(self._canceller_rows(si, analog)):
                weights = _weights(np.vstack([rows, parts[chain] if on_frames else parts[chain, :-1]]), trained[chain])
                errors[chain] -= weights[:, : len(rows)] @ rows
        for own_errors, rows in zip(errors, parts):
            own_errors -= _weights(rows, own_errors) @ rows

        probe_mw = from_db(_PROBE_DB) * mean_power(inputs)
        probe = white_noise(Draw.PROBE_SAMPLE, *inputs.shape) * np.sqrt(probe_mw)[:, None]
        probed = self._wanted + probe
        referred = {}
        for number, (cause, stage) in enumerate(stages.items()):
            change = stage(unwanted + probed, "settled") - quiet[:, number]
            gains = np.vecdot(probed, change) / (np.vecdot(probed, probed) + 1e-300)
            referred[cause] = errors[:, number] / np.where(np.abs(gains) > _MIN_GAIN, gains, _MIN_GAIN)[:, None]
        return referred

    def _in_band(self, samples: Samples) -> Complex:
        return symbol_spectra(self._receiver_model.link, samples, self._receiver_model.timing_s)

    def _covariance(self, errors: Samples) -> Complex:
        """That of `errors` in the receiver's band, shaped (1, frequencies, chains, chains)."""
        receiver_model = self._receiver_model
        if not (receiver_model.meets_tones and receiver_model.link.band.multicarrier):
            return outer_product(self._in_band(errors))[None, None]
        spectra = scipy.fft.fft(errors)
        lags = np.arange(1 - receiver_model.filter_samples, receiver_model.filter_samples)
        correlations = (scipy.fft.ifft(spectrum * spectra.conj())[:, lags] / errors.shape[1] for spectrum in spectra)
        return np.array([receiver_model.in_band_power(row) for row in correlations]).transpose(2, 0, 1)[None]

    def covariances(self, *, with_stationary: bool = True) -> dict[str, Complex]:
        """The errors by cause, with the interferers' stationary signals or without them.

        The stages' errors are not independent, so each cause takes the share of the whole that its stage adds.
        """
        errors = self._errors(self._others + self._stationary if with_stationary else self._others)
        *_, last = errors.values()
        whole = self._covariance(last)
        added = np.diff(list(errors.values()), axis=0, prepend=0)
        added_mw = np.array([np.sum(np.abs(self._in_band(own)) ** 2) for own in added])
        shares = dict(zip(errors, added_mw / (added_mw.sum() + 1e-300)))
        return {cause: shares.get(cause, 0.0) * whole for cause in self._stages}
