"""One steering node's view of the network as a design problem, and its design as part of the network's tuning."""

import functools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex
from linksim.channel.node_pair import NodePair
from linksim.channel.paths import Channel
from linksim.design.channel_state import ChannelState
from linksim.design.objective import Objective
from linksim.design.problem import Channels, Design, DesignProblem
from linksim.design.tuning import NodeTuning, Tuning
from linksim.dsp.units import from_db
from linksim.noise_budget.chain_paths import with_taps
from linksim.plan.link_plan import LinkPlan
from linksim.plan.outside_sources import hardware_model
from linksim.plan.point_plan import Plan


class _Uplink(NamedTuple):
    """What a node's design problem holds of the link that it receives."""

    channel: Channel
    inter_node: Channel | None
    """What that link's sender does to the far end of the DL."""
    clutter: ChannelState | None
    """The echoes that would disturb it."""
    power_mw: float
    streams: int
    noise_mw: float


class NodeView:
    """A node's design problem, with the link that it sends as the DL. This base is that of a node with no UL."""

    designs_alone = True
    """No other node's design changes its problem."""

    def __init__(self, plan: Plan, outgoing: LinkPlan, incoming: LinkPlan) -> None:
        self._plan = plan
        self._node = plan.nodes[outgoing.sender]
        self._outgoing = outgoing
        self._incoming = incoming
        self._hardware = hardware_model(plan, outgoing, incoming)

    def first_guess(self, channel_state: ChannelState, tuning: Tuning, power_mw: float) -> Tuning:
        """The `tuning` with whatever the other nodes need of this one before it has designed."""
        return tuning

    def _uplink(self, channel_state: ChannelState, tuning: Tuning, power_mw: float) -> _Uplink:
        rx_antennas = self._node.layout.rx_array.chains * channel_state.codebooks[self._node.name][1].shape[1]
        return _Uplink(Channel.static(np.zeros((1, rx_antennas, 1))), None, None, power_mw, 1, self._node.noise_mw)

    def _channels(self, channel_state: ChannelState, tuning: Tuning, uplink: _Uplink) -> Channels:
        far_beams = tuning.nodes[self._outgoing.receiver].rx_beams
        downlink = channel_state.channels[self._outgoing.pair].effective_channel(far_beams)
        own = NodePair.self_interference(self._node.name)
        if (si := channel_state.channels.get(own)) is None:
            si = Channel.static(np.zeros((1, uplink.channel.gains.shape[1], downlink.gains.shape[2])))
        clutter = None if uplink.clutter is None else uplink.clutter.channels[own]
        return Channels(
            downlink, uplink.channel, si, uplink.inter_node, *channel_state.codebooks[self._node.name], clutter
        )

    def problem(self, channel_state: ChannelState, tuning: Tuning, powers_mw: dict[str, float]) -> DesignProblem:
        """The node's design problem, with the other nodes as `tuning` has them."""
        scenario = self._plan.scenario
        node = self._node
        uplink = self._uplink(channel_state, tuning, powers_mw[self._incoming.sender])
        channels = functools.partial(self._channels, channel_state, tuning, uplink)
        return DesignProblem(
            channel_state.cached(("view", node.name), channels) if self.designs_alone else channels(),
            powers_mw[node.name],
            uplink.power_mw,
            uplink.noise_mw,
            from_db(scenario.design.si_limit_dbm),
            self._outgoing.streams,
            uplink.streams,
            node.canceller,
            scenario.carrier_hz,
            self._hardware,
            scenario.design.beams == "free" and max(map(len, channel_state.codebooks[node.name])) > 1,
            node.phase_shifter_bits,
            chooses_ul_power=self.designs_alone,
        )

    def same_traffic_objective(self, alone_bps_hz: dict[str, float]) -> Objective:
        """R_dl / C_dl + R_ul / C_ul as this node sees it, from each link's rate C with all of the time."""
        links = self._outgoing, self._incoming
        return Objective.same_traffic(
            [alone_bps_hz[link.name] for link in links], [link.framing().band_share for link in links]
        )

    def adopt(self, design: Design, tuning: Tuning) -> Tuning:
        """The network's `tuning`, with this node's new `design` in it."""
        name = self._node.name
        nodes = tuning.nodes | {name: NodeTuning(design.tx_beams, design.rx_beams, design.taps)}
        precoders = tuning.precoders | {self._outgoing.pair: design.dl_precoder}
        return Tuning(nodes, precoders, design.half_duplex, tuning.designs | {name: design})


