"""The residual SI behind the analog and the digital canceller, term by term."""

from collections.abc import Iterator

import numpy as np

from linksim.arrays import Complex, Real
from linksim.dsp.matrices import diagonal, outer_product, powers_of
from linksim.noise_budget.canceller_reach import CancellerReach, missed_correlation
from linksim.noise_budget.chain_paths import ChainPaths
from linksim.noise_budget.interference import is_sent, received_error, received_signal
from linksim.noise_budget.receiver_models import WhiteNoiseReceiverModel
from linksim.noise_budget.signal_samples import NOTABLE_SHARE
from linksim.noise_budget.terms import Interferer, NoiseTerm
from linksim.noise_budget.wiener_curve import wiener_residual_share
from linksim.rf.transmit_errors import TransmitErrors


def with_equal_gains(sent: TransmitErrors) -> Complex:
    """The precoder if all chains had their mean gain, so that its nulls held."""
    ideal = sent.ideal_precoder
    return np.vdot(ideal, sent.precoder) / (np.vdot(ideal, ideal) + 1e-300) * ideal


def _behind_wiener_canceller(receiver_model: WhiteNoiseReceiverModel, si: Interferer, distortion: Complex) -> Complex:
    """The PA's `distortion`, less what a Wiener canceller's non-linearity removes. Designs do not count on that."""
    link = receiver_model.link
    if not (link.receiver.digital.models_receiver and receiver_model.explains) or si.cause == "clutter":
        return distortion
    if powers_of(distortion).mean(axis=1).max() < NOTABLE_SHARE * link.floor_mw:
        return distortion
    amplitudes = np.sqrt(wiener_residual_share(link, si))
    return np.outer(amplitudes, amplitudes) * distortion


def transmitter_error_terms(receiver_model: WhiteNoiseReceiverModel, si: Interferer) -> Iterator[NoiseTerm]:
    """The part of each TX error that the digital canceller cannot model, through the SI channel."""
    removes_images = receiver_model.link.receiver.digital.removes_images
    for error in si.sent.errors:
        uncancelled = error.covariance if error.spread == "mirror" and not removes_images else error.uncancelled
        if uncancelled is None or not is_sent(error, si):
            continue
        if (received := received_error(receiver_model, si.link, si.paths, error, uncancelled)) is not None:
            is_distortion = error.cause == "pa_distortion"
            yield NoiseTerm(
                error.cause, _behind_wiener_canceller(receiver_model, si, received) if is_distortion else received
            )


def tap_noise_terms(receiver_model: WhiteNoiseReceiverModel, si: Interferer) -> Iterator[NoiseTerm]:
    """The taps' white noise, which in RX chain r is a fixed ratio of sum_t |w[r, t]|^2 P[t] for TX powers P."""
    ratio = receiver_model.link.receiver.tap_noise_ratio
    if not ratio or si.paths.tap_powers is None:
        return
    chain_powers_mw = powers_of(outer_product(si.sent.ideal_precoder))
    tap_output_mw = np.sum(si.paths.tap_powers * chain_powers_mw[:, None], axis=-1)
    yield NoiseTerm("tap_noise", receiver_model.link.band_share * ratio * diagonal(tap_output_mw)[:, None])


def phase_noise_terms(receiver_model: WhiteNoiseReceiverModel, si: Interferer) -> Iterator[NoiseTerm]:
    """The SI that phase noise rotates out of the cancellers' reach: the signal, and the distortion that taps miss.

    It is the sum over paths p and q of r(p, q) cov(phase_p, phase_q) G_p Q G_q^H, if the phase errors are small.
    """
    link = receiver_model.link
    delays_s = si.paths.delays_s
    phases = link.receiver.si_phase_covariance(delays_s, link.band.bandwidth_hz / 2, si.age_s)
    correlation = link.band_share * link.band.correlation(delays_s, delays_s) * phases
    yield NoiseTerm("phase_noise", si.paths.through(correlation, outer_product(si.sent.precoder)))
    for error in si.sent.errors:
        if error.spread == "regrowth" and not error.passes_taps and si.paths.untapped is not None:
            rotated = ChainPaths(si.paths.untapped, delays_s).through(correlation, error.covariance)
            yield NoiseTerm("phase_noise", rotated).also_due_to(error.cause)


def _moved_si(receiver_model: WhiteNoiseReceiverModel, si: Interferer) -> Complex | None:
    """The SI through the change in its channel since it was cancelled, which no canceller removes."""
    return None if si.change is None else received_signal(receiver_model, si, si.change, si.sent.precoder)


