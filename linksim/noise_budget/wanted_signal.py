"""The noise that comes with a link's own signal."""

from collections.abc import Iterator

from linksim.arrays import Complex
from linksim.dsp.matrices import hermitian, outer_product
from linksim.noise_budget.chain_paths import Paths
from linksim.noise_budget.interference import received_error
from linksim.noise_budget.link_model import LinkModel
from linksim.noise_budget.receiver_models import QuickSight
from linksim.noise_budget.terms import Term
from linksim.rf.transmit_chain import TransmitErrors


def _image_term(link: LinkModel, response: Complex, precoder: Complex) -> Term:
    """The image that the receiver's IQ imbalance makes of the wanted signal."""
    # The grid of frequencies is close to symmetric, so its reverse is the mirror image.
    mirrored = (response @ precoder[:, None])[:, ::-1].conj()
    image = link.receiver.receive.image_ratio * outer_product(mirrored)
    if link.sender.offset_hz != link.receiver.offset_hz:
        return Term("iq_imbalance", image, with_signal=True)

    # While the two carriers keep their phase, the two mixers' images add as amplitudes.
    gain = link.sender.transmit.iq_mixer.image_gain * link.receiver.receive.iq_mixer.image_gain.conjugate()
    crossed = gain * response @ precoder[:, None].conj() @ hermitian(mirrored)
    coherent = image + crossed + hermitian(crossed)
    if link.has_phase_noise:
        return Term("iq_imbalance", image, {"phase_noise": coherent}, with_signal=True)
    return Term("iq_imbalance", coherent, with_signal=True)


def _clock_offset_term(sight: QuickSight, signal: Complex) -> Term:
    """A slip that grows evenly to T has the mean square T^2 / 3 about its start, and T^2 / 12 about its middle."""
    link = sight.link
    is_right_at_start = link.modem.estimates and not link.band.multicarrier
    mean_square_s2 = link.clock_slip_s**2 / (3 if is_right_at_start else 12)
    return Term("clock_offset", mean_square_s2 * sight.timing_sensitivity() * outer_product(signal), with_signal=True)


def wanted_signal_terms(sight: QuickSight, wanted: Paths, sent: TransmitErrors, response: Complex) -> Iterator[Term]:
    """The sender's errors, the receiver's IQ image, the sample clocks' slip, and echoes that are not equalised."""
    link = sight.link
    for error in sent.errors:
        if (received := received_error(sight, link, wanted, error, error.covariance)) is not None:
            yield Term(error.cause, received, with_signal=True)
    if link.receiver.receive.image_ratio:
        yield _image_term(link, response, sent.precoder)
    if link.clock_slip_s:
        yield _clock_offset_term(sight, response @ sent.precoder[:, None])
    if (echoes := sight.lost_echoes(outer_product(sent.precoder))) is not None:
        cause = "echoes_beyond_prefix" if link.band.multicarrier else "intersymbol_interference"
        yield Term(cause, echoes, with_signal=True)
