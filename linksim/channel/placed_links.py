"""Rician fading between placed nodes: sqrt(K / (K + 1)) H_LOS + sqrt(1 / (K + 1)) H_NLOS (TR 38.901, 7.5)."""

import math

import numpy as np

from linksim.arrays import Complex, Real
from linksim.channel import tr38901
from linksim.channel.antennas import AntennaArray
from linksim.channel.links import draw_rays, excess_delay_s, fixed_paths, has_rays, tapped_channel
from linksim.channel.measured import Band
from linksim.channel.path_loss import ENVIRONMENTS
from linksim.channel.paths import Channel
from linksim.channel.placement import LargeScale, Placement
from linksim.channel.scattering import Rays, ray_channel, rms_spread
from linksim.channel.settings import LinkChannelSettings
from linksim.dsp.units import from_db

_MAX_LOS_FRACTION = 1 / (1 + from_db(-30.0))
"""Delay scaling stops at a K factor of 30 dB, since a pure LOS channel would need infinite delays."""


def _along_line_of_sight(rays: Rays, placement: Placement) -> Rays:
    """Rays around the azimuth and the elevation 0, rotated so that each end's point towards the other node."""
    return rays._replace(
        near_angles=rays.near_angles + np.array(placement.near.direction_to(placement.far))[:, None],
        far_angles=rays.far_angles + np.array(placement.far.direction_to(placement.near))[:, None],
    )


def _los_rays(placement: Placement, gains: Complex, delays_s: Real, doppler_hz: float) -> Rays:
    """Rays along the line of sight."""
    angles = np.zeros((2, len(gains)))
    return _along_line_of_sight(Rays(gains, delays_s, np.full(len(gains), doppler_hz), angles, angles), placement)


def _table_los_fraction(model: str) -> float:
    """The fraction of the power in a TDL or CDL table's LOS path."""
    if not model.startswith(("tdl", "cdl")):
        return 0.0
    rows, powers = tr38901.profile(model)
    return float(powers[rows["line_of_sight"] == 1].sum())


def _centred(rays: Rays, model: str) -> Rays:
    """A CDL table's NLOS rays, with angles relative to its LOS path, or else to their circular mean."""
    has_los = _table_los_fraction(model) > 0

    def centred(angles: Real) -> Real:
        if has_los:
            return angles[:, 1:] - angles[:, :1]
        return angles - np.angle(np.exp(1j * angles) @ np.abs(rays.gains) ** 2)[:, None]

    scattered = slice(1 if has_los else 0, None)
    return Rays(
        rays.gains[scattered],
        rays.delays_s[scattered],
        rays.dopplers_hz[scattered],
        centred(rays.near_angles),
        centred(rays.far_angles),
    )


def _delay_scale(delays: Real, powers: Real, los_fraction: float) -> float:
    """The factor on NLOS delays that gives an RMS delay spread of 1 with a LOS path at 0 (TR 38.901, 7.7.6)."""
    los_fraction = min(los_fraction, _MAX_LOS_FRACTION)
    scattered = (1 - los_fraction) * powers / powers.sum()
    return 1 / (rms_spread(np.r_[0.0, delays], np.r_[los_fraction, scattered]) or 1.0)


def _rescale_delay_spread(settings: LinkChannelSettings, los_fraction: float) -> LinkChannelSettings:
    """A table's settings, rescaled so that the requested RMS delay spread holds at this LOS fraction."""
    # A table's spread is 1 only at its own K factor.
    if not settings.model.startswith(("tdl", "cdl")) or los_fraction == _table_los_fraction(settings.model):
        return settings
    rows, powers = tr38901.profile(settings.model)
    is_scattered = rows["line_of_sight"] == 0
    scale = _delay_scale(rows["normalised_delay"][is_scattered], powers[is_scattered], los_fraction)
    return settings.model_copy(update={"delay_spread_ns": settings.delay_spread_ns * scale})


