"""A link's predicted rate in full detail, and the rate that it would have without each of its causes of loss.

The receiver designs its MMSE equaliser for the channel and the white noise that it believes in, and then meets the
true ones. The two differ when channels age, and wherever noise is not white.
"""

import numpy as np

from linksim.arrays import Complex, Real
from linksim.dsp.matrices import hermitian, identity, outer_product
from linksim.noise_budget.link_model import LinkModel
from linksim.noise_budget.mmse import mmse_combiners, over_band, relative_errors
from linksim.noise_budget.receiver_models import WhiteNoiseReceiverModel
from linksim.noise_budget.terms import INSTANT_WEIGHTS, NoiseBudget

_CSI_INSTANT = 1
_DATA_INSTANTS = slice(2, None)
_WEAK_STREAM_TAP_SHARE = 0.6
"""A weak stream's estimate drops the taps under the noise. The share that it keeps is fitted to our own runs."""


def _fir_equaliser_weights(taps: int, signal: Complex, noise: Complex) -> Complex:
    """The Wiener-Hopf solution for `taps` taps, as weights over frequency, for `signal` shaped (frequencies, ...)."""
    count, chains = signal.shape[:2]
    frequencies = (np.arange(count) + 0.5) / count - 0.5
    lags = np.arange(taps) - taps // 2
    phases = np.exp(-2j * np.pi * np.outer(lags, frequencies))
    by_difference = np.exp(-2j * np.pi * np.outer(np.arange(1 - taps, taps), frequencies))
    correlations = np.tensordot(by_difference, signal @ hermitian(signal) + noise, 1)
    gram = correlations[lags[:, None] - lags + taps - 1].transpose(0, 2, 1, 3).reshape(taps * chains, -1)
    rows = hermitian(np.linalg.solve(gram, np.tensordot(phases, signal, 1).reshape(taps * chains, -1)))
    return np.einsum("af,sar->fsr", phases, rows.reshape(-1, taps, chains))


def _behind_noisy_combiner(sinr: Real, chains: int, unknowns_per_symbol: Real) -> Real:
    """`sinr`, shaped (removals, frequencies, streams), less what matters only for weak streams on many chains.

    An estimate's error also turns the combiner towards the directions that hold only noise. Each such direction adds
    `unknowns_per_symbol` / SINR to the stream's noise.
    """
    mean_sinr = sinr.mean(axis=1, keepdims=True)
    occupied_directions = np.sum(mean_sinr / (1 + mean_sinr), axis=2, keepdims=True)
    kept_unknowns = _WEAK_STREAM_TAP_SHARE * unknowns_per_symbol[..., None]
    added_noise = (chains - occupied_directions) * kept_unknowns / np.maximum(mean_sinr, 1e-100)
    return sinr / (1 + added_noise)


def _presence_mask(cause: str, removals: list[str | None]) -> Real:
    """A column with 0 where `cause` is the one removed, and 1 elsewhere."""
    return np.array([[0.0 if removed == cause else 1.0] for removed in removals])


def _assumed_and_true_noise(
    link: LinkModel, budget: NoiseBudget, removals: list[str | None], *, quiet_slot: bool
) -> tuple[Complex, Complex]:
    """The white noise that the receiver designs its equaliser for, and the noise that it meets."""
    is_time_varying = len(budget.signal) > 1
    floor = link.floor_mw * identity(budget.signal.shape[2])
    noises = budget.noises(removals)
    true = np.tensordot(INSTANT_WEIGHTS, noises[:, _DATA_INSTANTS], (0, 1)) if is_time_varying else noises[:, 0]
    if link.modem.estimates:
        measured = noises[:, _CSI_INSTANT if is_time_varying else 0]
    elif budget.distorts_severely:
        measured = true
    elif quiet_slot:
        measured = budget.noises(removals, in_quiet_slot=True)[:, 0]
    else:
        return floor + np.zeros((len(removals), 1, 1, 1)), true
    return over_band(measured) + 1e-3 * floor, true


def _estimation_error(link: LinkModel, known: Complex, noise: Complex, removals: list[str | None]) -> Complex:
    """The channel estimate's error is white, and so is what the phase noise in the preamble adds to it."""
    phase_variance = link.preamble_phase * _presence_mask("phase_noise", removals)
    in_preamble = noise + phase_variance[..., None, None] * over_band(outer_product(known))
    share = link.modem.estimation_noise(known.shape[3]) * _presence_mask("estimation", removals)
    return share[..., None, None] * in_preamble


