"""One drop's users: their positions, their buildings, their path losses to every site, and their serving cells."""

from typing import NamedTuple

import numpy as np

from linksim.arrays import Flags, Integers, Real
from linksim.cell.sites import Sites
from linksim.channel.large_scale import Building, LargeScaleFading, draw_buildings, draw_large_scale
from linksim.channel.path_loss import FLOOR_HEIGHT_M, Span
from linksim.channel.placement import Placement, Pose
from linksim.dsp.seeds import Draw, Seeds
from linksim.dsp.units import from_db, to_db
from linksim.errors import InputError
from linksim.scenario.cells import USER_HEIGHT_M, CellSizes, cell_sizes
from linksim.scenario.model import Scenario
from linksim.scenario.topology import LinkLayout

_FLOORS = (4, 8)
"""The range of a building's floor count (TR 38.901, table 7.2-1)."""
_CANDIDATES_PER_CELL = 8
_MAX_ROUNDS = 200


class Users(NamedTuple):
    """Some users. Every array has one row for each."""

    positions_m: Real
    depths_m: Real
    building_losses_db: Real
    losses_db: Real
    """To each site, with shadowing and walls."""
    line_of_sight: Flags
    coupling_losses_db: Real
    """To each cell: that loss, less the gain of the sector's antenna. Node k's comes first."""

    def taken(self, rows: Integers) -> "Users":
        """The users with these numbers."""
        return Users(*(values[rows] for values in self))

    @property
    def geometry_sir_db(self) -> Real:
        """G_0 / sum_i G_i, of the coupling gains to node k and to other cells (TR 38.901, 7.8.1); NaN without any."""
        interference = from_db(-self.coupling_losses_db[:, 1:]).sum(axis=1)
        return -self.coupling_losses_db[:, 0] - to_db(np.where(interference > 0, interference, np.nan))


def user_name(link: LinkLayout, number: int) -> str:
    """The first user keeps its node's name, and with that the random streams that it has in the three-node link."""
    return f"{link.user} {number}" if number else link.user


def _draw_to_sites(
    generator: np.random.Generator, scenario: Scenario, sites: Sites, positions_m: Real, buildings: Building
) -> LargeScaleFading:
    settings = scenario.propagation
    ground_m = np.linalg.norm(positions_m[:, None, :2] - sites.positions_m[:, :2], axis=2)
    span = Span(ground_m, sites.positions_m[:, 2], positions_m[:, 2:])
    columns = Building(*(np.reshape(values, (-1, 1)) for values in buildings))
    return draw_large_scale(generator, settings, settings.model, scenario.carrier_hz, span, columns)


def _users(sites: Sites, positions_m: Real, buildings: Building, drawn: LargeScaleFading) -> Users:
    coupling_losses_db = (drawn.loss_db[:, :, None] - sites.gains_db(positions_m)).reshape(len(positions_m), -1)
    depths_m, building_losses_db = map(np.asarray, buildings)
    return Users(positions_m, depths_m, building_losses_db, drawn.loss_db, drawn.line_of_sight, coupling_losses_db)


def _offsets_m(generator: np.random.Generator, sizes: CellSizes, count: int) -> Real:
    """Up to `count` positions, uniform over the annulus, or by rejection over its part inside the hexagon."""
    radii_m = np.sqrt(generator.uniform(sizes.inner_m**2, sizes.outer_m**2, count))
    azimuths_rad = generator.uniform(0, 2 * np.pi, count)
    offsets_m = radii_m[:, None] * np.column_stack([np.cos(azimuths_rad), np.sin(azimuths_rad)])
    if not sizes.is_hexagon:
        return offsets_m
    from_nearest_side_rad = (azimuths_rad + np.pi / 6) % (np.pi / 3) - np.pi / 6
    return offsets_m[radii_m * np.cos(from_nearest_side_rad) <= sizes.site_distance_m / 2]


