"""One steering node's view of the network as a design problem, and its design as part of the network's tuning."""

from dataclasses import replace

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
from linksim.plan.outside_sources import hardware_model
from linksim.plan.point_plan import Plan


class NodeView:
    """The node called `name` designs the link that it sends as the DL, and the one that it receives as the UL.

    A far node with analog beams keeps those and its precoder, which become part of the effective channels.
    """

    def __init__(self, plan: Plan, name: str) -> None:
        self._plan = plan
        self._node = plan.nodes[name]
        # A design problem is the view of one link each way.
        (self._outgoing,) = plan.links_from(name)
        self._incoming = next((link for link in plan.links if link.receiver == name), None)
        self._hardware = hardware_model(plan, self._outgoing, self._incoming or self._outgoing)
        self.stands_alone = not plan.nodes[self._outgoing.receiver].layout.has_analog_beams

    def first_guess(self, channel_state: ChannelState, tuning: Tuning, power_mw: float) -> Tuning:
        """The `tuning` with the codebook beams of highest gain over all far antennas, and equal stream powers."""
        assert self._incoming is not None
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
        """What disturbs a full-duplex far node is its own SI, unless the method counts on a digital canceller."""
        far = self._outgoing.receiver
        is_cancelled = self._plan.nodes[far].cancels_digitally and self._plan.scenario.design.method == "wideband"
        if is_cancelled or not tuning.designs:
            return None
        si = with_taps(
            [channel_state.effective_channel(NodePair.self_interference(far), tuning)], [tuning.nodes[far].taps]
        )
        return Channel.static(si.gains[0] @ far_precoder, si.delays_s)

    def _channels(self, channel_state: ChannelState, tuning: Tuning) -> Channels:
        tx_codebook, rx_codebook = channel_state.codebooks[self._node.name]
        far = self._outgoing.receiver
        downlink = channel_state.channels[self._outgoing.pair].effective_channel(tuning.nodes[far].rx_beams)
        own = NodePair.self_interference(self._node.name)
        if self._incoming is None:
            rx_antennas = self._node.layout.rx_array.chains * rx_codebook.shape[1]
            no_uplink = Channel.static(np.zeros((1, rx_antennas, 1)))
            no_si = Channel.static(np.zeros((1, rx_antennas, downlink.gains.shape[2])))
            return Channels(downlink, no_uplink, channel_state.channels.get(own, no_si), None, tx_codebook, rx_codebook)

        sender = self._incoming.sender
        uplink = channel_state.channels[self._incoming.pair]
        inter_node = channel_state.channels.get(NodePair(sender, far))
        if not self.stands_alone:
            precoder = tuning.precoder(sender)
            unit_precoder = precoder * np.sqrt(precoder.shape[1]) / np.linalg.norm(precoder)
            uplink = uplink.effective_channel(None, tuning.nodes[sender].tx_beams)
            uplink = replace(uplink, gains=uplink.gains @ unit_precoder)
            inter_node = self._far_nodes_si(channel_state, tuning, unit_precoder)
        clutter = None if channel_state.clutter is None else channel_state.clutter.channels[own]
        return Channels(downlink, uplink, channel_state.channels[own], inter_node, tx_codebook, rx_codebook, clutter)

    def problem(self, channel_state: ChannelState, tuning: Tuning, powers_mw: dict[str, float]) -> DesignProblem:
        """The node's design problem, with the other nodes as `tuning` has them."""
        plan = self._plan
        node = self._node
        incoming = self._incoming
        ul_power_mw = powers_mw[node.name if incoming is None else incoming.sender]
        ul_streams = 1 if incoming is None else incoming.streams
        if self.stands_alone:
            channels = channel_state.cached(("view", node.name), lambda: self._channels(channel_state, tuning))
        else:
            assert incoming is not None
            channels = self._channels(channel_state, tuning)
            far_precoder = tuning.precoder(incoming.sender)
            ul_power_mw = float(np.sum(np.abs(far_precoder) ** 2))
            ul_streams = far_precoder.shape[1]
        return DesignProblem(
            channels,
            powers_mw[node.name],
            ul_power_mw,
            node.noise_mw if incoming is None else self._hardware.incoming.receiver.noise_mw,
            from_db(plan.scenario.design.si_limit_dbm),
            self._outgoing.streams,
            ul_streams,
            node.canceller,
            plan.scenario.carrier_hz,
            self._hardware,
            plan.scenario.design.beams == "free" and max(map(len, channel_state.codebooks[node.name])) > 1,
            node.phase_shifter_bits,
            chooses_ul_power=self.stands_alone,
        )

    def same_traffic_objective(self, alone_bps_hz: dict[str, float]) -> Objective:
        """The gain for the same traffic as this node sees it, from each link's rate with all of the time."""
        assert self._incoming is not None
        links = self._outgoing, self._incoming
        return Objective.same_traffic(
            [alone_bps_hz[link.name] for link in links], [link.framing().band_share for link in links]
        )

    def adopt(self, design: Design, tuning: Tuning) -> Tuning:
        """The network's `tuning`, with this node's new `design` in it."""
        name = self._node.name
        nodes = tuning.nodes | {name: NodeTuning(design.tx_beams, design.rx_beams, design.taps)}
        precoders = tuning.precoders | {self._outgoing.pair: design.dl_precoder}
        if self._incoming is not None and self.stands_alone:
            precoders[self._incoming.pair] = design.ul_precoder
        return Tuning(nodes, precoders, design.half_duplex, tuning.designs | {name: design})
