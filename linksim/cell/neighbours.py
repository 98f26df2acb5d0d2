"""Inter-cell interference: from the other cells' base stations and users, at node k and at each of its DL users."""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from linksim.arrays import Flags, Real
from linksim.cell.population import Users, neighbours_users
from linksim.cell.sites import Sites
from linksim.channel.antennas import directions_rad
from linksim.channel.large_scale import (
    Building,
    buildings_between_users,
    draw_large_scale,
    draw_site_to_site,
    model_between_users,
)
from linksim.channel.outside_signals import OutsideSource
from linksim.channel.path_loss import ENVIRONMENTS, Span
from linksim.channel.placement import Pose
from linksim.dsp.seeds import Draw, Seeds
from linksim.dsp.units import from_db
from linksim.plan.link_powers import controlled_power_mw
from linksim.plan.point_plan import Plan
from linksim.scenario.cells import cell_sizes
from linksim.scenario.patterns import Mode, in_mode
from linksim.scenario.topology import LinkLayout


class _PathGains(NamedTuple):
    """The large-scale gains, with the antennas' patterns, from many senders to one antenna of a node."""

    senders_m: Real
    gains_db: Real
    line_of_sight: Flags


class Neighbours:
    """The other cells in one drop. They are fully loaded, and follow our cell's duplex scheme in step with it.

    Their base stations' beams go from user to user, so that on average each sends with its sector's pattern.
    """

    def __init__(self, plan: Plan, sites: Sites, station: Pose, seeds: Seeds) -> None:
        self._plan = plan
        self._scenario = plan.scenario
        self._sites = sites
        self._station = station
        self._seeds = seeds
        self._site_numbers = np.arange(1, sites.cells) // len(sites.bearings_rad)

    @functools.cached_property
    def users(self) -> Users:
        """The UL user who is sending in each of them."""
        return neighbours_users(self._scenario, self._sites, self._seeds)

    def _stations_at_user(self, users: Users, number: int) -> _PathGains:
        line_of_sight = users.line_of_sight[number, self._site_numbers]
        positions_m = self._sites.positions_m[self._site_numbers]
        return _PathGains(positions_m, -users.coupling_losses_db[number, 1:], line_of_sight)

    def _users_at_user(self, users: Users, number: int) -> _PathGains:
        others = self.users
        settings = self._scenario.propagation
        position_m = users.positions_m[number]
        heights_m = others.positions_m[:, 2], position_m[2]
        span = Span(
            np.linalg.norm(others.positions_m[:, :2] - position_m[:2], axis=1),
            np.maximum(*heights_m),
            np.minimum(*heights_m),
        )
        own_building = Building(users.depths_m[number], users.building_losses_db[number])
        their_buildings = Building(others.depths_m, others.building_losses_db)
        buildings = buildings_between_users(own_building, their_buildings, span, self._scenario.carrier_hz)
        generator = self._seeds.generator(Draw.LARGE_SCALE_FROM_NEIGHBOURS.format(number))
        fading = draw_large_scale(
            generator, settings, model_between_users(settings.model), self._scenario.carrier_hz, span, buildings
        )
        return _PathGains(others.positions_m, -fading.loss_db, fading.line_of_sight)

    def _users_at_station(self) -> _PathGains:
        others = self.users
        gains_db = self._sites.own_antenna_gains_db(others.positions_m) - others.losses_db[:, 0]
        return _PathGains(others.positions_m, gains_db, others.line_of_sight[:, 0])

    def _stations_at_station(self) -> _PathGains:
        scenario = self._scenario
        sites = self._sites
        numbers = self._site_numbers
        own_m = sites.positions_m[0]
        span = Span(np.linalg.norm(sites.positions_m - own_m, axis=1), own_m[2], own_m[2])
        generator = self._seeds.generator(Draw.LARGE_SCALE_BETWEEN_SITES)
        site_distance_m = cell_sizes(scenario).site_distance_m
        fading = draw_site_to_site(generator, scenario.propagation, scenario.carrier_hz, span, site_distance_m)
        antennas_db = (
            sites.gains_db(own_m[None]).reshape(-1)[1:] + sites.own_antenna_gains_db(sites.positions_m)[numbers]
        )
        is_on_own_site = numbers == 0
        gains_db = np.where(is_on_own_site, -scenario.cell.sector_isolation_db, antennas_db - fading.loss_db[numbers])
        return _PathGains(sites.positions_m[numbers], gains_db, fading.line_of_sight[numbers] & ~is_on_own_site)

    def _powers_mw(self, link: LinkLayout, mode: Mode) -> Real:
        """What each cell's sender of this link sends."""
        return controlled_power_mw(in_mode(self._scenario, mode), link, self.users.coupling_losses_db.min(axis=1))

    def _direct_shares(self, paths: _PathGains, heard_on: LinkLayout) -> Real:
        """The share K / (K + 1) of each LOS sender's power in its direct ray. Without fading it is all."""
        propagation = self._scenario.propagation
        if self._plan.route_of(heard_on).settings.model == "fixed":
            return np.ones(len(paths.gains_db))
        k_factor_db = propagation.k_factor_db
        if k_factor_db is None:
            k_factor_db = ENVIRONMENTS[propagation.model].k_factor_db
        return paths.line_of_sight / (1 + from_db(-k_factor_db))

    def _heard_at(
        self,
        receiver: str,
        pose: Pose,
        heard_on: LinkLayout,
        mode: Mode,
        paths_from: dict[str, Callable[[], _PathGains]],
    ) -> Iterator[OutsideSource]:
        """Their base stations and their users, by cause. In TDD they send only in the direction of `heard_on`."""
        topology = self._plan.topology
        for sent in (heard_on,) if mode == "half" else topology.links:
            cause = "neighbour_users" if sent.direction == "U" else "neighbour_base_stations"
            paths = paths_from[cause]()
            powers_mw = self._powers_mw(sent, mode) * from_db(paths.gains_db)
            offsets_m = paths.senders_m - pose.position_m
            # The other sectors of node k's own site have no direction.
            direct_shares = self._direct_shares(paths, heard_on) * offsets_m.any(axis=1)
            azimuth_rad, elevation_rad = directions_rad(offsets_m)
            phases = topology.node(receiver).rx_array.steering(azimuth_rad - pose.facing_rad, elevation_rad).T
            rays = phases * np.sqrt(powers_mw * direct_shares)
            yield OutsideSource(cause, receiver, sent.name, rays, float(powers_mw @ (1 - direct_shares)))

    def at_user(self, users: Users, number: int, pose: Pose, mode: Mode) -> list[OutsideSource]:
        """What one of node k's DL users hears of them, while they work in this duplex mode."""
        downlink = self._plan.topology.downlink
        paths_from = {
            "neighbour_base_stations": lambda: self._stations_at_user(users, number),
            "neighbour_users": lambda: self._users_at_user(users, number),
        }
        return list(self._heard_at(downlink.route.receiver, pose, downlink, mode, paths_from))

    def at_station(self, mode: Mode) -> list[OutsideSource]:
        """What node k hears of them, if it has a receiver: for its UL, or for a radar alone."""
        topology = self._plan.topology
        name = topology.node_under_study.name
        if not topology.has_receiver(name):
            return []
        paths_from = {"neighbour_base_stations": self._stations_at_station, "neighbour_users": self._users_at_station}
        return list(self._heard_at(name, self._station, topology.link_under_study, mode, paths_from))
