"""The noise budget of one receiver: its wanted signal, and a covariance for each thing that disturbs it.

Every impairment is treated as Gaussian noise of the right covariance. Arrays have the axes of `design.sight`.
"""

import functools
from collections.abc import Iterator, Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Real
from linksim.design.link_model import LinkModel, TrainingNoise
from linksim.design.mmse import over_band
from linksim.design.sight import Paths, QuickSight
from linksim.dsp.power import diagonal, hermitian, identity, powers_of
from linksim.rf.transmit_chain import TransmitError, TransmitErrors

FRAME_INSTANTS = 0.5 + np.sqrt(0.15) * np.array([-1.0, 0.0, 1.0])
"""Where a changing channel is looked at, as shares of a frame's data: Gauss and Legendre's three points."""
INSTANT_WEIGHTS = np.array([5, 8, 5]) / 18


class Interferer(NamedTuple):
    """A sender that a receiver hears and does not want. `own` marks SI, whose `paths` include the taps."""

    link: LinkModel
    paths: Paths
    sent: TransmitErrors
    own: bool
    change: Paths | None = None
    """How far `paths` have moved since they were last cancelled."""
    silent: bool = False
    """It is switched on and has nothing to send, so that only its noise and its carrier go out."""
    age_s: float | None = None
    """The time since the digital canceller learnt this SI, if it is known."""


class Term(NamedTuple):
    """One part of a receiver's noise. It vanishes without its `cause`; `without` holds what removals leave."""

    cause: str
    covariance: Complex
    without: Mapping[str, Complex] = MappingProxyType({})
    with_signal: bool = False
    """It comes with the wanted signal, so a quiet slot does not show it."""
    rides_on_si: bool = False

    def parts(self, removals: list[str | None], scales: list[float]) -> Iterator[tuple[Complex, list[float]]]:
        """Covariances, with a weight for each removal. Their weighted sum is what it leaves, times its scale."""
        gone = {self.cause, *self.without}
        yield self.covariance, [0.0 if cause in gone else scale for cause, scale in zip(removals, scales)]
        for removed, left in self.without.items():
            if removed in removals:
                yield left, [scale if cause == removed else 0.0 for cause, scale in zip(removals, scales)]


class Budget(NamedTuple):
    """`signal` has the axes (candidates or instants, frequencies, RX chains, streams)."""

    signal: Complex
    terms: list[Term]
    input_mw: Real
    """Each chain's power at its LNA."""
    training: TrainingNoise
    quiet: "Budget | None" = None
    """That of the quiet slot, if some of the interferers that sent in it are silent now."""

    def noises(self, removals: list[str | None], *, in_quiet_slot: bool = False) -> Complex:
        """The sum of the terms without each cause in turn, and of what the digital canceller's fit takes on of them."""
        if in_quiet_slot and self.quiet is not None:
            return self.quiet.noises(removals, in_quiet_slot=True)
        # The fit takes on a share of the noise that its quiet slot shows, and perhaps of the wanted signal.
        of_noise, of_wanted_signal = self.training.of_noise, self.training.of_wanted_signal
        fits = [cause != "canceller_training" and of_noise > 0 for cause in removals]
        whole, with_fit = [1.0] * len(removals), [1 + of_noise * each for each in fits]
        weighted = [
            each
            for term in self.terms
            if not (term.with_signal and in_quiet_slot)
            for each in term.parts(removals, whole if term.with_signal else with_fit)
        ]
        if of_wanted_signal:
            weighted.append((_covariance(self.signal), [of_wanted_signal * each for each in fits]))
        parts, weights = zip(*weighted)
        count, chains = max([each.shape[1] for each in parts]), self.signal.shape[2]
        stack = np.empty((len(parts), len(self.signal), count, chains, chains), complex)
        for number, part in enumerate(parts):
            stack[number] = part
        totals = np.array(weights).T @ stack.reshape(len(parts), -1).view(float)
        return totals.view(complex).reshape(-1, *stack.shape[1:])

    def noise(self) -> Complex:
        return self.noises([None])[0]

    def training_noise(self) -> Complex:
        """What the digital canceller's fit adds to the noise."""
        with_fit, without_fit = self.noises([None, "canceller_training"])
        return with_fit - without_fit


def _covariance(precoder: Complex) -> Complex:
    return precoder @ hermitian(precoder)