def _spread_by_estimate(link: LinkModel, noise: Complex) -> Complex:
    """An OFDM estimate of T taps spreads a tone's error to a subcarrier d of N away as sinc(T d / N)^2."""
    modem = link.modem
    assert modem.grid is not None
    taps = modem.unknowns_per_symbol * modem.preamble_s * modem.grid.spacing_hz * len(modem.grid.subcarriers)
    places = np.arange(noise.shape[1]) / noise.shape[1]
    kernel = np.sinc(taps * (places[:, None] - places)) ** 2
    spread = kernel / kernel.sum(axis=1, keepdims=True) @ noise.reshape(*noise.shape[:2], -1)
    return spread.reshape(noise.shape)


def _equaliser_weights(
    receiver_model: WhiteNoiseReceiverModel, known: Complex, noise: Complex, removals: list[str | None]
) -> Complex:
    weights = mmse_combiners(known, noise)[0]
    for number, removed in enumerate(removals):
        if receiver_model.equaliser_taps and removed != "intersymbol_interference":
            weights[number] = _fir_equaliser_weights(receiver_model.equaliser_taps, known[0], noise[number])
    return weights


def _with_phase_error(link: LinkModel, sinr: Real, removals: list[str | None]) -> Real:
    """The pilots' noise costs something only while there is an estimate or phase noise that needs them."""
    needs_pilots = np.zeros((len(removals), 1))
    if link.modem.estimates:
        needs_pilots = _presence_mask("estimation", removals)
    if link.has_phase_noise:
        needs_pilots = np.maximum(needs_pilots, _presence_mask("phase_noise", removals))
    return behind_phase_tracker(
        link, sinr, link.untracked_phase * _presence_mask("phase_noise", removals), needs_pilots
    )


def predicted_sinrs(
    receiver_model: WhiteNoiseReceiverModel, budget: NoiseBudget, removals: list[str | None], *, quiet_slot: bool
) -> Real:
    """The SINRs behind a linear MMSE equaliser, shaped (removals, frequencies, streams).

    Each of the `removals` is a cause to leave out, or None. `quiet_slot` says that the interference was measured. If
    the signal changes with time, its instants are the quiet slot, that of the receiver's CSI, and the `FRAME_INSTANTS`.
    """
    link = receiver_model.link
    modem = link.modem
    chains, streams = budget.signal.shape[2:]
    signals = budget.signal
    known = signals
    time_shares = np.ones(1)
    if len(budget.signal) > 1:
        known = budget.signal[None, _CSI_INSTANT]
        signals = budget.signal[_DATA_INSTANTS]
        time_shares = INSTANT_WEIGHTS

    assumed_noise, true_noise = _assumed_and_true_noise(link, budget, removals, quiet_slot=quiet_slot)
    if modem.estimates:
        error = _estimation_error(link, known, assumed_noise, removals)
        assumed_noise = assumed_noise + error
        if receiver_model.meets_tones:
            error = _estimation_error(link, known, _spread_by_estimate(link, true_noise), removals)
        true_noise = true_noise + error

    weights = _equaliser_weights(receiver_model, known, assumed_noise, removals)
    errors = relative_errors(
        weights,
        signals,
        true_noise,
        time_shares,
        multicarrier=link.band.multicarrier,
        tracks_phase=bool(modem.trackers),
    )
    if receiver_model.group > 1:
        errors = errors.reshape(len(errors), -1, receiver_model.group, streams).mean(axis=2)
    sinr = 1 / (errors + modem.pulse_isi * _presence_mask("intersymbol_interference", removals)[..., None])
    if modem.estimates:
        sinr = _behind_noisy_combiner(sinr, chains, modem.unknowns_per_symbol * _presence_mask("estimation", removals))
    return _with_phase_error(link, sinr, removals) if modem.trackers else sinr


def behind_phase_tracker(link: LinkModel, sinr: Real, untracked: Real, noisy_pilots: Real | float = 1.0) -> Real:
    """`sinr`, shaped (candidates, frequencies, streams), after the best tracker's phase error.

    `untracked` holds the variance that each tracker misses. `noisy_pilots` is 0 to leave the pilots' noise out. A
    Gaussian phase error of variance v leaves SINR exp(-v) / (1 + SINR (1 - exp(-v))).
    """
    if not link.modem.trackers:
        return sinr
    pilots = np.array([count for _, count in link.modem.trackers])
    pilot_sinr = sinr.mean(axis=1).sum(axis=-1)
    variance = np.min(untracked + noisy_pilots / (1 + 2 * pilots * pilot_sinr[:, None]), axis=-1)[:, None, None]
    return sinr * np.exp(-variance) / (1 - sinr * np.expm1(-variance))
