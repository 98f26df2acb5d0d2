"""Two kinds of scattering that every channel model is built from: plane waves, and Rayleigh taps."""

from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Real
from linksim.channel.paths import Channel
from linksim.dsp.seeds import complex_normal

SINUSOIDS = 16
"""Paths that stand for one Rayleigh tap with Doppler."""


class Rays(NamedTuple):
    """Plane waves between a near array (node k's) and a far one. Angles are (azimuth, elevation) in radians."""

    gains: Complex
    delays_s: Real
    dopplers_hz: Real
    near_angles: Real
    far_angles: Real


def ray_channel(rays: Rays, near_steering: Complex, far_steering: Complex) -> Channel:
    """The channel from the near array to the far one. Rays that cannot be told apart in time share a path."""
    paths, group = np.unique(np.column_stack([rays.delays_s, rays.dopplers_hz]), axis=0, return_inverse=True)
    arriving, leaving = rays.gains[:, None] * far_steering, near_steering.conj()
    members = (group.reshape(-1) == path for path in range(len(paths)))
    gains = np.array([arriving[member].T @ leaving[member] for member in members])
    return Channel(gains, paths[:, 0], 2j * np.pi * paths[:, 1])


def rayleigh_taps(
    generator: np.random.Generator, shape: tuple[int, int], delays_s: Real, powers: Real, doppler_hz: float
) -> Channel:
    """Taps with independent Gaussian entries and Jakes' Doppler spectrum.

    The response at the carrier is drawn first and then split among the paths. The statistics are the same, and a
    sweep over delays or Doppler keeps the narrowband channel, and so the paper's design, of each drop.
    """
    total = np.sqrt(powers.sum()) * complex_normal(generator, shape)
    rates = np.zeros(len(powers), complex)
    if doppler_hz:
        arcs = np.arange(SINUSOIDS) + generator.random((len(powers), SINUSOIDS))
        rates = 2j * np.pi * doppler_hz * np.cos(np.pi * arcs / SINUSOIDS).reshape(-1)
        delays_s, powers = np.repeat(delays_s, SINUSOIDS), np.repeat(powers / SINUSOIDS, SINUSOIDS)
    if len(powers) == 1:
        return Channel(total[None], delays_s, rates)
    gains = np.sqrt(powers)[:, None, None] * complex_normal(generator, (len(powers), *shape))
    gains += (powers / powers.sum())[:, None, None] * (total - gains.sum(axis=0))
    return Channel(gains, delays_s, rates)


def rms_spread(values: Real, powers: Real) -> float:
    mean = np.average(values, weights=powers)
    return float(np.sqrt(np.average((values - mean) ** 2, weights=powers)))
