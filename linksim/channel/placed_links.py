"""Draws of the channel between two placed nodes: a model's fading, turned towards the other node, and a direct ray."""

import math

import numpy as np

from linksim.arrays import Complex, Real
from linksim.channel import tr38901
from linksim.channel.antennas import AntennaArray
from linksim.channel.links import draw_rays, excess_delay_s, fixed_paths, has_rays, tapped_channel
from linksim.channel.pair_delays import TrueDelays
from linksim.channel.path_loss import ENVIRONMENTS
from linksim.channel.paths import Channel
from linksim.channel.placement import LargeScale, Placement
from linksim.channel.scattering import Rays, ray_channel, rms_spread
from linksim.channel.settings import LinkChannelSettings
from linksim.dsp.units import from_db

_MAX_SCALED_SHARE = 1 / (1 + from_db(-30.0))
"""Past a K factor of 30 dB the delays stretch no further, or a direct ray alone would need endless ones."""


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


def _delay_scale(delays: Real, powers: Real, direct_share: float) -> float:
    """What brings scattered paths to an RMS delay spread of 1, beside a direct ray at 0 (TR 38.901, clause 7.7.6)."""
    direct_share = min(direct_share, _MAX_SCALED_SHARE)
    scattered = (1 - direct_share) * powers / powers.sum()
    return 1 / (rms_spread(np.r_[0.0, delays], np.r_[direct_share, scattered]) or 1.0)


def _table_delay_scale(model: str, direct_share: float) -> float:
    """The same for a TDL or CDL table, whose own spread is 1 only with its own direct ray."""
    if direct_share == _own_direct_share(model):
        return 1.0
    rows, powers = tr38901.profile(model)
    is_scattered = rows["line_of_sight"] == 0
    return _delay_scale(rows["normalised_delay"][is_scattered], powers[is_scattered], direct_share)


def _with_spread_kept(settings: LinkChannelSettings, direct_share: float) -> LinkChannelSettings:
    """A table's settings, with delays that give the spread which was asked for at this share of the direct ray."""
    if not settings.model.startswith(("tdl", "cdl")):
        return settings
    spread_ns = settings.delay_spread_ns * _table_delay_scale(settings.model, direct_share)
    return settings.model_copy(update={"delay_spread_ns": spread_ns})


def _scattered_rays(
    generator: np.random.Generator, settings: LinkChannelSettings, direct_share: float, *, planar: bool
) -> Rays:
    """Rays around the azimuth and the elevation 0."""
    rays = draw_rays(generator, settings, planar=planar)
    if settings.model == "clustered":
        scale = _delay_scale(rays.delays_s, np.ones(len(rays.gains)), direct_share)
        return rays._replace(delays_s=rays.delays_s * scale * settings.delay_spread_ns * 1e-9)
    rays = _centred(rays, settings.model)
    # A table has more power on one side. No side of a street is special, so half of the drops mirror it.
    signs = np.array([[generator.choice([-1, 1])], [1]])
    return rays._replace(near_angles=signs * rays.near_angles, far_angles=signs * rays.far_angles)


def _scattered(
    generator: np.random.Generator,
    settings: LinkChannelSettings,
    placement: Placement,
    direct_share: float,
    arrays: tuple[AntennaArray, AntennaArray],
    true_delays: TrueDelays | None,
) -> Channel:
    """The model's paths without any line of sight of its own, with the power that the direct ray leaves."""
    settings = _with_spread_kept(settings, direct_share)
    amplitude = math.sqrt((1 - direct_share) / (1 - _own_direct_share(settings.model)))
    if not has_rays(settings.model):
        return tapped_channel(generator, settings, *arrays, with_direct_path=False).scaled(amplitude)
    rays = _scattered_rays(generator, settings, direct_share, planar=arrays[0].rows > 1)
    turned = rays._replace(
        near_angles=rays.near_angles + np.array(placement.near.direction_to(placement.far))[:, None],
        far_angles=rays.far_angles + np.array(placement.far.direction_to(placement.near))[:, None],
    )
    return ray_channel(turned, *arrays, true_delays).scaled(amplitude)


def _direct_share(settings: LinkChannelSettings, placement: Placement) -> float:
    """K / (K + 1), for the K factor that is given, or else the fading model's own, or else the environment's."""
    k_factor_db = placement.settings.k_factor_db
    if k_factor_db is None and (own_share := _own_direct_share(settings.model)):
        return own_share
    if k_factor_db is None:
        k_factor_db = ENVIRONMENTS[placement.model].k_factor_db
    return 1 / (1 + from_db(-k_factor_db))


def placed_excess_delay_s(settings: LinkChannelSettings, placement: Placement) -> float:
    """A bound on the time from the first path to the last, with or without a line of sight."""
    never_in_sight = placement.model != "free-space" and placement.settings.line_of_sight == "never"
    share = 0.0 if never_in_sight else _direct_share(settings, placement)
    if settings.model == "clustered":
        # With a share s in the direct ray, the variance of the delays falls by at most 1 - s.
        return excess_delay_s(settings) / math.sqrt(1 - min(share, _MAX_SCALED_SHARE))
    return max(excess_delay_s(_with_spread_kept(settings, each)) for each in (0.0, share))


def draw_placed_link(
    generator: np.random.Generator,
    settings: LinkChannelSettings,
    placement: Placement,
    large_scale: LargeScale,
    arrays: tuple[AntennaArray, AntennaArray],
    true_delays: TrueDelays | None,
) -> Channel:
    """The channel from the near one of the `arrays` to the far one. E|H_ij|^2 is the drawn path gain, if isotropic."""
    share = _direct_share(settings, placement) if large_scale.line_of_sight else 0.0
    if settings.model == "fixed":
        channel = ray_channel(_direct_rays(placement, *fixed_paths(settings), 0.0), *arrays)
    else:
        channel = _scattered(generator, settings, placement, share, arrays, true_delays)
    if large_scale.line_of_sight and settings.model != "fixed":
        gain = math.sqrt(share) * np.exp(2j * np.pi * generator.random(1))
        first_s = np.array([min(settings.delays_ns) * 1e-9 if settings.model == "rayleigh" else 0.0])
        ray = _direct_rays(placement, gain, first_s, tr38901.LINE_OF_SIGHT_DOPPLER * settings.doppler_hz)
        direct = ray_channel(ray, *arrays, true_delays if has_rays(settings.model) else None)
        channel = channel.plus(direct)
    return channel.scaled(from_db((placement.antenna_gain_db - large_scale.path_loss_db) / 2)).delayed(
        placement.delay_s
    )