def _nlos_rays(
    generator: np.random.Generator, settings: LinkChannelSettings, los_fraction: float, *, planar: bool
) -> Rays:
    """NLOS rays around the azimuth and the elevation 0."""
    rays = draw_rays(generator, settings, planar=planar)
    if settings.model == "clustered":
        scale = _delay_scale(rays.delays_s, np.ones(len(rays.gains)), los_fraction)
        return rays._replace(delays_s=rays.delays_s * scale * settings.delay_spread_ns * 1e-9)
    rays = _centred(rays, settings.model)
    # A table has more power on one side. No side of a street is special, so half of the drops mirror it.
    signs = np.array([[generator.choice([-1, 1])], [1]])
    return rays._replace(near_angles=signs * rays.near_angles, far_angles=signs * rays.far_angles)


def _nlos_channel(
    generator: np.random.Generator,
    settings: LinkChannelSettings,
    placement: Placement,
    los_fraction: float,
    arrays: tuple[AntennaArray, AntennaArray],
    true_delays: Band | None,
) -> Channel:
    """The model's NLOS paths, rotated towards the other node, with the power 1 / (K + 1)."""
    settings = _rescale_delay_spread(settings, los_fraction)
    amplitude = math.sqrt((1 - los_fraction) / (1 - _table_los_fraction(settings.model)))
    if not has_rays(settings.model):
        return tapped_channel(generator, settings, *arrays, with_direct_path=False).scaled(amplitude)
    rays = _nlos_rays(generator, settings, los_fraction, planar=arrays[0].rows > 1)
    return ray_channel(_along_line_of_sight(rays, placement), *arrays, true_delays).scaled(amplitude)


def _los_fraction(settings: LinkChannelSettings, placement: Placement) -> float:
    """K / (K + 1), for the K factor that is given, or else the fading model's own, or else the environment's."""
    k_factor_db = placement.settings.k_factor_db
    if k_factor_db is None and (table_fraction := _table_los_fraction(settings.model)):
        return table_fraction
    if k_factor_db is None:
        k_factor_db = ENVIRONMENTS[placement.model].k_factor_db
    return 1 / (1 + from_db(-k_factor_db))


def placed_excess_delay_s(settings: LinkChannelSettings, placement: Placement) -> float:
    """The maximum excess delay over all draws, LOS or NLOS."""
    is_always_nlos = placement.model != "free-space" and placement.settings.line_of_sight == "never"
    fraction = 0.0 if is_always_nlos else _los_fraction(settings, placement)
    if settings.model == "clustered":
        # With a LOS fraction s, the variance of the delays falls by at most 1 - s.
        return excess_delay_s(settings) / math.sqrt(1 - min(fraction, _MAX_LOS_FRACTION))
    return max(excess_delay_s(_rescale_delay_spread(settings, each)) for each in (0.0, fraction))


def draw_placed_link(
    generator: np.random.Generator,
    settings: LinkChannelSettings,
    placement: Placement,
    large_scale: LargeScale,
    arrays: tuple[AntennaArray, AntennaArray],
    true_delays: Band | None,
) -> Channel:
    """The channel from the near one of the `arrays` to the far one. E|H_ij|^2 is the drawn path gain, if isotropic."""
    fraction = _los_fraction(settings, placement) if large_scale.line_of_sight else 0.0
    if settings.model == "fixed":
        channel = ray_channel(_los_rays(placement, *fixed_paths(settings), 0.0), *arrays)
    else:
        channel = _nlos_channel(generator, settings, placement, fraction, arrays, true_delays)
    if large_scale.line_of_sight and settings.model != "fixed":
        gain = math.sqrt(fraction) * np.exp(2j * np.pi * generator.random(1))
        first_s = np.array([min(settings.delays_ns) * 1e-9 if settings.model == "rayleigh" else 0.0])
        ray = _los_rays(placement, gain, first_s, tr38901.LINE_OF_SIGHT_DOPPLER * settings.doppler_hz)
        direct = ray_channel(ray, *arrays, true_delays if has_rays(settings.model) else None)
        channel = channel.plus(direct)
    amplitude = from_db((placement.antenna_gain_db - large_scale.path_loss_db) / 2)
    return channel.scaled(amplitude).delayed(placement.delay_s)
