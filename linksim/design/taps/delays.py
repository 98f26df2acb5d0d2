"""The taps' fixed delays, chosen once for a radio from the SI that it meets on average."""

import numpy as np

from linksim.arrays import Real
from linksim.channel.paths import Channel
from linksim.dsp.signal_band import SignalBand

_TRIALS_PER_SYMBOL = 40
_MAX_TRIALS = 400


def choose_delays_s(draws: list[Channel], chains: tuple[int, int], taps: int, ridge: float, band: SignalBand) -> Real:
    """Orthogonal least squares: each tap takes the chain pair and delay that remove most SI, for random beams.

    `draws` are SI channels between antennas, and `chains` counts RX and TX chains. `ridge` is what a tap's rounding
    and noise add, against its own output.
    """
    every_s = np.concatenate([draw.delays_s for draw in draws])
    margin_s = 0.25 / band.bandwidth_hz
    count = min(int((np.ptp(every_s) * band.bandwidth_hz + 0.5) * _TRIALS_PER_SYMBOL), _MAX_TRIALS)
    trials_s = np.r_[
        np.unique(every_s)[:_MAX_TRIALS],
        np.linspace(max(every_s.min() - margin_s, 0), every_s.max() + margin_s, count),
    ]
    columns = []
    for draw in draws:
        by_pair = draw.gains.reshape(len(draw.gains), chains[0], -1, chains[1], draw.gains.shape[2] // chains[1])
        by_pair = by_pair.transpose(1, 3, 2, 4, 0).reshape(chains[0] * chains[1], -1, len(draw.gains))
        columns.append(np.linalg.qr(by_pair, mode="r") @ band.correlation(draw.delays_s, trials_s))
    overlaps = np.concatenate(columns, axis=1)
    grams = [band.correlation(trials_s, trials_s)] * len(overlaps)
    chosen = []
    for _ in range(taps):
        removed = np.sum(np.abs(overlaps) ** 2, axis=1) / (np.abs([gram.diagonal() for gram in grams]) + ridge)
        pair, trial = np.unravel_index(np.argmax(removed), removed.shape)
        gram = grams[pair]
        row = gram[trial] / (abs(gram[trial, trial]) + ridge)
        overlaps[pair] -= np.outer(overlaps[pair, :, trial], row)
        grams[pair] = gram - np.outer(gram[trial], row)
        chosen.append(trials_s[trial])
    return np.array(chosen)
