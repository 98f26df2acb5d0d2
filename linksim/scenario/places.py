"""Where a scenario's nodes stand, and what must hold of their positions."""

import itertools
import math
from collections.abc import Iterator

from linksim.channel.path_loss import GROUND_CLUTTER_M, HIGHEST_USER_M, LEAST_DISTANCE_M
from linksim.channel.placement import Placement, Pose
from linksim.scenario.cells import farthest_position_m, reach_key, station_position_m
from linksim.scenario.model import Scenario
from linksim.scenario.topology import RouteLayout, Topology
from linksim.settings import is_users_own


def poses_of(scenario: Scenario, topology: Topology) -> dict[str, Pose]:
    """Each node's pose. The node under study faces along x, and the others face it."""
    station = topology.node_under_study.name
    poses = {station: Pose(station, station_position_m(scenario), 0.0, is_user=False)}
    for link in topology.links:
        position_m = (
            farthest_position_m(scenario, link) if scenario.is_cell else scenario.place_of(link.user).position_m
        )
        assert position_m is not None
        poses[link.user] = Pose(link.user, position_m, 0.0, is_user=True).facing(poses[station])
    return poses


def position_key(scenario: Scenario, topology: Topology, node: str) -> str:
    """The key that decides how far away the node with this name is."""
    link = next((link for link in topology.links if link.user == node), None)
    if not scenario.is_cell or link is None:
        return f"nodes.{node}.position_m"
    if scenario.cell.positions_m(link.name):
        return f"cell.{link.name}_positions_m"
    return reach_key(scenario)


def placement_of(scenario: Scenario, topology: Topology, route: RouteLayout) -> Placement | None:
    """The way that a route takes, if the positions give its channel. One of the user's own is left as it is."""
    table = getattr(scenario, route.table)
    is_users_channel = table.file or is_users_own(table.model)
    if scenario.propagation.model == "none" or route.pair.is_self_interference or is_users_channel:
        return None
    poses = poses_of(scenario, topology)
    near, far = (route.receiver, route.sender) if route.inbound else (route.sender, route.receiver)
    return Placement(scenario.propagation, scenario.carrier_hz, poses[near], poses[far])


def position_faults(scenario: Scenario, topology: Topology) -> Iterator[tuple[str, str]]:
    """Each position that is missing or impossible, as the key to blame and the reason."""
    model = scenario.propagation.model
    if model == "none":
        return
    if missing := [node.name for node in topology.nodes[1:] if scenario.place_of(node.name).position_m is None]:
        yield (
            f"nodes.{missing[0]}.position_m",
            "propagation.model needs it; give [x, y, z] in metres, such as [50, 0, 1.5]",
        )
        return
    poses = poses_of(scenario, topology).values()
    for pose in poses:
        if model in ("umi", "uma") and pose.position_m[2] <= GROUND_CLUTTER_M:
            yield (
                f"nodes.{pose.name}.position_m",
                f"{model} needs a height of over {GROUND_CLUTTER_M:g} m; 1.5 is usual",
            )
        if model in ("umi", "uma") and pose.is_user and pose.position_m[2] > HIGHEST_USER_M:
            yield (
                f"nodes.{pose.name}.position_m",
                f"TR 38.901 ends at a user's height of {HIGHEST_USER_M:g} m; for a drone in sight of node k, set "
                'propagation.model = "free-space"',
            )
    for first, second in itertools.combinations(poses, 2):
        if (distance_m := math.dist(first.position_m, second.position_m)) < LEAST_DISTANCE_M:
            yield (
                f"nodes.{second.name}.position_m",
                f"it is {distance_m:.3g} m from node {first.name}, and the models need {LEAST_DISTANCE_M:g} m",
            )
