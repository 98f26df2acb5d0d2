"""The rates of a tuned network by the paper's narrowband formulas."""

from linksim.arrays import Complex
from linksim.channel.node_pair import NodePair
from linksim.design.channel_state import ChannelState
from linksim.design.narrowband_rates import log_det_rate
from linksim.design.tuning import Tuning
from linksim.plan.link_plan import LinkPlan
from linksim.plan.point_plan import Plan


def interfering_pairs(channel_state: ChannelState, link: LinkPlan, tuning: Tuning) -> list[NodePair]:
    """The routes by which other signals reach a link's receiver. Half duplex has none."""
    if tuning.half_duplex:
        return []
    return [pair for pair in channel_state.channels if pair.receiver == link.receiver and pair.sender != link.sender]


def narrowband_signal(channel_state: ChannelState, pair: NodePair, tuning: Tuning) -> Complex:
    """What a sender's streams become at a receiver's chains, at the carrier and with any taps and clutter."""
    matrix = channel_state.effective_channel(pair, tuning).at_carrier
    taps = tuning.nodes[pair.sender].taps
    if pair.is_self_interference and len(taps.weights):
        matrix = matrix + taps.matrix(*matrix.shape)
    if (clutter := channel_state.effective_clutter(pair, tuning)) is not None:
        matrix = matrix + clutter.at_carrier
    return matrix @ tuning.precoder(pair.sender)


def paper_rates(plan: Plan, channel_state: ChannelState, tuning: Tuning) -> list[float]:
    """Each link's rate by the paper's formula: log2 det(I + S^H Q^-1 S), for its signal S in the noise Q.

    Q holds the floor and all interference. In half duplex the links share the time, and nothing interferes.
    """
    rates = []
    slots_per_round = len(plan.links) if tuning.half_duplex else 1
    for link in plan.links:
        signal = narrowband_signal(channel_state, link.pair, tuning)
        interference = [
            narrowband_signal(channel_state, pair, tuning) for pair in interfering_pairs(channel_state, link, tuning)
        ]
        rates.append(float(log_det_rate(signal, interference, plan.nodes[link.receiver].noise_mw)) / slots_per_round)
    return rates


def paper_rate_on_own_band(plan: Plan, channel_state: ChannelState, tuning: Tuning, link: LinkPlan) -> float:
    """The same for one link. On a sub-band it meets only the noise there, since ideal hardware leaks nothing."""
    band_share = link.framing(half_duplex=tuning.half_duplex).band_share
    if band_share == 1:
        return paper_rates(plan, channel_state, tuning)[link.number]
    signal = narrowband_signal(channel_state, link.pair, tuning)
    slots_per_round = len(plan.links) if tuning.half_duplex else 1
    return (
        band_share * float(log_det_rate(signal, [], band_share * plan.nodes[link.receiver].noise_mw)) / slots_per_round
    )
