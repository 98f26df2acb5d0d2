"""The rates of a tuned network by the paper's narrowband formulas."""

from linksim.arrays import Complex
from linksim.channel.node_pair import NodePair
from linksim.design.channel_state import Snapshot
from linksim.design.narrowband_rates import log_det_rate
from linksim.design.tuning import Tuning
from linksim.plan.link_plan import LinkPlan
from linksim.plan.point_plan import Plan


def interfering_pairs(air: Snapshot, link: LinkPlan, tuning: Tuning) -> list[NodePair]:
    if tuning.half_duplex:
        return []
    return [pair for pair in air.channels if pair.receiver == link.receiver and pair.sender != link.sender]


def narrowband_signal(air: Snapshot, pair: NodePair, tuning: Tuning) -> Complex:
    """What a sender's streams become at a receiver's chains, at the carrier and with any taps."""
    matrix = air.folded(pair, tuning).at_carrier
    taps = tuning.nodes[pair.sender].taps
    if pair.is_self_interference and len(taps.weights):
        matrix = matrix + taps.matrix(*matrix.shape)
    return matrix @ tuning.precoder(pair.sender)


def paper_rates(plan: Plan, air: Snapshot, tuning: Tuning) -> list[float]:
    """Each link's rate by the paper's formula. In half duplex the links share the time, and nothing interferes."""
    rates, turns = [], len(plan.links) if tuning.half_duplex else 1
    for link in plan.links:
        signal = narrowband_signal(air, link.pair, tuning)
        interference = [narrowband_signal(air, pair, tuning) for pair in interfering_pairs(air, link, tuning)]
        rates.append(float(log_det_rate(signal, interference, plan.nodes[link.receiver].noise_mw)) / turns)
    return rates
