"""Two kinds of scattering that every channel model is built from: plane waves, and Rayleigh taps."""

from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Real
from linksim.channel.antennas import AntennaArray
from linksim.channel.pair_delays import LINK_ERROR, TrueDelays, path_weights, shared_delays_s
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


def array_delays_s(near: AntennaArray, far: AntennaArray, true_delays: TrueDelays) -> Real:
    """The shared delays that hold a ray's way across both arrays."""
    span_s = (near.span_wavelengths + far.span_wavelengths) / true_delays.carrier_hz
    return shared_delays_s(0.0, span_s, true_delays.occupied_hz, LINK_ERROR)


def ray_channel(rays: Rays, near: AntennaArray, far: AntennaArray, true_delays: TrueDelays | None = None) -> Channel:
    """The channel from the near array to the far one. Rays with one delay and Doppler shift share a path."""
    # As one complex number, a delay and a Doppler shift are sorted much sooner than as a row.
    paths, group = np.unique(rays.delays_s + 1j * rays.dopplers_hz, return_inverse=True)
    arriving = rays.gains[:, None] * far.near_response(*rays.far_angles)
    leaving = near.near_response(*rays.near_angles)
    members = [group == path for path in range(len(paths))]
    if true_delays is None:
        gains = np.array([arriving[member].T @ leaving[member] for member in members])
        return Channel(gains, paths.real.copy(), 2j * np.pi * paths.imag)
    shared_s = array_delays_s(near, far, true_delays)
    middle = (near.span_wavelengths + far.span_wavelengths) / 2
    near_differences = near.path_differences(*rays.near_angles)
    far_differences = far.path_differences(*rays.far_angles)
    gains = np.zeros((len(paths), len(shared_s), far.antennas, near.antennas), complex)
    for total, member in zip(gains, members):
        # Each delay is the one that turns the carrier by the steering phases above.
        delays_s = (
            middle - near_differences[member][:, None] - far_differences[member][:, :, None]
        ) / true_delays.carrier_hz
        total += np.einsum("prfn,rf,rn->pfn", path_weights(shared_s, delays_s), arriving[member], leaving[member])
    delays_s = (paths.real[:, None] + shared_s).reshape(-1)
    dopplers_hz = np.repeat(paths.imag, len(shared_s))
    return Channel(gains.reshape(-1, *gains.shape[2:]), delays_s, 2j * np.pi * dopplers_hz)


def rayleigh_taps(
    generator: np.random.Generator, shape: tuple[int, int], delays_s: Real, powers: Real, doppler_hz: float
) -> Channel:
    """Taps with independent Gaussian entries and Jakes' Doppler spectrum.

    The response at the carrier is drawn first and then split among the paths. The statistics are the same, and a
    sweep over delays or Doppler keeps the narrowband channel, and so the paper's design, of each drop.
    """
    total = complex_normal(generator, shape, powers.sum())
    rates = np.zeros(len(powers), complex)
    if doppler_hz:
        arcs = np.arange(SINUSOIDS) + generator.random((len(powers), SINUSOIDS))
        rates = 2j * np.pi * doppler_hz * np.cos(np.pi * arcs / SINUSOIDS).reshape(-1)
        delays_s = np.repeat(delays_s, SINUSOIDS)
        powers = np.repeat(powers / SINUSOIDS, SINUSOIDS)
    if len(powers) == 1:
        return Channel(total[None], delays_s, rates)
    gains = np.sqrt(powers)[:, None, None] * complex_normal(generator, (len(powers), *shape))
    gains += (powers / powers.sum())[:, None, None] * (total - gains.sum(axis=0))
    return Channel(gains, delays_s, rates)


def rms_spread(values: Real, powers: Real) -> float:
    """The power-weighted standard deviation of `values`, such as an RMS delay spread."""
    shares = powers / powers.sum()
    return float(np.sqrt(shares @ (values - shares @ values) ** 2))
