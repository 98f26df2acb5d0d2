"""The TDL and CDL models of 3GPP TR 38.901, 7.7, for single-polarised isotropic antennas.

The CSV files beside this one hold the numbers of tables 7.7.1-1 to 7.7.2-5.
"""

import functools
from importlib import resources
from typing import NamedTuple

import numpy as np

from linksim.arrays import Real
from linksim.channel.paths import Channel
from linksim.channel.scattering import Rays, rayleigh_taps
from linksim.dsp.units import from_db

_HALF_OFFSETS = np.array([0.0447, 0.1413, 0.2492, 0.3715, 0.5129, 0.6797, 0.8844, 1.1481, 1.5195, 2.1551])
RAY_OFFSETS = np.concatenate([_HALF_OFFSETS, -_HALF_OFFSETS])
"""Table 7.5-3: offsets of a cluster's 20 rays, for a spread of one degree."""

LINE_OF_SIGHT_DOPPLER = 0.7  # of the largest shift, 7.7.2
_SCALE_CORRECTIONS = np.geomspace(0.2, 8, 48)[:31]
"""Trial corrections of equation 7.7-5's factor, up to about 2, since the circular spread is not linear in it."""


@functools.cache
def _table(name: str, letter: str) -> np.ndarray:
    with (resources.files(__package__) / f"tr38901_{name}.csv").open() as file:
        rows = np.genfromtxt(file, dtype=None, delimiter=",", names=True, encoding="utf-8")
    return rows[rows["model"] == letter.upper()]


def profile(model: str) -> tuple[np.ndarray, Real]:
    """The table of a model such as "tdl-a", and its power delay profile, normalised to a sum of 1."""
    rows = _table(*model.split("-"))
    powers = from_db(rows["power_db"])
    return rows, powers / powers.sum()


def tapped_delay_line(
    generator: np.random.Generator,
    model: str,
    shape: tuple[int, int],
    delay_spread_s: float,
    doppler_hz: float,
    direct_gain: float = 1.0,
    scattered_gain: float = 1.0,
) -> Channel:
    """One draw of a TDL model (7.7.2), with delays = normalised delays x delay spread (equation 7.7-1).

    Antenna pairs fade independently. A LOS path is broadside to both arrays. The two gains are element gains.
    """
    rows, powers = profile(model)
    direct = rows["line_of_sight"] == 1
    line_of_sight = direct_gain * np.sqrt(powers[direct].sum()) * np.exp(2j * np.pi * generator.random())
    delays_s = rows["normalised_delay"][~direct] * delay_spread_s
    channel = rayleigh_taps(generator, shape, delays_s, scattered_gain**2 * powers[~direct], doppler_hz)
    if not direct.any():
        return channel
    rate = np.array([2j * np.pi * LINE_OF_SIGHT_DOPPLER * doppler_hz])
    return channel.plus(Channel(np.full((1, *shape), line_of_sight), np.zeros(1), rate))


def angular_spread_deg(angles_deg: Real, powers: Real) -> float:
    """The circular angular spread sqrt(-2 ln |sum P exp(j angle) / sum P|) of annex A.1."""
    resultant = abs(np.average(np.exp(1j * np.radians(angles_deg)), weights=powers))
    return float(np.degrees(np.sqrt(-2 * np.log(min(resultant, 1.0)))))


class _AngleScaling(NamedTuple):
    """Candidate scalings of a model's angles about their mean (7.7.5.1)."""

    mean_deg: float
    offsets_deg: Real
    factors: Real
    """Ascending, around that of equation 7.7-5."""
    spreads_deg: Real
    """The widest spread that any factor up to this one gives."""


def _angle_scaling(angles_deg: Real, powers: Real, spread_deg: float) -> _AngleScaling:
    mean_deg = np.degrees(np.angle(powers @ np.exp(1j * np.radians(angles_deg))))
    offsets_deg = (angles_deg - mean_deg + 180) % 360 - 180
    factors = spread_deg / angular_spread_deg(angles_deg, powers) * _SCALE_CORRECTIONS
    spreads_deg = [angular_spread_deg(factor * offsets_deg, powers) for factor in factors]
    return _AngleScaling(mean_deg, offsets_deg, factors, np.maximum.accumulate(spreads_deg))


