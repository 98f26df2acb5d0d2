"""The rates of a tuned network by the paper's narrowband formulas."""

from linksim.arrays import Complex
from linksim.channel.node_pair import NodePair
from linksim.design.channel_state import ChannelState
from linksim.design.narrowband_rates import log_det_rate
from linksim.design.tuning import Tuning
from linksim.noise_budget.link_model import LinkModel


def interfering_pairs(channel_state: ChannelState, link: NodePair, tuning: Tuning) -> list[NodePair]:
    """The routes by which other signals reach a link's receiver. Half duplex has none."""
    if tuning.half_duplex:
        return []
    return [pair for pair in channel_state.channels if pair.receiver == link.receiver and pair.sender != link.sender]


def interference_cause(pair: NodePair) -> str:
    """The cause that an interfering route is charged to."""
    return "residual_si" if pair.is_self_interference else "inter_node_interference"


def narrowband_signal(channel_state: ChannelState, pair: NodePair, tuning: Tuning) -> Complex:
    """(U^H H V + C) F at the carrier: the beams U and V, the channel H with its clutter, the taps C, the precoder F."""
    matrix = channel_state.effective_channel(pair, tuning).at_carrier
    taps = tuning.nodes[pair.sender].taps
    if pair.is_self_interference and len(taps.weights):
        matrix = matrix + taps.matrix(*matrix.shape)
    if (clutter := channel_state.effective_clutter(pair, tuning)) is not None:
        matrix = matrix + clutter.at_carrier
    return matrix @ tuning.precoder(pair.sender)


def paper_rate(model: LinkModel, link: NodePair, channel_state: ChannelState, tuning: Tuning) -> float:
    """A link's rate by the paper's formula, log2 det(I + S^H Q^-1 S), times its share of the band and the time.

    S is its signal, and Q the covariance of noise plus interference, as in MIMO capacity (Telatar, 1999). On a
    sub-band Q holds only the noise there, since ideal hardware leaks nothing.
    """
    pairs = interfering_pairs(channel_state, link, tuning) if model.band_share == 1 else []
    signal, *interference = (narrowband_signal(channel_state, pair, tuning) for pair in (link, *pairs))
    rate = log_det_rate(signal, interference, model.band_share * model.receiver.noise_mw)
    return model.band_share * model.time_share * float(rate)
