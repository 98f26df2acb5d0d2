"""The two building blocks of every fading model: plane waves, and Rayleigh taps."""

from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Real
from linksim.channel.antennas import AntennaArray
from linksim.channel.measured import Band
from linksim.channel.pair_delays import MAX_LINK_ERROR, chebyshev_delays_s, lagrange_weights
from linksim.channel.paths import Channel
from linksim.dsp.seeds import complex_normal

SINUSOIDS = 16
"""The terms in the sum of sinusoids of one Rayleigh tap with Doppler."""


class Rays(NamedTuple):
    """Plane waves between a near array (node k's) and a far one. Angles are (azimuth, elevation) in radians."""

    gains: Complex
    delays_s: Real
    dopplers_hz: Real
    near_angles: Real
    far_angles: Real


def array_delays_s(near: AntennaArray, far: AntennaArray, true_delays: Band) -> Real:
    """The interpolation nodes for a ray's true time delays across both apertures."""
    span_s = (near.span_wavelengths + far.span_wavelengths) / true_delays.carrier_hz
    return chebyshev_delays_s(0.0, span_s, true_delays.occupied_hz, MAX_LINK_ERROR)


def ray_channel(rays: Rays, near: AntennaArray, far: AntennaArray, true_delays: Band | None = None) -> Channel:
    """H = sum_r g_r a_far(r) a_near(r)^T (TR 38.901, 7.5-22). Rays of one delay and Doppler shift share a path."""
    # As one complex number, a delay and a Doppler shift sort much faster than as a row.
    paths, group = np.unique(rays.delays_s + 1j * rays.dopplers_hz, return_inverse=True)
    rx_response = rays.gains[:, None] * far.near_response(*rays.far_angles)
    tx_response = near.near_response(*rays.near_angles)
    members = [group == path for path in range(len(paths))]
    if true_delays is None:
        gains = np.array([rx_response[member].T @ tx_response[member] for member in members])
        return Channel(gains, paths.real.copy(), 2j * np.pi * paths.imag)
    nodes_s = array_delays_s(near, far, true_delays)
    middle = (near.span_wavelengths + far.span_wavelengths) / 2
    near_differences = near.path_differences(*rays.near_angles)
    far_differences = far.path_differences(*rays.far_angles)
    gains = np.zeros((len(paths), len(nodes_s), far.antennas, near.antennas), complex)
    for total, member in zip(gains, members):
        # These are the delays whose carrier phases are the steering phases above.
        wavelengths = middle - near_differences[member][:, None] - far_differences[member][:, :, None]
        weights = lagrange_weights(nodes_s, wavelengths / true_delays.carrier_hz)
        total += np.einsum("prfn,rf,rn->pfn", weights, rx_response[member], tx_response[member])
    delays_s = (paths.real[:, None] + nodes_s).reshape(-1)
    dopplers_hz = np.repeat(paths.imag, len(nodes_s))
    return Channel(gains.reshape(-1, *gains.shape[2:]), delays_s, 2j * np.pi * dopplers_hz)


def rayleigh_taps(
    generator: np.random.Generator, shape: tuple[int, int], delays_s: Real, powers: Real, doppler_hz: float
) -> Channel:
    """I.i.d. Rayleigh taps with the autocorrelation J0(2 pi f_d t) (Clarke, 1968; Jakes, 1974).

    Each is a sum of sinusoids at f_d cos(angle), with stratified angles. H(0, 0) is drawn first, and the paths are
    conditioned on it. So a sweep over delays or Doppler keeps each drop's narrowband channel, and the paper's design.
    """
    total = complex_normal(generator, shape, powers.sum())
    rates = np.zeros(len(powers), complex)
    if doppler_hz:
        strata = np.arange(SINUSOIDS) + generator.random((len(powers), SINUSOIDS))
        rates = 2j * np.pi * doppler_hz * np.cos(np.pi * strata / SINUSOIDS).reshape(-1)
        delays_s = np.repeat(delays_s, SINUSOIDS)
        powers = np.repeat(powers / SINUSOIDS, SINUSOIDS)
    if len(powers) == 1:
        return Channel(total[None], delays_s, rates)
    gains = np.sqrt(powers)[:, None, None] * complex_normal(generator, (len(powers), *shape))
    gains += (powers / powers.sum())[:, None, None] * (total - gains.sum(axis=0))
    return Channel(gains, delays_s, rates)


def rms_spread(values: Real, powers: Real) -> float:
    """sqrt(sum p (x - mean)^2 / sum p): the RMS spread of `values` x, such as delays, with `powers` p."""
    shares = powers / powers.sum()
    return float(np.sqrt(shares @ (values - shares @ values) ** 2))
