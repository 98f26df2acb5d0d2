"""Topologies: which nodes, links and channels a scenario has, and what results call them.

This is the one place that knows node k from node q, or the downlink from the uplink.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from linksim.channel.antennas import AntennaArray
from linksim.channel.array_geometry import node_arrays
from linksim.channel.node_pair import NodePair
from linksim.dsp.seeds import Draw
from linksim.scenario.model import Scenario


@dataclass(frozen=True)
class NodeLayout:
    """A node's name and antennas. A node that `has_analog_beams` is a hybrid array, and runs the design method."""

    name: str
    tx_array: AntennaArray
    rx_array: AntennaArray
    has_analog_beams: bool


@dataclass(frozen=True)
class RouteLayout:
    """The channel from one node to another, or to itself. `table` is the scenario's table that describes it."""

    table: str
    sender: str
    receiver: str
    inbound: bool = False
    """The receiver, and not the sender, is the channel model's near end."""
    stream: str = ""
    """The purpose that keys its random stream, where its table's name alone would not tell two routes apart."""

    @property
    def pair(self) -> NodePair:
        """Its sender and its receiver."""
        return NodePair(self.sender, self.receiver)

    @property
    def near_and_far(self) -> tuple[str, str]:
        """The nodes at the channel model's two ends. A link's far end is its user."""
        return (self.receiver, self.sender) if self.inbound else (self.sender, self.receiver)


class PowerControl(NamedTuple):
    """Open-loop power control's target level P0 and its path-loss compensation factor (TS 38.213, clause 7.1.1)."""

    p0_dbm: float
    alpha: float


@dataclass(frozen=True)
class LinkLayout:
    """Data that is sent along a route. `name` labels its results, and `table` holds its streams and its power."""

    name: str
    table: str
    route: RouteLayout
    packets_per_s: float
    direction: Literal["D", "U"] = "D"
    """The letter of its TDD slots."""
    constant_psd: bool = False
    power_control: PowerControl | None = None
    repetitions: int = 1
    subcarriers: range | None = None
    """Its allocation in every slot, counted from the band's lower edge; or None for all that a slot offers."""
    sub_band_subcarriers: int = 0
    """How many a slot of sub-band FD offers it."""
    users: int = 1
    """A cell has so many such links, each with its own node at the far end."""
    positions_m: tuple[tuple[float, ...], ...] = ()
    """Those of its users, if `position_key` gives them."""
    position_key: str = ""
    side: int = 1
    """The sign of x at which its farthest drawn user is assumed. Opposite sides bound the delay between users."""

    @property
    def user(self) -> str:
        """The name of the node at its far end."""
        return self.route.near_and_far[1]


@dataclass(frozen=True)
class Topology:
    """The nodes of a scenario, the links between them, and the routes that interfere. The first node is under study."""

    nodes: tuple[NodeLayout, ...]
    links: tuple[LinkLayout, ...]
    interference: tuple[RouteLayout, ...] = ()

    @functools.cached_property
    def listeners(self) -> tuple[str, ...]:
        """The nodes that receive no link, and listen to their own echoes."""
        receivers = {link.route.receiver for link in self.links}
        return tuple(route.receiver for route in self.interference if route.receiver not in receivers)

    @property
    def node_under_study(self) -> NodeLayout:
        """The node on which scripted events act, and from whose carrier the others' are offset."""
        return self.nodes[0]

    @property
    def downlink(self) -> LinkLayout:
        """The link that the node under study sends, which every topology has."""
        return next(link for link in self.links if link.route.sender == self.node_under_study.name)

    @property
    def link_under_study(self) -> LinkLayout:
        """The link whose receiver results describe if they name no link: the UL, or else the one link there is."""
        incoming = (link for link in self.links if link.route.receiver == self.node_under_study.name)
        return next(incoming, self.downlink)

    @property
    def receiver_under_study(self) -> str:
        """The name of the node whose receiver results describe if they name no link."""
        return next(node.name for node in self.nodes if self.has_receiver(node.name))

    @property
    def routes(self) -> tuple[RouteLayout, ...]:
        """The links' routes, and then those that interfere."""
        return (*(link.route for link in self.links), *self.interference)

    @property
    def duplex_nodes(self) -> list[str]:
        """The names of the nodes that both send a link and receive one."""
        receivers = {link.route.receiver for link in self.links}
        return [node.name for node in self.nodes if node.name in receivers and self.has_transmitter(node.name)]

    def copies_of(self, name: str) -> int:
        """How many nodes the one with this name stands for."""
        return max((link.users for link in self.links if link.user == name), default=1)

    def node(self, name: str) -> NodeLayout:
        """The node with this name."""
        return next(node for node in self.nodes if node.name == name)

    def shape(self, route: RouteLayout) -> tuple[int, int]:
        """A channel's RX antennas and its TX antennas."""
        return self.node(route.receiver).rx_array.antennas, self.node(route.sender).tx_array.antennas

    def max_streams(self, link: LinkLayout) -> int:
        """The most streams that the chains of a link's two nodes allow."""
        return min(self.node(link.route.sender).tx_array.chains, self.node(link.route.receiver).rx_array.chains)

    def has_transmitter(self, name: str) -> bool:
        """Whether the node with this name sends a link."""
        return any(link.route.sender == name for link in self.links)

    def has_receiver(self, name: str) -> bool:
        """Whether the node with this name receives a link, or listens to its echoes."""
        return any(route.receiver == name for route in self.routes)


