"""The noise that other cells bring to a slot's receivers: in which band it lies, and what a design knows of it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from linksim.noise_budget.interference import leakage_ratio
from linksim.noise_budget.link_model import HardwareModel, LinkModel
from linksim.plan.link_plan import LinkPlan
from linksim.plan.point_plan import Plan
from linksim.plan.slot_conditions import NeighbourNoise


def hears_outside(plan: Plan, link: LinkPlan) -> bool:
    """Whether any interferer or any other cell reaches a link's receiver."""
    has_neighbours = any(signal.receiver == link.receiver for signal in plan.conditions.neighbours)
    return has_neighbours or bool(plan.nodes[link.receiver].outside_signals)


def neighbours_of(plan: Plan, link: LinkPlan, *, half_duplex: bool) -> Iterator[NeighbourNoise]:
    """The neighbours at a link's receiver. Those on another sub-band leak into its own, as our own radios do."""
    own = plan.link_model(link, half_duplex=half_duplex)
    for signal in plan.conditions.neighbours:
        if signal.receiver != link.receiver:
            continue
        sent = next(other for other in plan.links if other.name == signal.link)
        if sent is link or own.band_share == 1:
            yield NeighbourNoise(signal, link, 1.0)
        else:
            chains = plan.nodes[sent.sender].layout.tx_array.chains
            sender = plan.link_model(sent, half_duplex=half_duplex)
            yield NeighbourNoise(signal, sent, 1.0)
            yield NeighbourNoise(signal, link, leakage_ratio(sender, own, chains, sent.power_mw))


def outer_neighbours_hz(plan: Plan, link: LinkPlan, *, half_duplex: bool) -> tuple[float, float] | None:
    """The least and the greatest distance from the carrier of neighbours on both sides of the middle sub-band."""
    for noise in neighbours_of(plan, link, half_duplex=half_duplex):
        if noise.band is not link and link.layout.is_uplink:
            frequencies_hz = np.abs(plan.link_model(noise.band, half_duplex=half_duplex).spectrum[0])
            return float(frequencies_hz.min()), float(frequencies_hz.max())
    return None


def _neighbours_floor_mw(plan: Plan, link: LinkPlan, *, half_duplex: bool) -> float:
    """The floor over the whole band that is as strong as the neighbours are in the link's own."""
    in_band = (noise for noise in neighbours_of(plan, link, half_duplex=half_duplex) if noise.band is link)
    power_mw = sum(noise.power_ratio * noise.signal.power_mw for noise in in_band)
    return power_mw / link.framing(half_duplex=half_duplex).band_share


def hardware_model(plan: Plan, outgoing: LinkPlan, incoming: LinkPlan) -> HardwareModel:
    """The hardware that the design of a node with these two links may know. Neighbours raise its noise floors."""

    def known(link: LinkPlan, *, half_duplex: bool) -> LinkModel:
        model = plan.link_model(link, half_duplex=half_duplex)
        if not plan.conditions.neighbours:
            return model
        floor_mw = model.receiver.noise_mw + _neighbours_floor_mw(plan, link, half_duplex=half_duplex)
        return replace(model, receiver=replace(model.receiver, noise_mw=floor_mw))

    return HardwareModel(
        known(outgoing, half_duplex=False),
        known(incoming, half_duplex=False),
        known(outgoing, half_duplex=True),
    )
