"""A cell's sizes with their defaults filled in, and what must hold of them."""

import math
from typing import NamedTuple

from linksim.channel.path_loss import ENVIRONMENTS, GROUND_CLUTTER_M, MAX_USER_HEIGHT_M, MIN_DISTANCE_M
from linksim.scenario.model import Faults, Scenario
from linksim.scenario.patterns import SLOT_TYPES
from linksim.scenario.topology import NODE_NAMES, LinkLayout, topology_of
from linksim.settings import is_users_own

USER_HEIGHT_M = 1.5
MAX_DESIGNS_PER_USER = 3
"""The pairs that a scheduler designs for each user, unless it needs all."""
MAX_PAIRS_IN_FULL = 1024
"""For the schedulers that need a design for every pair."""
_MIN_CACHED_PAIRS = 64
_LONE_RADIUS_M = 100.0
_RINGS_OF_SITES = {1: 0, 7: 1, 19: 2}


class CellSizes(NamedTuple):
    """The annulus around each site in which users are dropped, and the inter-site distance (ISD)."""

    inner_m: float
    outer_m: float
    site_distance_m: float
    is_hexagon: bool
    """The users keep to the hexagon that the outer circle encloses."""


def cell_sizes(scenario: Scenario) -> CellSizes:
    """The sizes that the scenario gives, or else those of its environment."""
    cell = scenario.cell
    environment = ENVIRONMENTS[scenario.propagation.model]
    site_distance_m = cell.site_distance_m or environment.site_distance_m
    inner_m = environment.nearest_user_m if cell.min_distance_m is None else cell.min_distance_m
    is_hexagon = cell.radius_m is None and cell.sites > 1
    outer_m = site_distance_m / math.sqrt(3) if is_hexagon else cell.radius_m or _LONE_RADIUS_M
    return CellSizes(inner_m, outer_m, site_distance_m, is_hexagon)


def station_position_m(scenario: Scenario) -> tuple[float, ...]:
    """Where the node under study stands."""
    default_m = (0.0, 0.0, ENVIRONMENTS[scenario.propagation.model].station_height_m)
    return scenario.place_of(NODE_NAMES[0]).position_m or default_m


def farthest_position_m(scenario: Scenario, link: LinkLayout) -> tuple[float, ...]:
    """The position of a link's farthest user, given or drawn. It stands for all of them while a study is checked."""
    station_m = station_position_m(scenario)
    if link.positions_m:
        return max(link.positions_m, key=lambda position_m: math.dist(position_m, station_m))
    sizes = cell_sizes(scenario)
    # With luck in the shadowing, node k is the strongest for a user beyond the outermost site.
    reach_m = sizes.outer_m + sizes.site_distance_m * _RINGS_OF_SITES[scenario.cell.sites]
    return station_m[0] + link.side * reach_m, station_m[1], USER_HEIGHT_M


def reach_key(scenario: Scenario) -> str:
    """The key that adds most to the distance of the farthest user that may be drawn."""
    sizes = cell_sizes(scenario)
    lengths_m = {
        "cell.site_distance_m": sizes.site_distance_m * _RINGS_OF_SITES[scenario.cell.sites],
        "cell.radius_m": 0.0 if sizes.is_hexagon else sizes.outer_m,
        f"nodes.{NODE_NAMES[0]}.position_m": abs(station_position_m(scenario)[2] - USER_HEIGHT_M),
    }
    return max(lengths_m, key=lengths_m.__getitem__)


def nearest_users_m(scenario: Scenario) -> dict[str, float]:
    """How near to the base station users may be over the ground, by the key that puts them there."""
    station_m = station_position_m(scenario)
    distances_m = {}
    for link in topology_of(scenario).links:
        if link.positions_m:
            distances_m[link.position_key] = min(math.dist(given_m[:2], station_m[:2]) for given_m in link.positions_m)
        else:
            distances_m["cell.min_distance_m"] = cell_sizes(scenario).inner_m
    return distances_m


def uses_every_pair(scenario: Scenario) -> bool:
    """Whether the scheduler may give time to all pairs."""
    return scenario.cell.scheduler == "round-robin" or is_users_own(scenario.cell.scheduler)


def tries_every_pair(scenario: Scenario) -> bool:
    """Whether it needs the rates of all pairs, and not only of those that promise most."""
    return scenario.cell.every_pair or uses_every_pair(scenario)


def user_counts(scenario: Scenario) -> list[int]:
    """The number of users of each link."""
    return [link.users for link in topology_of(scenario).links]


def max_cached_pairs(scenario: Scenario) -> int:
    """How many pairs' channels and networks are held in memory. A proportionally fair schedule never has more."""
    return max(_MIN_CACHED_PAIRS, sum(user_counts(scenario)) + len(SLOT_TYPES))


def _position_faults(scenario: Scenario) -> Faults:
    model = scenario.propagation.model
    station_m = station_position_m(scenario)
    lowest_m, highest_m = (GROUND_CLUTTER_M, MAX_USER_HEIGHT_M) if model in ("umi", "uma") else (-math.inf, math.inf)
    if station_m[2] <= lowest_m:
        yield f"nodes.{NODE_NAMES[0]}.position_m", f"{model} needs a height of over {lowest_m:g} m"
    for link in topology_of(scenario).links:
        key = link.position_key
        for number, position_m in enumerate(link.positions_m):
            if position_m[2] <= lowest_m:
                yield key, f"user {number} needs a height of over {lowest_m:g} m in {model}; 1.5 is usual"
            if position_m[2] > highest_m:
                cure = 'for a drone in sight, set propagation.model = "free-space"'
                yield key, f"user {number} is over {highest_m:g} m high, where TR 38.901 ends; {cure}"
            if math.dist(position_m, station_m) < MIN_DISTANCE_M:
                yield key, f"user {number} is under {MIN_DISTANCE_M:g} m from the base station, where no model holds"


def cell_faults(scenario: Scenario) -> Faults:
    """What keeps a cell from being simulated."""
    if scenario.propagation.model == "none":
        yield "propagation.model", 'a cell takes its channels from its users\' positions; choose a model, such as "umi"'
        return
    for name, table in scenario.channels.items():
        if name != "si_channel" and (table.file or is_users_own(table.model)):
            key = f"{name}.file" if table.file else f"{name}.model"
            yield key, "a channel of your own would be the same for all users of a cell; only the SI can be yours"
    if scenario.ebn0_db is not None:
        yield "ebn0_db", 'the users of a cell have no one Eb/N0; set ebn0_db = "none" and sweep the power'
    sizes = cell_sizes(scenario)
    room_m = sizes.site_distance_m / 2 if sizes.is_hexagon else sizes.outer_m
    if sizes.inner_m > room_m:
        size_key = "cell.site_distance_m" if sizes.is_hexagon else "cell.radius_m"
        yield (
            size_key if scenario.cell.min_distance_m is None else "cell.min_distance_m",
            f"{size_key} lets the cell reach {room_m:g} m, and cell.min_distance_m keeps its users "
            f"{sizes.inner_m:g} m away",
        )
    if tries_every_pair(scenario) and (pairs := math.prod(user_counts(scenario))) > MAX_PAIRS_IN_FULL:
        yield (
            "cell.scheduler" if uses_every_pair(scenario) else "cell.every_pair",
            f"it needs a design for each of the {pairs:,} pairs; the limit is {MAX_PAIRS_IN_FULL:,}",
        )
    yield from _position_faults(scenario)