def _rescaled(angles_deg: Real, powers: Real, spread_deg: float) -> Real:
    """The angles scaled about their mean, by the least factor that gives the spread."""
    scaling = _angle_scaling(angles_deg, powers, spread_deg)
    factor = np.interp(spread_deg, scaling.spreads_deg, scaling.factors)
    return scaling.mean_deg + factor * scaling.offsets_deg


def _rays_of(model: str) -> tuple[np.ndarray, np.ndarray, Real]:
    """Which clusters are NLOS, which of their 20 rays exist, and those rays' powers. A LOS path is one ray."""
    rows, cluster_powers = profile(model)
    scattered = (rows["line_of_sight"] == 0)[:, None]
    has_ray = scattered | (np.arange(len(RAY_OFFSETS)) == 0)
    return scattered, has_ray, np.broadcast_to((cluster_powers / has_ray.sum(axis=1))[:, None], has_ray.shape)[has_ray]


@functools.lru_cache(maxsize=64)
def reachable_spread_deg(model: str, spread_deg: float, *, far: bool) -> float:
    """The widest azimuth spread that scaling towards `spread_deg` reaches before clusters wrap around."""
    end = "a" if far else "d"
    scattered, has_ray, powers = _rays_of(model)
    rows, _ = profile(model)
    cluster_spread_deg = _table("cdl_spreads", model[-1])[0][f"as{end}_deg"]
    offsets_deg = np.where(scattered, cluster_spread_deg * RAY_OFFSETS, 0)
    angles_deg = (rows[f"ao{end}_deg"][:, None] + offsets_deg)[has_ray]
    return float(_angle_scaling(angles_deg, powers, spread_deg).spreads_deg[-1])


def clustered_delay_line(
    generator: np.random.Generator,
    model: str,
    delay_spread_s: float,
    doppler_hz: float,
    azimuth_spreads_deg: tuple[float | None, float | None] = (None, None),
) -> Rays:
    """The rays of one draw of a CDL model (7.7.1): angle = cluster angle + cluster spread x ray offset.

    Node k is the base station, so it has the angles of departure. The far node moves in a random heading.
    """
    rows = profile(model)[0]
    spreads = _table("cdl_spreads", model[-1])[0]
    scattered, has_ray, powers = _rays_of(model)

    def ray_angles_deg(angle: str, spread: str) -> Real:
        offsets = generator.permuted(np.tile(RAY_OFFSETS, (len(rows), 1)), axis=1)
        return (rows[angle][:, None] + np.where(scattered, spreads[spread] * offsets, 0))[has_ray]

    def directions_rad(end: str, spread_deg: float | None) -> Real:
        """Azimuths and elevations. In the tables' names, `end` is d for departure and a for arrival."""
        azimuths_deg = ray_angles_deg(f"ao{end}_deg", f"as{end}_deg")
        if spread_deg is not None:
            azimuths_deg = _rescaled(azimuths_deg, powers, spread_deg)
        zeniths_deg = ray_angles_deg(f"zo{end}_deg", f"zs{end}_deg")
        return np.radians([azimuths_deg, 90 - zeniths_deg])

    near_spread_deg, far_spread_deg = azimuth_spreads_deg
    near = directions_rad("d", near_spread_deg)
    far = directions_rad("a", far_spread_deg)
    gains = np.sqrt(powers) * np.exp(2j * np.pi * generator.random(len(powers)))
    dopplers_hz = doppler_hz * np.cos(far[0] - 2 * np.pi * generator.random()) * np.cos(far[1])
    delays_s = np.broadcast_to(rows["normalised_delay"][:, None] * delay_spread_s, has_ray.shape)[has_ray]
    return Rays(gains, delays_s, dopplers_hz, near, far)
