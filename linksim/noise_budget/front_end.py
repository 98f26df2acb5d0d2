"""The noise that a receiver's own front end adds: thermal noise, the LNA's distortion, and the ADC's errors."""

from collections.abc import Iterator

import numpy as np

from linksim.arrays import Complex, Real
from linksim.dsp.bussgang import SEVERE_DB
from linksim.dsp.matrices import diagonal, identity, outer_product, powers_of
from linksim.dsp.units import from_db
from linksim.noise_budget.chain_paths import ChainPaths
from linksim.noise_budget.link_model import LinkModel
from linksim.noise_budget.mmse import over_band
from linksim.noise_budget.receiver_models import WhiteNoiseReceiverModel
from linksim.noise_budget.sampled_front_end import FrontEndSample
from linksim.noise_budget.self_interference import with_equal_gains
from linksim.noise_budget.signal_samples import NOTABLE_SHARE, in_mid_frame
from linksim.noise_budget.terms import Interferer, NoiseTerm


def _errors_at_lna_mw(receiver_model: WhiteNoiseReceiverModel, si: Interferer) -> dict[str, Real]:
    """The PAs' and DACs' errors escape the precoder's nulls, and perhaps the taps, so they may be most of the input."""
    powers_mw: dict[str, Real] = {}
    for error in si.sent.errors:
        if error.cause in ("pa_distortion", "tx_noise") and not si.silent:
            gains = si.paths.gains if error.passes_taps or si.paths.untapped is None else si.paths.untapped
            at_lna = receiver_model.mean_through(ChainPaths(gains, si.paths.delays_s), error.covariance)
            powers_mw[error.cause] = powers_mw.get(error.cause, 0.0) + powers_of(at_lna)[:, 0]
    return powers_mw


class ReceiverInput:
    """The running sum of the powers that drive a receiver's chains, each shaped (candidates, RX chains).

    It begins with the wanted `signal` and the thermal noise.
    """

    def __init__(self, receiver_model: WhiteNoiseReceiverModel, signal: Complex) -> None:
        self._receiver_model = receiver_model
        link = receiver_model.link
        self._has_filter = link.receiver.receive.adc.filter_order is not None
        self._floor_mw = link.receiver.noise_mw * link.band.oversampling
        self.covariance = over_band(outer_product(signal))
        """That of all modulated signals, between the LNAs."""
        self.at_lna_mw = powers_of(self.covariance)[:, 0] + self._floor_mw
        self._at_adc_mw = self.at_lna_mw * self._filter_gain(link.spectrum)
        self._by_cause_mw: dict[str, Real] = {}
        """What the removal of each cause would take away."""
        self.modelled_mw: Real | None = None
        """The SI, if the digital canceller removes the distortion that it would have alone."""

    def _filter_gain(self, spectrum: tuple[Real, Real]) -> float:
        return self._receiver_model.link.spectral_moment_at_adc(spectrum) if self._has_filter else 1.0

    def _add_power(self, power_mw: Real, sender: Interferer) -> None:
        self.at_lna_mw = self.at_lna_mw + power_mw
        self._at_adc_mw = self._at_adc_mw + power_mw * self._filter_gain(sender.spectrum)

    def _leaves_with_its_cause(self, interferer: Interferer) -> bool:
        """A node on another sub-band is no interference. Behind a digital canceller, clipping is for range to cure."""
        link = self._receiver_model.link
        if interferer.cause == "residual_si":
            return link.band_share == 1 and not link.receiver.digital.order
        return link.band_share == 1 or interferer.cause != "inter_node_interference"

    def add(self, interferer: Interferer, at_lna: Complex) -> None:
        """Add an interferer whose covariance between the LNAs is `at_lna`."""
        power_mw = powers_of(at_lna)[:, 0]
        self._add_power(power_mw, interferer)
        if interferer.signal is None:
            self.covariance = self.covariance + at_lna
        is_direct_si = interferer.cause == "residual_si"
        if is_direct_si and self._receiver_model.link.receiver.digital.models_receiver:
            self.modelled_mw = power_mw + 1e-30
        if not self._receiver_model.explains:
            return
        if self._leaves_with_its_cause(interferer):
            self._by_cause_mw[interferer.cause] = self._by_cause_mw.get(interferer.cause, 0.0) + power_mw
        if is_direct_si:
            self._add_transmitter_errors(interferer, power_mw)

    def _add_transmitter_errors(self, si: Interferer, si_mw: Real) -> None:
        errors_mw = _errors_at_lna_mw(self._receiver_model, si)
        for cause, error_mw in errors_mw.items():
            self._add_power(error_mw, si)
            self._by_cause_mw[cause] = error_mw
        if self.modelled_mw is not None:
            # One curve follows both the PA and the LNA. Where it cannot, the PA's own residual is far larger.
            self.modelled_mw = self.modelled_mw + errors_mw.get("pa_distortion", 0.0)
        if (cause_of_gains := si.sent.gain_cause) is not None and cause_of_gains in errors_mw:
            # Unequal gains break the precoder's nulls, and what gets through is their cause's too.
            with_nulls = self._receiver_model.mean_through(si.paths, outer_product(with_equal_gains(si.sent)))
            through_nulls_mw = np.maximum(si_mw - powers_of(with_nulls)[:, 0], 0)
            self._by_cause_mw[cause_of_gains] = errors_mw[cause_of_gains] + through_nulls_mw

    @property
    def distortion_correlation(self) -> Complex:
        """That of the chains' third-order products: |r|^2 r, for Gaussian inputs of correlation r (Reed, 1962)."""
        amplitudes = np.sqrt(self.at_lna_mw)[:, None]
        correlation = self.covariance / (amplitudes[..., :, None] * amplitudes[..., None, :])
        return np.where(identity(amplitudes.shape[-1]), 1, np.abs(correlation) ** 2 * correlation)

    def gaussian_errors_mw(self, input_mw: Real) -> dict[str, Real]:
        """The chains' errors by cause, for a Gaussian input of this power and with the spectrum of this sum."""
        link = self._receiver_model.link
        share_at_adc = self._at_adc_mw / self.at_lna_mw if self._has_filter else 1.0
        return link.receiver.receive.errors(input_mw, link.band, share_at_adc, link.adc_error_gain)

    def at_lna_without_mw(self) -> dict[str, Real]:
        """The weaker input that the removal of each cause would leave."""
        return {
            cause: np.maximum(self.at_lna_mw - power_mw, self._floor_mw)
            for cause, power_mw in self._by_cause_mw.items()
        }