@functools.lru_cache(maxsize=64)
def _regrowth_share(sender: LinkModel, victim: LinkModel) -> float:
    """Third-order products in the victim's band, against those that a signal of the whole band puts in its own."""
    if sender.band_share == 1 or sender.modem.grid is None or victim.modem.grid is None:
        return 1.0
    size = 8 * int(np.abs(np.r_[sender.modem.grid.subcarriers, victim.modem.grid.subcarriers]).max())
    spectrum = np.zeros(size)
    spectrum[sender.modem.grid.subcarriers] = 1 / len(sender.modem.grid.subcarriers)
    correlation = np.fft.fft(spectrum)
    return float(
        np.fft.ifft(np.abs(correlation) ** 2 * correlation).real[victim.modem.grid.subcarriers].sum() / (2 / 3)
    )


def _received_error(
    sight: QuickSight, sender: LinkModel, paths: Paths, error: TransmitError, covariance: Complex
) -> Complex | None:
    """What a transmitter's error becomes in the band of the link that `sight` looks at."""
    victim = sight.link
    if error.spread == "antennas":
        if paths.by_antenna is None:
            return None
        per_chain = paths.by_antenna.shape[-1] // covariance.shape[-1]
        powers_mw = np.repeat(powers_of(covariance), per_chain, axis=-1) / per_chain
        return victim.band_share * sight.through(Paths(paths.by_antenna, paths.delays_s), powers_mw)
    if not error.passes_taps and paths.untapped is not None:
        paths = Paths(paths.untapped, paths.delays_s)
    if error.spread == "carrier":
        return sight.tone(paths, covariance, sender.sender.offset_hz - victim.sender.offset_hz)
    share = {
        "white": victim.band_share,
        "regrowth": _regrowth_share(sender, victim),
        "mirror": float(sender is victim or victim.band_share == 1),
    }[error.spread]
    return share * sight.through(paths, covariance) if share else None


def _wanted_terms(sight: QuickSight, wanted: Paths, sent: TransmitErrors, response: Complex) -> Iterator[Term]:
    link, signal = sight.link, response @ sent.precoder[:, None]
    for error in sent.errors:
        if (received := _received_error(sight, link, wanted, error, error.covariance)) is not None:
            yield Term(error.cause, received, with_signal=True)
    if image_ratio := link.receiver.receive.image_ratio:
        # The grid of frequencies is close to symmetric, so its reverse is the mirror image.
        mirrored = signal[:, ::-1].conj()
        image: Complex = image_ratio * _covariance(mirrored)
        without: dict[str, Complex] = {}
        if link.sender.offset_hz == link.receiver.offset_hz:
            # While the two carriers keep their phase, the two mixers' images add as amplitudes.
            gain = link.sender.transmit.iq_mixer.image_gain * link.receiver.receive.iq_mixer.image_gain.conjugate()
            crossed = gain * response @ sent.precoder[:, None].conj() @ hermitian(mirrored)
            together = image + crossed + hermitian(crossed)
            image, without = (image, {"phase_noise": together}) if link.has_phase_noise else (together, without)
        yield Term("iq_imbalance", image, without, with_signal=True)
    if link.clock_slip_s:
        # A single carrier's estimate is right at the frame's start. Otherwise the slip counts from the middle.
        mean_square_s2 = link.clock_slip_s**2 / (3 if link.modem.estimates and not link.band.multicarrier else 12)
        yield Term("clock_offset", mean_square_s2 * sight.timing_sensitivity() * _covariance(signal), with_signal=True)
    if (echoes := sight.lost_echoes(_covariance(sent.precoder))) is not None:
        cause = "echoes_beyond_prefix" if link.band.multicarrier else "intersymbol_interference"
        yield Term(cause, echoes, with_signal=True)


def _linear(sight: QuickSight, interferer: Interferer, paths: Paths, precoder: Complex) -> Complex | None:
    if sight.link.band_share == 1:
        return sight.through(paths, _covariance(precoder))
    offset_hz = interferer.link.sender.offset_hz - sight.link.sender.offset_hz
    return sight.from_other_band(paths, _covariance(precoder), interferer.link, offset_hz)


def _with_equal_gains(sent: TransmitErrors) -> Complex:
    """The precoder if all chains had their mean gain, so that its nulls held."""
    ideal = sent.ideal_precoder
    return np.vdot(ideal, sent.precoder) / (np.vdot(ideal, ideal) + 1e-300) * ideal


def _linear_si_term(sight: QuickSight, si: Interferer) -> Term | None:
    """SI that no digital canceller meets. Chains that compress unequally break the precoder's nulls, and are blamed."""
    sent = si.sent
    if (whole := _linear(sight, si, si.paths, sent.precoder)) is None:
        return None
    left, without = 0 * whole, {}
    if si.change is not None and (moved := _linear(sight, si, si.change, sent.precoder)) is not None:
        left = left + moved
    if sent.gain_cause is not None and sight.explains:
        even = _with_equal_gains(sent)
        intended, strayed = (_linear(sight, si, si.paths, each) for each in (even, sent.precoder - even))
        assert intended is not None
        left, without[sent.gain_cause] = left + strayed, intended
    return Term("residual_si", whole, without | {"residual_si": left})


