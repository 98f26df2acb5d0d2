"""Interferers and other cells at a node: their gains to its RX chains, and what a design and a canceller know."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex
from linksim.cancellation.blockers import blocker_filter, edge_that_stops
from linksim.channel.outside_signals import OutsideSignal, OutsideSource
from linksim.design.channel_state import ChannelState
from linksim.design.tuning import Tuning
from linksim.dsp.matrices import hermitian
from linksim.noise_budget.chain_paths import ChainPaths
from linksim.noise_budget.interference import leakage_ratio
from linksim.noise_budget.link_model import HardwareModel, LinkModel
from linksim.noise_budget.terms import Interferer
from linksim.plan.link_plan import LinkPlan
from linksim.plan.node_plan import NodePlan
from linksim.plan.point_plan import Plan
from linksim.rf.transmit_errors import TransmitErrors


def _link_named(plan: Plan, name: OutsideSignal | str) -> LinkPlan:
    return next(link for link in plan.links if link.name == name)


def _interferers_at(node: NodePlan) -> Iterator[OutsideSource]:
    for signal in node.outside_signals:
        phases = node.layout.rx_array.steering(np.array([signal.azimuth_rad])).T
        yield OutsideSource("outside_interference", node.name, signal, math.sqrt(signal.power_mw) * phases)


def _neighbours_at(plan: Plan, receiver: str, *, half_duplex: bool) -> Iterator[OutsideSource]:
    """Other cells on another sub-band also leak into the receiver's own, as much as our own transmitters do."""
    for source in (source for source in plan.conditions.neighbours if source.receiver == receiver):
        own = next((link for link in plan.links if link.receiver == receiver), plan.downlink)
        sent = _link_named(plan, source.waveform)
        sender, victim = (plan.link_model(link, half_duplex=half_duplex) for link in (sent, own))
        in_band = source._replace(waveform=own.name)
        if sent is not own and victim.band_share < 1:
            chains = plan.nodes[sent.sender].layout.tx_array.chains
            in_band = in_band.scaled(leakage_ratio(sender, victim, chains, sent.power_mw))
            yield source
        yield in_band


def hears_outside(plan: Plan, link: LinkPlan) -> bool:
    """Whether any interferer or any other cell reaches a link's receiver."""
    has_neighbours = any(source.receiver == link.receiver for source in plan.conditions.neighbours)
    return has_neighbours or bool(plan.nodes[link.receiver].outside_signals)


class SourceAtChains(NamedTuple):
    """An outside source as independent signals of 1 mW, with their `gains` shaped (RX chains, signals)."""

    cause: str
    waveform: OutsideSignal | LinkPlan
    gains: Complex


def outside_sources(plan: Plan, receiver: str, tuning: Tuning, channel_state: ChannelState) -> Iterator[SourceAtChains]:
    """Every interferer, and then every other cell, behind a node's phase shifters, beams and couplers."""
    node = plan.nodes[receiver]
    coupler_gain = node.coupler_gains().rx if channel_state.has_couplers and not tuning.half_duplex else 1.0
    for source in (*_interferers_at(node), *_neighbours_at(plan, receiver, half_duplex=tuning.half_duplex)):
        gains = channel_state.at_rx_chains(receiver, source.rays, tuning)
        if source.diffuse_mw:
            gains = np.hstack([gains, math.sqrt(source.diffuse_mw) * np.eye(len(gains))])
        if gains.shape[1] > len(gains):
            # The triangle of a QR decomposition has the same covariance, with only one signal for each chain.
            gains = hermitian(np.linalg.qr(hermitian(gains)).R)
        waveform = _link_named(plan, source.waveform) if isinstance(source.waveform, str) else source.waveform
        yield SourceAtChains(source.cause, waveform, coupler_gain * gains)


def outside_interferers(
    plan: Plan, link: LinkPlan, tuning: Tuning, channel_state: ChannelState, delay_s: float
) -> Iterator[Interferer]:
    """The `outside_sources` for a link's noise budget. Other cells arrive with its own signal, after `delay_s`."""
    for cause, waveform, gains in outside_sources(plan, link.receiver, tuning, channel_state):
        band, signal = (waveform, None) if isinstance(waveform, LinkPlan) else (link, waveform)
        precoder = np.eye(gains.shape[1], dtype=complex)[None]
        yield Interferer(
            plan.link_model(band, half_duplex=tuning.half_duplex),
            ChainPaths(gains[None, None], np.array([delay_s])),
            TransmitErrors(precoder, precoder, [], None),
            cause,
            signal=signal,
        )


def blocker_filter_for(plan: Plan, receiver: str, edge_hz: float) -> Complex | None:
    """The filter that keeps outside signals beyond `edge_hz` out of a node's digital canceller's fit, if any are."""
    node = plan.nodes[receiver]
    rate_hz = node.receive.sample_rate_hz
    bands_hz = [signal.edges_hz for signal in node.outside_signals]
    # In sub-band FD the SI reaches further than the received band.
    edge = max(edge_hz / rate_hz, 0.5 / node.transmit.oversampling)
    for source in _neighbours_at(plan, receiver, half_duplex=False):
        sent = _link_named(plan, source.waveform)
        if sent.sender == receiver:
            # Other nodes like this one send on both sides of its receiver's sub-band.
            frequencies_hz = np.abs(plan.link_model(sent, half_duplex=False).spectrum[0])
            nearest_hz = float(frequencies_hz.min())
            farthest_hz = float(frequencies_hz.max())
            bands_hz += [(nearest_hz, farthest_hz), (-farthest_hz, -nearest_hz)]
            edge = edge_that_stops(nearest_hz / rate_hz)
    if not (bands_hz and node.cancels_digitally):
        return None
    return blocker_filter(edge, tuple((low_hz / rate_hz, high_hz / rate_hz) for low_hz, high_hz in bands_hz))


def hardware_model(plan: Plan, outgoing: LinkPlan, incoming: LinkPlan) -> HardwareModel:
    """The hardware that the design of a node with these two links may know. Other cells raise its noise floors."""

    def known(link: LinkPlan, *, half_duplex: bool) -> LinkModel:
        model = plan.link_model(link, half_duplex=half_duplex)
        neighbours = _neighbours_at(plan, link.receiver, half_duplex=half_duplex)
        in_band_mw = sum(source.power_mw for source in neighbours if source.waveform == link.name)
        if not in_band_mw:
            return model
        floor_mw = model.receiver.noise_mw + in_band_mw / model.band_share
        return replace(model, receiver=replace(model.receiver, noise_mw=floor_mw))

    return HardwareModel(
        known(outgoing, half_duplex=False), known(incoming, half_duplex=False), known(outgoing, half_duplex=True)
    )