def _scaled(covariance: Complex, power_gains: Real) -> Complex:
    """A covariance behind a power gain in each chain, which is the same at all frequencies."""
    amplitudes = np.sqrt(power_gains)[..., None, :]
    return amplitudes[..., :, None] * covariance * amplitudes[..., None, :]


def _gaussian_terms(
    receiver_model: WhiteNoiseReceiverModel, inputs: ReceiverInput, errors_mw: dict[str, Real], removals: list[str]
) -> Iterator[NoiseTerm]:
    """The errors' covariances for Gaussian inputs. Designs take all chains as independent."""
    link = receiver_model.link
    for cause, powers_mw in errors_mw.items():
        covariances: Complex = diagonal(link.band_share * powers_mw)[:, :, None]
        if cause == "lna_distortion" and receiver_model.explains:
            covariances = _scaled(inputs.distortion_correlation, link.band_share * powers_mw)
        covariance, *relieved = covariances
        yield NoiseTerm(cause, covariance, dict(zip(removals, relieved)))


def _min_over_band(covariances: Complex) -> Complex:
    """The covariance at the quietest frequency, since a tone leaves most subcarriers clear."""
    return covariances[np.argmin(powers_of(covariances).sum(axis=-1))]


def _needs_sample(
    link: LinkModel,
    inputs: ReceiverInput,
    errors_mw: dict[str, Real],
    other_terms: list[NoiseTerm],
    *,
    is_gaussian: bool,
    has_si: bool,
) -> bool:
    """Whether the errors by formula may be far from the true ones, and are large enough for that to matter."""
    input_mw = in_mid_frame(inputs.at_lna_mw)
    lna_mw, clipping_mw, rounding_mw = (
        in_mid_frame(errors_mw[cause][0]) if cause in errors_mw else 0 * input_mw
        for cause in ("lna_distortion", "clipping", "quantisation")
    )
    is_severe = lna_mw + clipping_mw + rounding_mw > from_db(SEVERE_DB) * input_mw
    uncertain_mw = is_severe * (lna_mw + clipping_mw + rounding_mw)
    if not is_gaussian:
        uncertain_mw = uncertain_mw + lna_mw + clipping_mw
    elif has_si and link.receiver.digital.order > 1:
        uncertain_mw = uncertain_mw + lna_mw
    if uncertain_mw.max() < NOTABLE_SHARE * link.receiver.noise_mw:
        return False
    # A combiner can turn from noise that has a direction, so it is the noise that no other chain shows that counts.
    others = sum((_min_over_band(in_mid_frame(term.covariance)) for term in other_terms), np.zeros(1))
    others = others + link.band_share * diagonal(~is_severe * rounding_mw + link.receiver.noise_mw)
    return bool(np.max(link.band_share * uncertain_mw * np.linalg.inv(others).diagonal().real) > NOTABLE_SHARE)


def _chain_powers_mw(covariance: Complex) -> Real:
    """Over the band, shaped (instants, chains). They are never quite zero."""
    return powers_of(covariance).mean(axis=1) + 1e-200


