"""Noise that is added between a sender's chains and a receiver's: by the PA at each antenna, and by canceller taps."""

from dataclasses import replace

import numpy as np

from linksim.arrays import Real, Samples
from linksim.dsp.noise import add_noise
from linksim.plan.channel_realisation import ChannelPart

_NEGLIGIBLE_SHARE = 0.003
"""Sources that together make less than this share of the receiver's own noise are left out."""


def white_sources(powers_mw: Real, key: int, first: int, count: int) -> Samples:
    """Independent white noises with these powers, from the sample `first` on."""
    samples = np.zeros((len(powers_mw), count), complex)
    add_noise(samples, powers_mw, key, first)
    return samples


def _may_matter(part: ChannelPart, noise_mw: Real, floor_mw: float) -> bool:
    return bool(np.sum(np.abs(part.channel.gains) ** 2 * noise_mw) > _NEGLIGIBLE_SHARE * floor_mw)


def equivalent_sources(
    parts: list[ChannelPart], noise_mw: Real, floor_mw: float, sample_rate_hz: float
) -> list[ChannelPart]:
    """A truncated SVD: channels from a few white sources of 1 mW, which give a receiver the noise of all antennas.

    `parts` lead from each TX antenna, whose noise is `noise_mw`, to the RX chains. White sources stay white when they
    are mixed by a unitary matrix, and the singular vectors leave all but a few mixtures too weak to matter. If all
    are, there is no channel.
    """
    parts = [parts[0], *(part for part in parts[1:] if _may_matter(part, noise_mw, floor_mw))]
    channels = [part.channel for part in parts]
    gains = np.concatenate([channel.gains for channel in channels]) * np.sqrt(noise_mw)
    delays = np.concatenate([channel.delays_s for channel in channels]) * sample_rate_hz
    # Paths that move apart, or appear at different times, cannot be counted on to cancel.
    kinds = np.concatenate([channel.rates_per_s + number * 1e300 for number, channel in enumerate(channels)])
    modes = []
    for alike in (kinds == kind for kind in np.unique(kinds)):
        values, vectors = np.linalg.eigh(np.sinc(delays[alike, None] - delays[alike]))
        modes.append((vectors * np.sqrt(np.maximum(values, 0))).T @ gains[alike].reshape(len(values), -1))
    _, sizes, mixtures = np.linalg.svd(np.concatenate(modes).reshape(-1, gains.shape[2]), full_matrices=False)
    rank = np.count_nonzero(np.cumsum(sizes[::-1] ** 2) > _NEGLIGIBLE_SHARE * floor_mw)
    if not rank:
        return []
    return [
        ChannelPart(time_s, replace(channel, gains=channel.gains * np.sqrt(noise_mw) @ mixtures[:rank].conj().T))
        for time_s, channel in parts
    ]
