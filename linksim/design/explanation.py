"""A link's predicted rate in full detail, and the rate that it would have without each of its causes of loss.

The receiver designs its MMSE equaliser for the channel and the white noise that it believes in, and then meets the
true ones. The two differ when channels age, and wherever noise is not white.
"""

import numpy as np

from linksim.arrays import Complex, Real
from linksim.design.budget import INSTANT_WEIGHTS, Budget
from linksim.design.mmse import mmse_combiners, over_band, relative_errors
from linksim.design.prediction import behind_phase_tracker
from linksim.design.sight import QuickSight
from linksim.dsp.power import hermitian, identity
from linksim.rf import receive_chain, transmit_chain

CAUSES = {
    "thermal_noise": "thermal noise",
    "residual_si": "residual SI",
    **receive_chain.CAUSES,
    **transmit_chain.CAUSES,
    "tap_noise": "the taps' noise",
    "coupler_loss": "the loss in the taps' couplers",
    "phase_noise": "phase noise",
    "clock_offset": "the sample clocks' offset",
    "canceller_training": "canceller training noise",
    "ageing": "ageing",
    "inter_node_interference": "inter-node interference",
    "estimation": "channel estimation",
    "echoes_beyond_prefix": "echoes beyond the prefix",
    "intersymbol_interference": "inter-symbol interference",
}
"""Every cause of loss, with its name in a sentence."""

_ALWAYS = np.ones(1)
_KEPT_WHEN_WEAK = 0.6
"""A weak stream's estimate drops the taps under the noise. The share that it keeps is fitted to our own runs."""


def active_causes(seen: QuickSight, budget: Budget) -> list[str]:
    """Those that this link has, but for ageing and the couplers, which each need a budget of their own."""
    link, modem = seen.link, seen.link.modem
    found = {term.cause for term in budget.terms if np.count_nonzero(term.covariance)}
    for term in budget.terms:
        found |= {cause for cause, left in term.without.items() if not np.array_equal(left, term.covariance)}
    found.add("thermal_noise")
    for cause, active in (
        ("canceller_training", budget.training.of_noise),
        ("estimation", modem.estimates),
        ("phase_noise", link.has_phase_noise),
        ("intersymbol_interference", modem.pulse_isi or seen.equaliser_taps),
    ):
        found |= {cause} if active else set()
    return [cause for cause in CAUSES if cause in found and cause != "ageing"]


def _limited_weights(taps: int, signal: Complex, noise: Complex) -> Complex:
    """The MMSE weights over frequency of an equaliser with `taps` taps, for `signal` shaped (frequencies, ...)."""
    count, chains = signal.shape[:2]
    frequencies, lags = (np.arange(count) + 0.5) / count - 0.5, np.arange(taps) - taps // 2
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
    kept_unknowns = _KEPT_WHEN_WEAK * unknowns_per_symbol[..., None]
    added_noise = (chains - occupied_directions) * kept_unknowns / np.maximum(mean_sinr, 1e-100)
    return sinr / (1 + added_noise)


def predicted_sinrs(seen: QuickSight, budget: Budget, removals: list[str | None], *, quiet_slot: bool) -> Real:
    """Shaped (removals, frequencies, streams), for each cause to leave out, or None.

    If the signal changes with time, its instants are the quiet slot, the moment that the receiver knows the channel
    for, and the `FRAME_INSTANTS`. `quiet_slot` says that the interference was measured.
    """
    link, modem, signal = seen.link, seen.link.modem, budget.signal
    changes, (chains, streams) = len(signal) > 1, signal.shape[2:]
    known, signals, shares = (signal[1:2], signal[2:], INSTANT_WEIGHTS) if changes else (signal, signal, _ALWAYS)
    floor, noises = link.band_share * link.receiver.noise_mw * identity(chains), budget.noises(removals)
    true = np.tensordot(INSTANT_WEIGHTS, noises[:, 2:], (0, 1)) if changes else noises[:, 0]
    if modem.estimates or quiet_slot:
        heard = noises[:, int(changes)] if modem.estimates else budget.noises(removals, in_quiet_slot=True)[:, 0]
        believed = over_band(heard) + 1e-3 * floor
    else:
        believed = floor + np.zeros((len(removals), 1, 1, 1))

    def has(cause: str) -> Real:
        return np.array([[float(without != cause)] for without in removals])

    if modem.estimates:
        # The estimate's error is white, and so is what the phase noise in the preamble adds to it.
        arriving = over_band(known @ hermitian(known))
        disturbed = believed + (link.preamble_phase * has("phase_noise"))[..., None, None] * arriving
        error = (modem.estimation_noise(streams) * has("estimation"))[..., None, None] * disturbed
        believed, true = believed + error, true + error
    weights = mmse_combiners(known, believed)[0]
    for number, without in enumerate(removals):
        if seen.equaliser_taps and without != "intersymbol_interference":
            weights[number] = _limited_weights(seen.equaliser_taps, known[0], believed[number])
    errors = relative_errors(
        weights, signals, true, shares, multicarrier=link.band.multicarrier, tracks_phase=bool(modem.trackers)
    )
    if seen.group > 1:
        errors = errors.reshape(len(errors), -1, seen.group, streams).mean(axis=2)
    sinr = 1 / (errors + modem.pulse_isi * has("intersymbol_interference")[..., None])
    if modem.estimates:
        sinr = _behind_noisy_combiner(sinr, chains, modem.unknowns_per_symbol * has("estimation"))
    if not modem.trackers:
        return sinr
    needs_pilots = np.maximum(has("estimation") * modem.estimates, has("phase_noise") * link.has_phase_noise)
    return behind_phase_tracker(link, sinr, link.untracked_phase * has("phase_noise"), needs_pilots)