def _si_phase_terms(sight: QuickSight, si: Interferer) -> Iterator[Term]:
    """Phase noise turns all that the digital canceller has learnt: the signal, and the distortion that taps miss."""
    link, delays_s = sight.link, si.paths.delays_s
    phases = link.receiver.si_phase_covariance(delays_s, link.band.bandwidth_hz / 2, si.age_s)
    share = 1.0 if link.band_share == 1 else sight.phase_noise_share(si.link)
    correlation = share * link.band.correlation(delays_s, delays_s) * phases
    yield Term("phase_noise", si.paths.through(correlation, _covariance(si.sent.precoder)))
    for error in si.sent.errors:
        if error.spread == "regrowth" and not error.passes_taps and si.paths.untapped is not None:
            turned = Paths(si.paths.untapped, delays_s).through(correlation, error.covariance)
            yield Term("phase_noise", turned, {error.cause: 0 * turned})


def _si_terms(sight: QuickSight, si: Interferer, at_lna: Complex) -> Iterator[Term]:
    link, radio = sight.link, sight.link.receiver
    digital, shares_band = radio.digital, link.band_share == 1
    for error in si.sent.errors:
        left = error.covariance if error.spread == "mirror" and not digital.removes_images else error.uncancelled
        if left is None or (si.silent and error.spread in ("regrowth", "mirror")):
            continue
        if (received := _received_error(sight, si.link, si.paths, error, left)) is not None:
            yield Term(error.cause, received)
    if radio.tap_noise_ratio and si.paths.tap_powers is not None:
        noise_mw = np.sum(si.paths.tap_powers * powers_of(_covariance(si.sent.ideal_precoder))[:, None], axis=-1)
        yield Term("tap_noise", link.band_share * radio.tap_noise_ratio * diagonal(noise_mw)[:, None])
    if si.silent:
        return
    if radio.phase_spectrum is not None and (digital.order or not shares_band):
        yield from _si_phase_terms(sight, si)
    if shares_band and radio.receive.image_ratio and not digital.removes_images:
        yield Term("iq_imbalance", radio.receive.image_ratio * at_lna.conj())
    if not digital.order:
        if (term := _linear_si_term(sight, si)) is not None:
            yield term
    elif si.change is not None and (moved := _linear(sight, si, si.change, si.sent.precoder)) is not None:
        yield Term("ageing", moved)


def _other_senders_terms(sight: QuickSight, other: Interferer) -> Iterator[Term]:
    parts = [] if other.silent else [_linear(sight, other, other.paths, other.sent.precoder)]
    for error in other.sent.errors:
        if not (other.silent and error.spread in ("regrowth", "mirror")):
            parts.append(_received_error(sight, other.link, other.paths, error, error.covariance))
    yield from (Term("inter_node_interference", part) for part in parts if part is not None)


def receiver_terms(
    link: LinkModel, input_mw: Real, inputs_without: dict[str, Real], modelled_mw: Real | None, passed: Real | float
) -> list[Term]:
    """The RX chains' own errors.

    `inputs_without` holds the weaker input that each removal of interference leaves. The digital canceller removes the
    distortion that an input of `modelled_mw` would have alone. The share `passed` of the input reaches the ADC.
    """
    receive, band = link.receiver.receive, link.band
    modelled = {} if modelled_mw is None else receive.errors(modelled_mw, band, passed, link.adc_error_gain)
    inputs_mw = np.array([input_mw, *inputs_without.values()])
    terms = []
    for cause, powers_mw in receive.errors(inputs_mw, band, passed, link.adc_error_gain).items():
        if modelled and cause != "quantisation":
            powers_mw = np.maximum(powers_mw - modelled[cause], 0)
        own, *relieved = diagonal(link.band_share * powers_mw)[:, :, None]
        terms.append(Term(cause, own, dict(zip(inputs_without, relieved))))
    return terms


