"""The noise that comes with a link's own signal."""

from collections.abc import Iterator

from linksim.arrays import Complex
from linksim.dsp.matrices import hermitian, outer_product
from linksim.noise_budget.interference import error_terms
from linksim.noise_budget.link_model import LinkModel
from linksim.noise_budget.receiver_models import WhiteNoiseReceiverModel
from linksim.noise_budget.terms import Interferer, NoiseTerm


def _image_term(link: LinkModel, response: Complex, precoder: Complex) -> NoiseTerm:
    """The image that the receiver's IQ imbalance makes of the wanted signal."""
    # The grid of frequencies is close to symmetric, so its reverse is the mirror image.
    mirrored = (response @ precoder[:, None])[:, ::-1].conj()
    image = link.receiver.receive.image_ratio * outer_product(mirrored)
    if link.sender.cfo_hz != link.receiver.cfo_hz:
        return NoiseTerm("iq_imbalance", image)

    # While the two carriers keep their phase, the two mixers' images add as amplitudes.
    gain = link.sender.transmit.iq_mixer.image_gain * link.receiver.receive.iq_mixer.image_gain.conjugate()
    crossed = gain * response @ precoder[:, None].conj() @ hermitian(mirrored)
    coherent = image + crossed + hermitian(crossed)
    if link.has_phase_noise:
        return NoiseTerm("iq_imbalance", image, {"phase_noise": coherent})
    return NoiseTerm("iq_imbalance", coherent)


def _clock_offset_term(receiver_model: WhiteNoiseReceiverModel, signal: Complex) -> NoiseTerm:
    """A linear timing drift of T has the mean square T^2 / 3 about its start, and T^2 / 12 about its middle."""
    link = receiver_model.link
    is_right_at_start = link.modem.estimates and not link.band.multicarrier
    mean_square_s2 = link.clock_slip_s**2 / (3 if is_right_at_start else 12)
    return NoiseTerm("clock_offset", mean_square_s2 * receiver_model.timing_sensitivity() * outer_product(signal))


def wanted_signal_terms(
    receiver_model: WhiteNoiseReceiverModel, wanted: Interferer, response: Complex
) -> Iterator[NoiseTerm]:
    """The sender's errors, the receiver's IQ image, the sampling frequency offset, and unequalised echoes."""
    link = receiver_model.link
    precoder = wanted.sent.precoder
    yield from error_terms(receiver_model, wanted)
    if link.receiver.receive.image_ratio:
        yield _image_term(link, response, precoder)
    if link.clock_slip_s:
        yield _clock_offset_term(receiver_model, response @ precoder[:, None])
    if (echoes := receiver_model.lost_echoes(outer_product(precoder))) is not None:
        cause = "echoes_beyond_prefix" if link.band.multicarrier else "intersymbol_interference"
        yield NoiseTerm(cause, echoes)
