"""The links and their radios as designs and predictions see them."""

from linksim.dsp.signal_band import SignalBand
from linksim.noise_budget.link_model import LinkModel
from linksim.plan.link_plan import LinkPlan
from linksim.plan.node_plan import NodePlan


def clock_slip_s(link: LinkPlan, sender: NodePlan, receiver: NodePlan) -> float:
    """How far the sampling clock offset (SCO) between a link's two nodes moves its timing in one frame."""
    return abs(sender.clock_error - receiver.clock_error) * link.framing().frame_samples / link.timing.sample_rate_hz


class LinkModels:
    """The model of each of the `links`, in a run of so many `frames`. Each is built once."""

    def __init__(self, links: list[LinkPlan], nodes: dict[str, NodePlan], band: SignalBand, frames: int) -> None:
        self._links = links
        self._nodes = nodes
        self._band = band
        self._frames = frames
        self._models: dict[tuple[str, bool], LinkModel] = {}

    def of(self, link: LinkPlan, *, half_duplex: bool) -> LinkModel:
        """A link's model. In half duplex the links share the time equally."""
        if (link.name, half_duplex) not in self._models:
            timing = link.timing
            framing = link.framing(half_duplex=half_duplex)
            run_s = self._frames * link.framing().frame_samples / timing.sample_rate_hz
            sender = self._nodes[link.sender]
            receiver = self._nodes[link.receiver]
            modem = link.modem_model(half_duplex=half_duplex)
            # On a subcarrier the mean slip is only a phase, which is part of its gain. What counts is that in the data.
            preamble_share = modem.preamble_s * timing.sample_rate_hz / framing.frame_samples
            counted_share = 1 - preamble_share if self._band.multicarrier else 1
            self._models[link.name, half_duplex] = LinkModel(
                self._band,
                sender.model(run_s, timing.bandwidth_hz),
                receiver.model(run_s, timing.bandwidth_hz),
                modem,
                framing.band_share,
                1 / len(self._links) if half_duplex else 1.0,
                clock_slip_s(link, sender, receiver) * counted_share,
            )
        return self._models[link.name, half_duplex]