def _candidates(generator: np.random.Generator, scenario: Scenario, sites: Sites) -> Users:
    """Users all over the network. Those indoors are on any floor of their building."""
    offsets_m = _offsets_m(generator, cell_sizes(scenario), _CANDIDATES_PER_CELL * max(sites.cells, 4))
    count = len(offsets_m)
    ground_places_m = offsets_m + sites.positions_m[generator.integers(len(sites.positions_m), size=count), :2]
    buildings = draw_buildings(generator, scenario.propagation, scenario.carrier_hz, (count,))
    floors_below = generator.integers(generator.integers(_FLOORS[0], _FLOORS[1] + 1, count))
    heights_m = USER_HEIGHT_M + FLOOR_HEIGHT_M * floors_below * np.greater(buildings.depth_m, 0)
    positions_m = np.column_stack([ground_places_m, heights_m])
    drawn = _draw_to_sites(generator, scenario, sites, positions_m, buildings)
    return _users(sites, positions_m, buildings, drawn)


def draw_users(generator: np.random.Generator, scenario: Scenario, sites: Sites, wanted: Integers) -> Users:
    """The `wanted` users of each cell in turn. They are dropped uniformly, and attach by the lowest coupling loss."""
    found: list[Users] = []
    cells = np.zeros(0, int)
    for _ in range(_MAX_ROUNDS):
        candidates = _candidates(generator, scenario, sites)
        serving = np.argmin(candidates.coupling_losses_db, axis=1)
        is_needed = (np.bincount(cells, minlength=sites.cells) < wanted)[serving]
        found.append(candidates.taken(np.flatnonzero(is_needed)))
        cells = np.r_[cells, serving[is_needed]]
        if np.all(np.bincount(cells, minlength=sites.cells) >= wanted):
            rows = [np.flatnonzero(cells == cell)[:count] for cell, count in enumerate(wanted)]
            return Users(*map(np.concatenate, zip(*found))).taken(np.concatenate(rows))
    raise InputError("some cells are the strongest for next to no user; check cell.radius_m and cell.site_distance_m")


def _given_users(scenario: Scenario, sites: Sites, link: LinkLayout, station: Pose, seeds: Seeds) -> Users:
    """Node k serves them, even where another cell is stronger. Their path loss to it is drawn as a single link's."""
    settings = scenario.propagation
    given_m = scenario.cell.positions_m(link.name)
    poses = [Pose(user_name(link, number), place_m, 0.0, is_user=True) for number, place_m in enumerate(given_m)]
    buildings = Building(*np.array([pose.building_in(settings, scenario.carrier_hz, seeds) for pose in poses]).T)
    positions_m = np.array(given_m)
    generator = seeds.generator(Draw.LARGE_SCALE_OF_GIVEN_USERS.format(link.name))
    drawn = _draw_to_sites(generator, scenario, sites, positions_m, buildings)
    for number, pose in enumerate(poses):
        serving = Placement(settings, scenario.carrier_hz, station, pose).draw(seeds)
        drawn.loss_db[number, 0] = serving.path_loss_db
        drawn.line_of_sight[number, 0] = serving.line_of_sight
    return _users(sites, positions_m, buildings, drawn)


def served_users(scenario: Scenario, sites: Sites, link: LinkLayout, station: Pose, seeds: Seeds) -> Users:
    """The users that node k serves on one link."""
    if scenario.cell.positions_m(link.name):
        return _given_users(scenario, sites, link, station, seeds)
    wanted = np.zeros(sites.cells, int)
    wanted[0] = scenario.cell.users(link.name)
    return draw_users(seeds.generator(Draw.USERS.format(link.name)), scenario, sites, wanted)


def neighbours_users(scenario: Scenario, sites: Sites, seeds: Seeds) -> Users:
    """One UL user of each other cell, who stands for whichever of its users has the turn."""
    wanted = np.r_[0, np.ones(sites.cells - 1, int)]
    return draw_users(seeds.generator(Draw.NEIGHBOURS_USERS), scenario, sites, wanted)