class _BaseStationView(NodeView):
    """The view of a node whose UL comes from a terminal, for which it also chooses the precoder."""

    def _uplink(self, channel_state: ChannelState, tuning: Tuning, power_mw: float) -> _Uplink:
        link = self._incoming
        inter_node = channel_state.channels.get(NodePair(link.sender, self._outgoing.receiver))
        channel = channel_state.channels[link.pair]
        noise_mw = self._hardware.incoming.receiver.noise_mw
        return _Uplink(channel, inter_node, channel_state.clutter, power_mw, link.streams, noise_mw)

    def adopt(self, design: Design, tuning: Tuning) -> Tuning:
        return super().adopt(design, tuning).with_precoder(self._incoming.pair, design.ul_precoder)


class _PeerView(NodeView):
    """The view of a node whose far node designs too. That node's beams and precoder become part of the channels."""

    designs_alone = False

    def first_guess(self, channel_state: ChannelState, tuning: Tuning, power_mw: float) -> Tuning:
        """The codebook beams of highest gain over all far antennas, and equal stream powers."""
        tx_codebook, rx_codebook = channel_state.codebooks[self._node.name]
        outward = channel_state.channels[self._outgoing.pair].at_carrier
        inward = channel_state.channels[self._incoming.pair].at_carrier.conj().T

        def strongest(matrix: Complex, codebook: Complex) -> Complex:
            by_beam = matrix.reshape(len(matrix), -1, codebook.shape[1]) @ codebook.T
            return codebook[np.argmax(np.sum(np.abs(by_beam) ** 2, axis=0), axis=1)]

        tx_beams = strongest(outward, tx_codebook)
        streams = self._outgoing.streams
        precoder = np.eye(len(tx_beams), streams, dtype=complex) * np.sqrt(power_mw / streams)
        tuning = tuning.with_node(self._node.name, tx_beams=tx_beams, rx_beams=strongest(inward, rx_codebook))
        return tuning.with_precoder(self._outgoing.pair, precoder)

    def _far_nodes_si(self, channel_state: ChannelState, tuning: Tuning, far_precoder: Complex) -> Channel | None:
        """What disturbs the far node is its own SI, unless the method counts on a digital canceller."""
        far = self._outgoing.receiver
        is_cancelled = self._plan.nodes[far].cancels_digitally and self._plan.scenario.design.method == "wideband"
        if is_cancelled or not tuning.designs:
            return None
        si = with_taps(
            [channel_state.effective_channel(NodePair.self_interference(far), tuning)], [tuning.nodes[far].taps]
        )
        return Channel.static(si.gains[0] @ far_precoder, si.delays_s)

    def _uplink(self, channel_state: ChannelState, tuning: Tuning, power_mw: float) -> _Uplink:
        link = self._incoming
        precoder = tuning.precoders[link.pair]
        streams = precoder.shape[1]
        unit_precoder = precoder * np.sqrt(streams) / np.linalg.norm(precoder)
        channel = channel_state.channels[link.pair].effective_channel(None, tuning.nodes[link.sender].tx_beams)
        channel = replace(channel, gains=channel.gains @ unit_precoder)
        far_si = self._far_nodes_si(channel_state, tuning, unit_precoder)
        sent_mw = float(np.sum(np.abs(precoder) ** 2))
        return _Uplink(
            channel, far_si, channel_state.clutter, sent_mw, streams, self._hardware.incoming.receiver.noise_mw
        )


def view_of(plan: Plan, name: str) -> NodeView:
    """The view of the node with this name. A design problem holds one link each way."""
    (outgoing,) = plan.links_from(name)
    incoming = next((link for link in plan.links if link.receiver == name), None)
    if incoming is None:
        return NodeView(plan, outgoing, outgoing)
    has_peer = plan.nodes[incoming.sender].layout.has_analog_beams
    return (_PeerView if has_peer else _BaseStationView)(plan, outgoing, incoming)