def linear_si_terms(receiver_model: WhiteNoiseReceiverModel, si: Interferer) -> Iterator[NoiseTerm]:
    """The linear SI without a digital canceller. Unequal chain gains fill the precoder's nulls, and are blamed."""
    sent = si.sent
    whole = received_signal(receiver_model, si, si.paths, sent.precoder)
    if whole is None:
        return
    from_other_causes = 0 * whole
    if (moved := _moved_si(receiver_model, si)) is not None:
        from_other_causes = from_other_causes + moved
    without = {}
    if sent.gain_cause is not None and receiver_model.explains:
        even_precoder = with_equal_gains(sent)
        intended = received_signal(receiver_model, si, si.paths, even_precoder)
        assert intended is not None
        without[sent.gain_cause] = intended
        from_other_causes = from_other_causes + received_signal(
            receiver_model, si, si.paths, sent.precoder - even_precoder
        )
    yield NoiseTerm("residual_si", whole, without | {"residual_si": from_other_causes})


def _missed_signal(receiver_model: WhiteNoiseReceiverModel, si: Interferer, missed: Real) -> Complex | None:
    """Paths that are mostly uncancelled keep their spectrum. The residual of the others is taken as white."""
    shares = missed.diagonal()
    if receiver_model.link.band_share != 1:
        return received_signal(receiver_model, si, si.paths.weighted(np.sqrt(shares)), si.sent.precoder)
    is_beyond = shares > 0.5
    sent = outer_product(si.sent.precoder)
    beyond = receiver_model.through(si.paths.weighted(np.sqrt(shares) * is_beyond), sent)
    return beyond + si.paths.through(missed * np.outer(~is_beyond, ~is_beyond), sent)


def out_of_reach_terms(
    receiver_model: WhiteNoiseReceiverModel, si: Interferer, reach: CancellerReach
) -> Iterator[NoiseTerm]:
    """What the digital canceller could model, and misses because it arrives outside the taps of its term."""
    link = receiver_model.link
    linear = missed_correlation(reach.linear_lags, reach.sample_rate_hz, link.band, si.paths.delays_s)
    others = missed_correlation(reach.other_lags, reach.sample_rate_hz, link.band, si.paths.delays_s)
    if linear.any() and (signal := _missed_signal(receiver_model, si, linear)) is not None:
        yield NoiseTerm("residual_si", signal)
    if not others.any():
        return
    removes_images = link.receiver.digital.removes_images
    if removes_images and link.receiver.receive.image_ratio and link.band_share == 1:
        image = si.paths.through(others, outer_product(si.sent.precoder)).conj()
        yield NoiseTerm("iq_imbalance", link.receiver.receive.image_ratio * image)
    for error in si.sent.errors:
        is_mirror = error.spread == "mirror"
        if error.spread in ("carrier", "antennas") or (is_mirror and not removes_images):
            continue
        # The DACs' errors are in their codes, so the linear term removes them.
        missed = linear if error.uncancelled is None and not is_mirror else others
        modelled = error.covariance if error.uncancelled is None else error.covariance - error.uncancelled
        if missed.any() and modelled.any():
            paths = si.paths.weighted(np.sqrt(missed.diagonal()))
            if (received := received_error(receiver_model, si.link, paths, error, modelled)) is not None:
                yield NoiseTerm(error.cause, received)


def as_clutter(term: NoiseTerm) -> NoiseTerm:
    """A term of the SI that came by the surroundings. It goes with them, and its linear part is theirs alone."""
    if term.cause == "residual_si":
        return NoiseTerm("clutter", term.covariance, rides_on_si=True)
    return term.also_due_to("clutter")


def si_terms(receiver_model: WhiteNoiseReceiverModel, si: Interferer, at_lna: Complex) -> Iterator[NoiseTerm]:
    """All that the SI leaves in the receiver's band. `at_lna` is its covariance behind the analog canceller."""
    radio = receiver_model.link.receiver
    cancels_digitally = radio.digital.order > 0
    has_sub_bands = receiver_model.link.band_share != 1
    yield from transmitter_error_terms(receiver_model, si)
    yield from tap_noise_terms(receiver_model, si)
    if si.silent:
        return
    # Phase noise matters only where the signal itself is gone, and it turns some of that back in.
    if radio.phase_spectrum is not None and (cancels_digitally or has_sub_bands):
        yield from phase_noise_terms(receiver_model, si)
    # A widely linear canceller removes the RX mixer's image.
    if radio.receive.image_ratio and not (has_sub_bands or radio.digital.removes_images):
        yield NoiseTerm("iq_imbalance", radio.receive.image_ratio * at_lna.conj())
    if cancels_digitally:
        if (moved := _moved_si(receiver_model, si)) is not None:
            yield NoiseTerm("ageing", moved)
        if radio.digital.reach is not None:
            yield from out_of_reach_terms(receiver_model, si, radio.digital.reach)
    else:
        yield from linear_si_terms(receiver_model, si)
