"""Topologies: which nodes, links and channels a scenario has, and what results call them.

This is the one place that knows node k from node q, or the downlink from the uplink.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

from linksim.channel.antennas import AntennaArray
from linksim.channel.array_geometry import node_arrays
from linksim.channel.node_pair import NodePair
from linksim.scenario.model import Scenario


@dataclass(frozen=True)
class NodeLayout:
    """A node's name and antennas. A node that `has_analog_beams` has analog beams, and runs the design method."""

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
    """Tells the random streams of two routes with one table apart."""

    @property
    def pair(self) -> NodePair:
        """Its sender and its receiver."""
        return NodePair(self.sender, self.receiver)


@dataclass(frozen=True)
class LinkLayout:
    """Data that is sent along a route. `name` labels its results, and `table` holds its streams and its power."""

    name: str
    table: str
    route: RouteLayout
    packets_per_s: float
    is_uplink: bool = False
    """An uplink has the middle sub-band, power control and repetitions."""
    users: int = 1
    """A cell has so many such links, each with its own node at the far end."""
    subcarriers: range | None = None
    """Those that it keeps to in every slot, counted from the band's lower edge; or None for all that a slot offers."""

    @property
    def user(self) -> str:
        """The name of the node at its far end."""
        return self.route.sender if self.is_uplink else self.route.receiver


@dataclass(frozen=True)
class Topology:
    """The nodes of a scenario, the links between them, and the routes that interfere. The first node is under study."""

    nodes: tuple[NodeLayout, ...]
    links: tuple[LinkLayout, ...]
    interference: tuple[RouteLayout, ...] = ()
    listeners: tuple[str, ...] = ()
    """The nodes that receive no link, and listen to their own echoes."""

    @property
    def node_under_study(self) -> NodeLayout:
        """The node that scripted events befall, and from whose carrier the others' are offset."""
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
        return self.listeners[0] if self.listeners else self.link_under_study.route.receiver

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

    def most_streams(self, link: LinkLayout) -> int:
        """The most streams that the chains of a link's two nodes allow."""
        return min(self.node(link.route.sender).tx_array.chains, self.node(link.route.receiver).rx_array.chains)

    def has_transmitter(self, name: str) -> bool:
        """Whether the node with this name sends a link."""
        return any(link.route.sender == name for link in self.links)

    def has_receiver(self, name: str) -> bool:
        """Whether the node with this name receives a link, or listens to its echoes."""
        return name in self.listeners or any(link.route.receiver == name for link in self.links)


def _terminal(name: str, antennas: int) -> NodeLayout:
    return NodeLayout(name, AntennaArray(antennas), AntennaArray(antennas), has_analog_beams=False)


def _uplink_allocation(scenario: Scenario) -> range | None:
    """The middle of the band: as wide as `uplink.subcarriers`, or as the sub-band if repetitions span that."""
    duplex = scenario.duplex
    has_sub_bands = "X" in duplex.pattern if duplex.pattern else duplex.mode == "sub-band"
    repeats_on_sub_band = scenario.uplink.repetitions > 1 and has_sub_bands
    count = scenario.uplink.subcarriers or (duplex.ul_subcarriers if repeats_on_sub_band else 0)
    if not count or scenario.waveform.type != "ofdm":
        return None
    first = (scenario.sized_waveform.subcarriers - count) // 2
    return range(first, first + count)


def _links(scenario: Scenario, ul_sender: str) -> tuple[LinkLayout, LinkLayout]:
    traffic = scenario.traffic
    ul_packets_per_s = traffic.packets_per_s if traffic.ul_packets_per_s is None else traffic.ul_packets_per_s
    ul_route = RouteLayout("ul_channel", ul_sender, "k", inbound=True)
    return (
        LinkLayout("dl", "downlink", RouteLayout("dl_channel", "k", "q"), traffic.packets_per_s),
        LinkLayout("ul", "uplink", ul_route, ul_packets_per_s, True, subcarriers=_uplink_allocation(scenario)),
    )


def _base_station(scenario: Scenario) -> Topology:
    """Full-duplex node k sends to node q while it receives from node m."""
    nodes = (
        NodeLayout("k", *node_arrays(scenario.array), has_analog_beams=True),
        _terminal("q", scenario.downlink.antennas),
    )
    downlink, uplink = _links(scenario, "m")
    interference = [RouteLayout("si_channel", "k", "k")]
    if not scenario.uplink.enabled and scenario.targets:
        return Topology(nodes, (downlink,), tuple(interference), listeners=("k",))
    if not scenario.uplink.enabled:
        return Topology(nodes, (downlink,))
    if "inter_node_channel" in scenario.channels:
        interference.append(RouteLayout("inter_node_channel", "m", "q"))
    return Topology((*nodes, _terminal("m", scenario.uplink.antennas)), (downlink, uplink), tuple(interference))


def _two_way(scenario: Scenario) -> Topology:
    """Nodes k and q are both full duplex, and send to each other."""
    nodes = tuple(NodeLayout(name, *node_arrays(scenario.array), has_analog_beams=True) for name in "kq")
    own_signals = RouteLayout("si_channel", "k", "k"), RouteLayout("si_channel", "q", "q", stream=" of q")
    return Topology(nodes, _links(scenario, "q"), own_signals)


def _cell(scenario: Scenario) -> Topology:
    """Each slot of a cell is the base station's link, with the users whom it serves as the terminals."""
    pair = _base_station(scenario)
    return replace(pair, links=tuple(replace(link, users=scenario.cell.users(link.name)) for link in pair.links))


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
