"""Where a scenario's nodes stand, and what must hold of their positions."""

import itertools
import math

from linksim.channel.path_loss import GROUND_CLUTTER_M, MAX_USER_HEIGHT_M, MIN_DISTANCE_M
from linksim.channel.placement import Placement, Pose
from linksim.scenario.cells import farthest_position_m, reach_key, station_position_m
from linksim.scenario.model import Faults, Scenario
from linksim.scenario.topology import RouteLayout, Topology
from linksim.settings import is_users_own


def poses_of(scenario: Scenario, topology: Topology) -> dict[str, Pose]:
    """Each node's pose. The node under study faces along x, and the others face it."""
    station = topology.node_under_study.name
    poses = {station: Pose(station, station_position_m(scenario), 0.0, is_user=False)}
    for link in topology.links:
        pose = Pose(link.user, farthest_position_m(scenario, link), 0.0, is_user=True)
        poses[link.user] = pose.facing(poses[station])
    return poses


def position_key(scenario: Scenario, topology: Topology, node: str) -> str:
    """The key that decides how far away the node with this name is."""
    keys = {link.user: link.position_key if link.positions_m else reach_key(scenario) for link in topology.links}
    return keys.get(node, f"nodes.{node}.position_m")


def placement_of(scenario: Scenario, topology: Topology, route: RouteLayout) -> Placement | None:
    """A route's geometry, if the positions give its channel. They do not act on a user-supplied channel."""
    table = getattr(scenario, route.table)
    is_users_channel = table.file or is_users_own(table.model)
    if scenario.propagation.model == "none" or route.pair.is_self_interference or is_users_channel:
        return None
    poses = poses_of(scenario, topology)
    near, far = route.near_and_far
    return Placement(scenario.propagation, scenario.carrier_hz, poses[near], poses[far])


def position_faults(scenario: Scenario, topology: Topology) -> Faults:
    """Each position that is missing or impossible."""
    model = scenario.propagation.model
    if model == "none":
        return
    for link in (link for link in topology.links if not link.positions_m):
        yield link.position_key, "propagation.model needs it; give [x, y, z] in metres, such as [50, 0, 1.5]"
        return
    poses = poses_of(scenario, topology).values()
    for pose in poses:
        key = f"nodes.{pose.name}.position_m"
        if model in ("umi", "uma") and pose.position_m[2] <= GROUND_CLUTTER_M:
            yield key, f"{model} needs a height of over {GROUND_CLUTTER_M:g} m; 1.5 is usual"
        if model in ("umi", "uma") and pose.is_user and pose.position_m[2] > MAX_USER_HEIGHT_M:
            cure = 'for a drone in sight of node k, set propagation.model = "free-space"'
            yield key, f"TR 38.901 ends at a user's height of {MAX_USER_HEIGHT_M:g} m; {cure}"
    for first, second in itertools.combinations(poses, 2):
        if (distance_m := math.dist(first.position_m, second.position_m)) < MIN_DISTANCE_M:
            yield (
                f"nodes.{second.name}.position_m",
                f"it is {distance_m:.3g} m from node {first.name}, and the models need {MIN_DISTANCE_M:g} m",
            )
