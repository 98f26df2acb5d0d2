"""Noise that is added between a sender's chains and a receiver's: by the PA at each antenna, and by canceller taps."""

from dataclasses import replace

import numpy as np

from linksim.arrays import Real, Samples
from linksim.channel.paths import Channel
from linksim.dsp.noise import add_noise

_NEGLECTED = 0.003
"""Sources that together make less than this share of the receiver's own noise are left out."""


def white_sources(powers_mw: Real, key: int, first: int, count: int) -> Samples:
    """Independent white noises with these powers, from the sample `first` on."""
    samples = np.zeros((len(powers_mw), count), complex)
    add_noise(samples, 1.0, key, first)
    return samples * np.sqrt(powers_mw)[:, None]


def equivalent_sources(parts: list[Channel], noise_mw: Real, floor_mw: float, sample_rate_hz: float) -> list[Channel]:
    """Channels from a few white sources of 1 mW, which give a receiver the same noise as all antennas do.

    `parts` lead from each TX antenna, whose noise is `noise_mw`, to the RX chains. White sources stay white when they
    are mixed by a unitary matrix, and the singular vectors leave all but a few mixtures too weak to matter.
    """
    gains = np.concatenate([part.gains for part in parts]) * np.sqrt(noise_mw)
    delays = np.concatenate([part.delays_s for part in parts]) * sample_rate_hz
    # Paths that move apart, or appear at different times, cannot be counted on to cancel.
    kinds = np.concatenate([part.rates_per_s + number * 1e300 for number, part in enumerate(parts)])
    modes = []
    for alike in (kinds == kind for kind in np.unique(kinds)):
        values, vectors = np.linalg.eigh(np.sinc(delays[alike, None] - delays[alike]))
        modes.append((vectors * np.sqrt(np.maximum(values, 0))).T @ gains[alike].reshape(len(values), -1))
    _, sizes, mixtures = np.linalg.svd(np.concatenate(modes).reshape(-1, gains.shape[2]), full_matrices=False)
    kept = max(1, np.count_nonzero(np.cumsum(sizes[::-1] ** 2) > _NEGLECTED * floor_mw))
    return [replace(part, gains=part.gains * np.sqrt(noise_mw) @ mixtures[:kept].conj().T) for part in parts]