def _jitter_term(sight: QuickSight, senders: list[Interferer]) -> Term:
    """Jitter turns the slope of all that reaches the ADC into white noise."""
    link, band, slopes = sight.link, sight.link.band, np.zeros(1)
    for each in (each for each in senders if not each.silent):
        delays_s, step_s, covariance = each.paths.delays_s, 0.05 / band.bandwidth_hz, _covariance(each.sent.precoder)
        early, middle, late = (band.correlation(delays_s + shift_s, delays_s) for shift_s in (-step_s, 0, step_s))
        curvature = (2 * middle - early - late) / (2 - 2 * band.correlation(np.array(step_s), np.array(0.0)))
        slopes = slopes + link.filter_passes(each.link, 2) * powers_of(each.paths.through(curvature, covariance))
    noise_mw = (2 * np.pi * link.receiver.receive.adc.jitter_s) ** 2 * np.maximum(slopes, 0) / band.oversampling
    return Term("jitter", link.band_share * link.adc_error_gain * diagonal(noise_mw))


def _errors_at_lna_mw(sight: QuickSight, si: Interferer) -> dict[str, Real]:
    """The PAs' and DACs' errors escape the precoder's nulls, and perhaps the taps, so they may be most of the input."""
    powers_mw: dict[str, Real] = {}
    for error in si.sent.errors:
        if error.cause in ("pa_distortion", "tx_noise") and not si.silent:
            gains = si.paths.gains if error.passes_taps or si.paths.untapped is None else si.paths.untapped
            its_mw = powers_of(sight.mean_through(Paths(gains, si.paths.delays_s), error.covariance))[:, 0]
            powers_mw[error.cause] = powers_mw.get(error.cause, 0.0) + its_mw
    return powers_mw


def link_budget(
    sight: QuickSight,
    wanted: Paths,
    sent: TransmitErrors,
    interferers: list[Interferer],
    training: TrainingNoise | None = None,
) -> Budget:
    """`training` replaces the usual figure for the digital canceller's training noise."""
    link, radio = sight.link, sight.link.receiver
    signal = (response := sight.wanted_response()) @ sent.precoder[:, None]
    arriving = over_band(_covariance(signal))
    terms = list(_wanted_terms(sight, wanted, sent, response))
    input_mw, added_mw = powers_of(arriving)[:, 0] + radio.noise_mw * link.band.oversampling, {}
    modelled_mw, filters = None, radio.receive.adc.filter_order is not None
    adc_mw = input_mw * link.filter_passes(link) if filters else input_mw
    for each in interferers:
        at_lna = sight.mean_through(each.paths, _covariance(each.sent.precoder) * (not each.silent))
        input_mw = input_mw + (its_mw := powers_of(at_lna)[:, 0])
        adc_mw = adc_mw + its_mw * link.filter_passes(each.link) if filters else input_mw
        if each.own:
            modelled_mw = its_mw + 1e-30 if radio.digital.models_receiver else None
            terms += (term._replace(rides_on_si=True) for term in _si_terms(sight, each, at_lna))
        else:
            terms += _other_senders_terms(sight, each)
        # With a digital canceller the cure for clipping is range, and not less SI.
        if sight.explains and not (each.own and radio.digital.order) and link.band_share == 1:
            added_mw["residual_si" if each.own else "inter_node_interference"] = its_mw
        errors_mw = _errors_at_lna_mw(sight, each) if sight.explains and each.own else {}
        for cause, error_mw in errors_mw.items():
            input_mw = input_mw + error_mw
            adc_mw = adc_mw + error_mw * link.filter_passes(each.link) if filters else input_mw
            added_mw[cause] = error_mw
        if (blamed := each.sent.gain_cause) and blamed in errors_mw:
            even = sight.mean_through(each.paths, _covariance(_with_equal_gains(each.sent)))
            added_mw[blamed] = added_mw[blamed] + np.maximum(its_mw - powers_of(even)[:, 0], 0)
    floor_mw = radio.noise_mw * link.band.oversampling
    terms += receiver_terms(
        link,
        input_mw,
        {name: np.maximum(input_mw - mw, floor_mw) for name, mw in added_mw.items()},
        modelled_mw,
        adc_mw / input_mw if filters else 1.0,
    )
    if radio.receive.adc.jitter_s:
        terms.append(_jitter_term(sight, [Interferer(link, wanted, sent, own=False), *interferers]))
    thermal = link.band_share * radio.noise_mw * identity(signal.shape[2])[None, None]
    # A trace of noise stays, so that a receiver without any still has a finite SINR.
    trace = 1e-12 * thermal
    terms.append(
        Term("thermal_noise", thermal if radio.adds_noise or not sight.explains else trace, {"thermal_noise": trace})
    )
    # A canceller's wrong weights do no harm while they have nothing to act on.
    cancels = radio.digital.order and any(each.own and not each.silent for each in interferers)
    return Budget(signal, terms, input_mw, (training or radio.digital.training) if cancels else TrainingNoise(0.0, 0.0))
