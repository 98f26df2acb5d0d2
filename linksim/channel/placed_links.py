"""Draws of the channel between two placed nodes: a model's fading, turned towards the other node, and a direct ray."""

import math

import numpy as np

from linksim.arrays import Complex, Real
from linksim.channel import tr38901
from linksim.channel.antennas import AntennaArray
from linksim.channel.links import draw_rays, fixed_paths, has_rays, tapped_channel
from linksim.channel.pair_delays import TrueDelays
from linksim.channel.path_loss import ENVIRONMENTS
from linksim.channel.paths import Channel
from linksim.channel.placement import LargeScale, Placement
from linksim.channel.scattering import Rays, ray_channel
from linksim.channel.settings import LinkChannelSettings
from linksim.dsp.units import from_db


def _direct_rays(placement: Placement, gains: Complex, delays_s: Real, doppler_hz: float) -> Rays:
    """Rays that all take the direction of the straight way."""
    every = np.ones(len(gains))
    near_angles = np.outer(placement.near.direction_to(placement.far), every)
    far_angles = np.outer(placement.far.direction_to(placement.near), every)
    return Rays(gains, delays_s, doppler_hz * every, near_angles, far_angles)


def _own_direct_share(model: str) -> float:
    """The share of the power that a TDL or CDL table gives to its line of sight."""
    if not model.startswith(("tdl", "cdl")):
        return 0.0
    rows, powers = tr38901.profile(model)
    return float(powers[rows["line_of_sight"] == 1].sum())


def _centred(rays: Rays, model: str) -> Rays:
    """A CDL table's scattered rays, with their angles counted from its line of sight, or else from their mean."""
    has_direct_ray = _own_direct_share(model) > 0

    def centred(angles: Real) -> Real:
        if has_direct_ray:
            return angles[:, 1:] - angles[:, :1]
        return angles - np.angle(np.exp(1j * angles) @ np.abs(rays.gains) ** 2)[:, None]

    scattered = slice(1 if has_direct_ray else 0, None)
    return Rays(
        rays.gains[scattered],
        rays.delays_s[scattered],
        rays.dopplers_hz[scattered],
        centred(rays.near_angles),
        centred(rays.far_angles),
    )


def _scattered(
    generator: np.random.Generator,
    settings: LinkChannelSettings,
    placement: Placement,
    arrays: tuple[AntennaArray, AntennaArray],
    true_delays: TrueDelays | None,
) -> Channel:
    """The model's paths without any line of sight of its own, at unit power. Rays lie around the straight way."""
    model = settings.model
    to_unit_power = (1 - _own_direct_share(model)) ** -0.5
    if not has_rays(model):
        return tapped_channel(generator, settings, *arrays, with_direct_path=False).scaled(to_unit_power)
    rays = draw_rays(generator, settings, planar=arrays[0].rows > 1)
    if model.startswith("cdl"):
        rays = _centred(rays, model)
    turned = rays._replace(
        near_angles=rays.near_angles + np.array(placement.near.direction_to(placement.far))[:, None],
        far_angles=rays.far_angles + np.array(placement.far.direction_to(placement.near))[:, None],
    )
    return ray_channel(turned, *arrays, true_delays).scaled(to_unit_power)


def _direct_share(settings: LinkChannelSettings, placement: Placement) -> float:
    """K / (K + 1), for the K factor that is given, or else the fading model's own, or else the environment's."""
    k_factor_db = placement.settings.k_factor_db
    if k_factor_db is None and (own_share := _own_direct_share(settings.model)):
        return own_share
    if k_factor_db is None:
        k_factor_db = ENVIRONMENTS[placement.model].k_factor_db
    return 1 / (1 + from_db(-k_factor_db))


def draw_placed_link(
    generator: np.random.Generator,
    settings: LinkChannelSettings,
    placement: Placement,
    large_scale: LargeScale,
    arrays: tuple[AntennaArray, AntennaArray],
    true_delays: TrueDelays | None,
) -> Channel:
    """The channel from the near one of the `arrays` to the far one. E|H_ij|^2 is the drawn path gain, if isotropic."""
    if settings.model == "fixed":
        channel = ray_channel(_direct_rays(placement, *fixed_paths(settings), 0.0), *arrays)
    else:
        channel = _scattered(generator, settings, placement, arrays, true_delays)
    if large_scale.line_of_sight and settings.model != "fixed":
        share = _direct_share(settings, placement)
        gain = math.sqrt(share) * np.exp(2j * np.pi * generator.random(1))
        first_s = np.array([min(settings.delays_ns) * 1e-9 if settings.model == "rayleigh" else 0.0])
        ray = _direct_rays(placement, gain, first_s, tr38901.LINE_OF_SIGHT_DOPPLER * settings.doppler_hz)
        direct = ray_channel(ray, *arrays, true_delays if has_rays(settings.model) else None)
        channel = channel.scaled(math.sqrt(1 - share)).plus(direct)
    return channel.scaled(from_db((placement.antenna_gain_db - large_scale.path_loss_db) / 2)).delayed(
        placement.delay_s
    )
