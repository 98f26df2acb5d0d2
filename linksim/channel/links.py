"""Small-scale fading between two nodes: the clustered, fixed, Rayleigh, TDL and CDL models."""

import numpy as np

from linksim.arrays import Complex, Real
from linksim.channel import tr38901
from linksim.channel.antennas import AntennaArray
from linksim.channel.measured import Band
from linksim.channel.paths import Channel
from linksim.channel.scattering import SINUSOIDS, Rays, ray_channel, rayleigh_taps, rms_spread
from linksim.channel.settings import LinkChannelSettings
from linksim.dsp.seeds import complex_normal
from linksim.dsp.units import from_db

CLUSTER_ELEVATION_RAD = np.radians(30.0)  # the largest elevation of a cluster, up or down (our model)


def clustered_rays(generator: np.random.Generator, settings: LinkChannelSettings, *, planar: bool) -> Rays:
    """The rays of the clustered (extended Saleh-Valenzuela) model of the paper's links (El Ayach et al., 2014).

    H = sum_cr g_cr a_far a_near^T, with g_cr ~ CN(0, 1 / (clusters rays)). Cluster angles are uniform, and ray offsets
    Laplacian. Cluster delays are uniform, scaled to the RMS delay spread. Only planar arrays get elevations.
    """
    clusters = settings.clusters
    rays = settings.rays
    limits = np.array([np.pi / 2, CLUSTER_ELEVATION_RAD])[:, None, None]
    centres = limits * generator.uniform(-1, 1, (2, 2, clusters, 1))
    offsets = generator.laplace(0, np.radians(settings.ray_spread_deg) / np.sqrt(2), (2, 2, clusters, rays))
    angles = (centres + offsets).reshape(2, 2, -1)
    if not planar:
        angles[:, 1] = 0
    # The distribution is symmetric, so the sign only fixes which channel each seed stands for.
    near = -angles[0]
    far = angles[1]
    gains = complex_normal(generator, (clusters * rays,)) / np.sqrt(clusters * rays)
    delays = generator.random(clusters)
    delays = (delays - delays.min()) / (rms_spread(delays, np.ones(clusters)) or 1.0)
    dopplers_hz = settings.doppler_hz * np.cos(2 * np.pi * generator.random(clusters * rays))
    return Rays(gains, np.repeat(delays, rays) * settings.delay_spread_ns * 1e-9, dopplers_hz, near, far)


def pattern_gains(near: AntennaArray, far: AntennaArray) -> tuple[float, float]:
    """The product of both arrays' element gains, for models without rays: of a LOS path, and of a diffuse one."""
    return near.broadside_gain * far.broadside_gain, near.scattered_gain * far.scattered_gain


def has_rays(model: str) -> bool:
    """Whether a model is geometric: plane waves with angles of departure and arrival."""
    return model.startswith(("clustered", "cdl"))


def draw_rays(generator: np.random.Generator, settings: LinkChannelSettings, *, planar: bool) -> Rays:
    """One draw of a geometric model, at unit power."""
    if settings.model == "clustered":
        return clustered_rays(generator, settings, planar=planar)
    azimuth_spreads = (settings.near_spread_deg, settings.far_spread_deg)
    spread_s = settings.delay_spread_ns * 1e-9
    return tr38901.clustered_delay_line(generator, settings.model, spread_s, settings.doppler_hz, azimuth_spreads)


def _path_powers(settings: LinkChannelSettings) -> Real:
    powers = from_db(np.array(settings.powers_db))
    return powers / powers.sum()


def fixed_paths(settings: LinkChannelSettings) -> tuple[Complex, Real]:
    """The gains of the model `fixed`, at unit power, and their delays in seconds."""
    gains = np.sqrt(_path_powers(settings)) * np.exp(1j * np.radians(settings.phases_deg or 0.0))
    return gains, np.array(settings.delays_ns) * 1e-9


def tapped_channel(
    generator: np.random.Generator,
    settings: LinkChannelSettings,
    near: AntennaArray,
    far: AntennaArray,
    *,
    with_direct_path: bool = True,
) -> Channel:
    """One draw of a tapped-delay-line model, at unit power. A TDL table's LOS path can be left out."""
    shape = (far.antennas, near.antennas)
    direct_gain, scattered_gain = pattern_gains(near, far)
    if settings.model == "fixed":
        gains, delays_s = fixed_paths(settings)
        return Channel.static(direct_gain * gains[:, None, None] * np.ones(shape), delays_s)
    if settings.model == "rayleigh":
        powers = scattered_gain**2 * _path_powers(settings)
        return rayleigh_taps(generator, shape, np.array(settings.delays_ns) * 1e-9, powers, settings.doppler_hz)
    spread_s = settings.delay_spread_ns * 1e-9
    los_gain = direct_gain if with_direct_path else 0.0
    return tr38901.tapped_delay_line(
        generator, settings.model, shape, spread_s, settings.doppler_hz, los_gain, scattered_gain
    )


def draw_link(
    generator: np.random.Generator,
    settings: LinkChannelSettings,
    near: AntennaArray,
    far: AntennaArray,
    true_delays: Band | None = None,
    *,
    inbound: bool = False,
) -> Channel:
    """The channel from `near` to `far`, or its reciprocal if `inbound`. E|H_ij|^2 is the path gain, if isotropic."""
    if has_rays(settings.model):
        channel = ray_channel(draw_rays(generator, settings, planar=near.rows > 1), near, far, true_delays)
    else:
        channel = tapped_channel(generator, settings, near, far)
    channel = channel.scaled(from_db(-settings.path_loss_db / 2)).delayed(settings.delay_ns * 1e-9)
    return channel.reversed() if inbound else channel


def excess_delay_s(settings: LinkChannelSettings) -> float:
    """The maximum excess delay over all draws: a bound on the time from the first path to the last."""
    if settings.model in ("fixed", "rayleigh"):
        return max(settings.delays_ns) * 1e-9
    if settings.model[:3] in ("tdl", "cdl"):
        return float(tr38901.profile(settings.model)[0]["normalised_delay"].max()) * settings.delay_spread_ns * 1e-9
    if settings.model == "clustered":
        # The range of n values is at most sqrt(2n) standard deviations.
        return float(np.sqrt(2 * settings.clusters)) * settings.delay_spread_ns * 1e-9
    return 0.0


def path_count(settings: LinkChannelSettings) -> int:
    """A bound on the paths in a draw."""
    if settings.model == "clustered":
        taps = settings.clusters
        per_tap = settings.rays
    elif settings.model[:3] in ("tdl", "cdl"):
        taps = len(tr38901.profile(settings.model)[0])
        per_tap = len(tr38901.RAY_OFFSETS)
    else:
        taps = len(settings.delays_ns)
        per_tap = SINUSOIDS
    return taps * per_tap if settings.doppler_hz else taps