def _sampled_terms(
    sample: FrontEndSample, formulas: list[NoiseTerm], inputs: ReceiverInput, stationary_causes: set[str]
) -> Iterator[NoiseTerm]:
    """The sample is of one instant. The `formulas` tell how its errors change with time, and with a weaker input."""
    covariances = sample.covariances()
    resampled = {cause: sample.covariances(with_stationary=False) for cause in stationary_causes}
    removed_shares = {
        cause: 1 - remaining_mw / inputs.at_lna_mw for cause, remaining_mw in inputs.at_lna_without_mw().items()
    }
    for formula in formulas:
        covariance = covariances[formula.cause]
        formula_mw = in_mid_frame(_chain_powers_mw(formula.covariance))
        scaled = _scaled(covariance, _chain_powers_mw(formula.covariance) / formula_mw)
        # What the sample has beyond the formula goes with the part of the input that is removed.
        formula_share = np.minimum(formula_mw / _chain_powers_mw(covariance), 1.0)
        without = {
            cause: _scaled(covariance, _chain_powers_mw(rest) / formula_mw * formula_share ** removed_shares[cause])
            for cause, rest in formula.without.items()
        }
        without |= {cause: remaining[formula.cause] for cause, remaining in resampled.items()}
        yield NoiseTerm(formula.cause, scaled, without)


def receive_chain_terms(
    receiver_model: WhiteNoiseReceiverModel,
    inputs: ReceiverInput,
    senders: list[Interferer],
    other_terms: list[NoiseTerm],
) -> Iterator[NoiseTerm]:
    """The LNA's distortion and the ADC's clipping and rounding. The first of the `senders` is the wanted one.

    Designs use Bussgang's (1952) model for Gaussian inputs. Predictions sample the real input where that may fail.
    """
    link = receiver_model.link
    weaker_inputs_mw = inputs.at_lna_without_mw()
    removals = list(weaker_inputs_mw)
    errors_mw = inputs.gaussian_errors_mw(np.array([inputs.at_lna_mw, *weaker_inputs_mw.values()]))
    if receiver_model.explains and errors_mw:
        has_si = any(sender.is_si and not sender.silent for sender in senders)
        stationary_causes = {sender.cause for sender in senders if sender.signal}
        is_gaussian = link.band.multicarrier and not stationary_causes
        if _needs_sample(link, inputs, errors_mw, other_terms, is_gaussian=is_gaussian, has_si=has_si):
            sample = FrontEndSample(receiver_model, senders[0], senders[1:])
            formulas = list(_gaussian_terms(receiver_model, inputs, errors_mw, removals))
            return _sampled_terms(sample, formulas, inputs, stationary_causes)
    if inputs.modelled_mw is not None:
        cancelled_mw = inputs.gaussian_errors_mw(inputs.modelled_mw)
        for cause in errors_mw.keys() - {"quantisation"}:
            errors_mw[cause] = np.maximum(errors_mw[cause] - cancelled_mw[cause], 0)
    return _gaussian_terms(receiver_model, inputs, errors_mw, removals)


def distorts_severely(link: LinkModel, chain_terms: list[NoiseTerm], input_mw: Real) -> bool:
    """Whether the `receive_chain_terms` are so large that perfect knowledge must take them from each frame itself."""
    errors_mw = sum(in_mid_frame(_chain_powers_mw(term.covariance)) for term in chain_terms)
    return bool(np.any(errors_mw > from_db(SEVERE_DB) * link.band_share * in_mid_frame(input_mw)))


def _mean_square_frequency_mw_hz2(receiver_model: WhiteNoiseReceiverModel, sender: Interferer) -> Real:
    """The integral of f^2 over the spectrum that a sender brings to each ADC, from its autocorrelation."""
    band = receiver_model.link.band
    delays_s = sender.paths.delays_s
    step_s = 0.05 / band.bandwidth_hz
    early, middle, late = (band.correlation(delays_s + shift_s, delays_s) for shift_s in (-step_s, 0, step_s))
    curvature = (2 * middle - early - late) / (2 - 2 * band.correlation(np.array(step_s), np.array(0.0)))
    powers_mw = powers_of(sender.paths.through(curvature, outer_product(sender.sent.precoder)))
    return receiver_model.link.spectral_moment_at_adc(sender.spectrum, 2) * powers_mw


def jitter_term(receiver_model: WhiteNoiseReceiverModel, senders: list[Interferer]) -> NoiseTerm:
    """Aperture jitter of s seconds RMS turns a tone of power P at f Hz into white noise of power (2 pi f s)^2 P."""
    link = receiver_model.link
    by_sender = (_mean_square_frequency_mw_hz2(receiver_model, sender) for sender in senders if not sender.silent)
    total_mw_hz2 = np.maximum(sum(by_sender, np.zeros(1)), 0)
    noise_mw = (2 * np.pi * link.receiver.receive.adc.jitter_s) ** 2 * total_mw_hz2 / link.band.oversampling
    return NoiseTerm("jitter", link.band_share * link.adc_error_gain * diagonal(noise_mw))


def thermal_noise_term(receiver_model: WhiteNoiseReceiverModel, chains: int) -> NoiseTerm:
    """The noise floor. Its removal leaves a trace, so that a receiver without any noise has a finite SINR."""
    floor = receiver_model.link.floor_mw * identity(chains)[None, None]
    trace = 1e-12 * floor
    is_present = receiver_model.link.receiver.adds_noise or not receiver_model.explains
    return NoiseTerm("thermal_noise", floor if is_present else trace, {"thermal_noise": trace})
