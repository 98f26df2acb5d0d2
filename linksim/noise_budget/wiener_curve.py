"""What the static non-linearity (the curve) of a Wiener canceller removes of a PA's distortion.

The curve is meant for the receiver. But where one path of one TX chain makes most of the SI, it follows the PA as well.
No formula tells how far, so the canceller is fitted to a short, fixed sample, with its curve and without.
"""

import numpy as np
import scipy

from linksim.arrays import Complex, Real, Samples
from linksim.cancellation.memory_polynomial import Structure
from linksim.cancellation.training_data import TrainingData
from linksim.cancellation.wiener_models import WienerFit
from linksim.dsp.delay import delay_taps
from linksim.dsp.seeds import Draw
from linksim.noise_budget.link_model import LinkModel
from linksim.noise_budget.signal_samples import SentSample, sample_count, symbol_spectra
from linksim.noise_budget.terms import Interferer


def _in_band_mw(link: LinkModel, samples: Samples) -> Real:
    return np.sum(np.abs(symbol_spectra(link, samples)) ** 2, axis=1)


def _through(gains: Complex, taps: Real, spectra: Complex) -> Samples:
    """The TX chains' `spectra` at each RX chain, behind paths with these `gains` and delay `taps`."""
    impulse_responses = np.tensordot(gains, taps, (0, 0))
    count = spectra.shape[1]
    return scipy.fft.ifft([np.sum(scipy.fft.fft(row, count) * spectra, axis=0) for row in impulse_responses])


def _residuals(structure: Structure, codes: Samples, received: Samples) -> tuple[Samples, Samples]:
    """A periodic sample's residual behind the memory polynomial alone, and with a curve after it."""
    # The PA's memory starts empty, so the sample's first outputs are not those of a periodic signal.
    start = structure.history
    data = TrainingData([(codes, received[:, start:])])
    als = WienerFit(structure, np.abs(codes).max(axis=1) + 1e-100, data)
    first = als.first_guess("compression")
    plain, curved = (data.targets - data.outputs_of(model) for model in (first.inner, als.fit(first)))
    return np.pad(plain, ((0, 0), (start, 0))), np.pad(curved, ((0, 0), (start, 0)))


def wiener_residual_share(link: LinkModel, si: Interferer) -> Real:
    """For each RX chain of `link`, the residual distortion with the curve over that with the polynomial alone."""
    structure = link.receiver.digital.structure
    assert structure is not None
    count = sample_count(link, si.paths.gains.shape[2], min_count=4 * structure.history)
    sent = SentSample(si, count, Draw.OWN_SAMPLE, is_noisy=False)
    taps = delay_taps(si.paths.delays_s * link.receiver.receive.sample_rate_hz)
    is_reached = np.isin(np.arange(taps.shape[1]), structure.linear_lags)
    parts = sent.parts(si.paths)
    received, beyond_reach = (
        np.sum([_through(gains, taps * window, spectra) for gains, spectra in parts], axis=0)
        for window in (is_reached, ~is_reached)
    )
    plain_mw, curved_mw = (_in_band_mw(link, rest) for rest in _residuals(structure, sent.codes, received))
    reached_mw = _in_band_mw(link, received)
    reached_share = reached_mw / (reached_mw + _in_band_mw(link, beyond_reach) + 1e-300)
    # The curve does nothing for the distortion on paths beyond the polynomial's taps.
    return 1 - reached_share * np.maximum(1 - curved_mw / (plain_mw + 1e-300), 0)