def _terminal(name: str, antennas: int) -> NodeLayout:
    return NodeLayout(name, AntennaArray(antennas), AntennaArray(antennas), has_analog_beams=False)


def _uplink_allocation(scenario: Scenario) -> range | None:
    """The middle of the band: as wide as `uplink.subcarriers`, or as the sub-band if repetitions span that."""
    duplex = scenario.duplex
    repeats_on_sub_band = scenario.uplink.repetitions > 1 and "X" in duplex.slots
    count = scenario.uplink.subcarriers or (duplex.ul_subcarriers if repeats_on_sub_band else 0)
    if not count or scenario.waveform.type != "ofdm":
        return None
    first = (scenario.sized_waveform.subcarriers - count) // 2
    return range(first, first + count)


def _downlink(scenario: Scenario) -> LinkLayout:
    duplex = scenario.duplex
    return LinkLayout(
        "dl",
        "downlink",
        RouteLayout("dl_channel", "k", "q"),
        scenario.traffic.packets_per_s,
        constant_psd=scenario.downlink.constant_psd,
        sub_band_subcarriers=scenario.sized_waveform.subcarriers - duplex.ul_subcarriers - 2 * duplex.guard_subcarriers,
    )


def _uplink(scenario: Scenario, sender: str) -> LinkLayout:
    traffic = scenario.traffic
    uplink = scenario.uplink
    return LinkLayout(
        "ul",
        "uplink",
        RouteLayout("ul_channel", sender, "k", inbound=True),
        traffic.packets_per_s if traffic.ul_packets_per_s is None else traffic.ul_packets_per_s,
        direction="U",
        power_control=None if uplink.p0_dbm is None else PowerControl(uplink.p0_dbm, uplink.alpha),
        repetitions=uplink.repetitions,
        subcarriers=_uplink_allocation(scenario),
        sub_band_subcarriers=scenario.duplex.ul_subcarriers,
        side=-1,
    )


def _with_position(scenario: Scenario, link: LinkLayout) -> LinkLayout:
    position_m = scenario.place_of(link.user).position_m
    return replace(link, positions_m=(position_m,) if position_m else (), position_key=f"nodes.{link.user}.position_m")


def _base_station(scenario: Scenario) -> Topology:
    """Full-duplex node k sends to node q while it receives from node m, as far as their channels are in use."""
    tables = scenario.channel_tables
    possible = _downlink(scenario), _uplink(scenario, "m")
    links = tuple(_with_position(scenario, link) for link in possible if link.route.table in tables)
    terminals = (_terminal(link.user, getattr(scenario, link.table).antennas) for link in links)
    interference = [RouteLayout("si_channel", "k", "k")] if "si_channel" in tables else []
    if "inter_node_channel" in scenario.channels:
        interference.append(RouteLayout("inter_node_channel", "m", "q"))
    station = NodeLayout("k", *node_arrays(scenario.array), has_analog_beams=True)
    return Topology((station, *terminals), links, tuple(interference))


def _two_way(scenario: Scenario) -> Topology:
    """Nodes k and q are both full duplex, and send to each other."""
    nodes = tuple(NodeLayout(name, *node_arrays(scenario.array), has_analog_beams=True) for name in "kq")
    links = tuple(_with_position(scenario, link) for link in (_downlink(scenario), _uplink(scenario, "q")))
    si_of_q = RouteLayout("si_channel", "q", "q", stream=Draw.ROUTE_OF_NODE.format("si_channel", "q"))
    return Topology(nodes, links, (RouteLayout("si_channel", "k", "k"), si_of_q))


def _cell(scenario: Scenario) -> Topology:
    """Each slot of a cell is the base station's link, with the users whom it serves as the terminals."""
    cell = scenario.cell
    pair = _base_station(scenario)
    links = []
    for link in pair.links:
        given = replace(link, positions_m=cell.positions_m(link.name), position_key=f"cell.{link.name}_positions_m")
        links.append(replace(given, users=cell.users(link.name)))
    return replace(pair, links=tuple(links))


_TOPOLOGIES: dict[str, Callable[[Scenario], Topology]] = {
    "base-station": _base_station,
    "two-way": _two_way,
    "cell": _cell,
}
NODE_NAMES = ("k", "q", "m")
"""Of every topology. The first is the node under study."""


def topology_of(scenario: Scenario) -> Topology:
    """The nodes, links and routes that a scenario's keys describe."""
    return _TOPOLOGIES[scenario.topology](scenario)


def streams_of(scenario: Scenario, topology: Topology, link: LinkLayout) -> int:
    """A link's spatial streams: as many as its table gives, or else as its chains allow."""
    return getattr(scenario, link.table).streams or topology.max_streams(link)
