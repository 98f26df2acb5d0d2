"""The effective channels between RF chains, behind the beams and with the analog taps: frozen, or over time."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from linksim.arrays import Complex, Real
from linksim.cancellation.analog_canceller import drift_per_s
from linksim.channel.node_pair import NodePair
from linksim.channel.paths import Channel
from linksim.design.channel_state import ChannelState
from linksim.design.tuning import Tuning
from linksim.noise_budget.chain_paths import ChainPaths, with_taps
from linksim.plan.channel_realisation import ChannelPart, ChannelRealisation
from linksim.plan.node_plan import NodePlan
from linksim.prediction.sampled_frame import SampledFrame


class _TimeVaryingParts(NamedTuple):
    """All that changes with time between one sender's chains and one receiver's."""

    channel: list[ChannelPart]
    taps: list[ChannelPart]
    by_antenna: list[ChannelPart]
    """`channel` from each TX antenna, if those have a noise of their own."""


def _gains_at(parts: list[ChannelPart], times_s: Real, delays_s: Real) -> Complex:
    """The sum of gain exp(rate t) over the paths that exist at t, shaped (times, delays, RX chains, TX chains)."""
    total = np.zeros(1, complex)
    for start_s, channel in parts:
        growth = np.exp(np.outer(times_s, channel.rates_per_s))
        growth[times_s < start_s] = 0
        has_delay = delays_s[:, None] == channel.delays_s
        total = total + np.tensordot(np.where(has_delay, growth[:, None], 0), channel.gains, 1)
    return total


class EffectivePaths:
    """The paths of one drop's routes. `shifts_s` gives each route's timing advance, as `Plan.shifts_s` does."""

    def __init__(
        self,
        nodes: dict[str, NodePlan],
        realisation: ChannelRealisation,
        shifts_s: Callable[..., dict[NodePair, float]],
    ) -> None:
        self._nodes = nodes
        self._realisation = realisation
        self._shifts_s = shifts_s
        self._parts: dict[tuple[NodePair, Tuning], _TimeVaryingParts] = {}

    def _shifted(self, pair: NodePair, tuning: Tuning, paths: ChainPaths) -> ChainPaths:
        timing_advance_s = self._shifts_s(half_duplex=tuning.half_duplex).get(pair, 0.0)
        return paths._replace(delays_s=paths.delays_s + timing_advance_s)

    def _has_antenna_noise(self, pair: NodePair) -> bool:
        return self._nodes[pair.sender].transmit.antenna_noise_ratio > 0

    def without_taps(self, channel_state: ChannelState, pair: NodePair, tuning: Tuning) -> ChainPaths:
        """A route's paths at one instant, without the analog canceller or any timing advance."""
        channel = channel_state.effective_channel(pair, tuning)
        by_antenna = None
        if self._has_antenna_noise(pair):
            by_antenna = channel_state.effective_channel(pair, tuning, by_antenna=True).gains[None]
        return ChainPaths(channel.gains[None], channel.delays_s, by_antenna=by_antenna)

    def frozen(self, channel_state: ChannelState, pair: NodePair, tuning: Tuning) -> ChainPaths:
        """The same with them."""
        if not pair.is_self_interference:
            return self._shifted(pair, tuning, self.without_taps(channel_state, pair, tuning))
        by_antenna = None
        if self._has_antenna_noise(pair):
            by_antenna = [channel_state.effective_channel(pair, tuning, by_antenna=True)]
        return with_taps([channel_state.effective_channel(pair, tuning)], [tuning.nodes[pair.sender].taps], by_antenna)

    def _drifting_taps(self, pair: NodePair, tuning: Tuning) -> list[ChannelPart]:
        """The analog canceller as one more part of an SI channel, if there are any taps."""
        taps = tuning.nodes[pair.sender].taps
        if not (pair.is_self_interference and len(taps.weights)):
            return []
        node = self._nodes[pair.sender]
        drift = drift_per_s(node.canceller)
        gains = taps.path_gains(node.layout.rx_array.chains, node.layout.tx_array.chains)
        gains_at_start = gains * np.exp(-drift * tuning.designed_s)
        return [ChannelPart(0.0, Channel(gains_at_start, taps.delays_s, np.full(len(gains), drift)))]

    def _time_varying_parts(self, pair: NodePair, tuning: Tuning) -> _TimeVaryingParts:
        if (pair, tuning) not in self._parts:
            by_antenna = (
                self._realisation.effective_parts(pair, tuning, by_antenna=True)
                if self._has_antenna_noise(pair)
                else []
            )
            channel = self._realisation.effective_parts(pair, tuning)
            self._parts[pair, tuning] = _TimeVaryingParts(channel, self._drifting_taps(pair, tuning), by_antenna)
        return self._parts[pair, tuning]

    def at_times(self, pair: NodePair, tuning: Tuning, times_s: Real) -> ChainPaths:
        """A route's paths at each time, with their Doppler shifts, any scripted reflectors and the taps' drift."""
        parts = self._time_varying_parts(pair, tuning)
        delays_s = np.unique(np.concatenate([part.channel.delays_s for part in parts.channel + parts.taps]))
        untapped = _gains_at(parts.channel, times_s, delays_s)
        paths = ChainPaths(untapped + _gains_at(parts.taps, times_s, delays_s), delays_s, untapped)
        if parts.taps:
            paths = paths._replace(tap_powers=np.sum(np.abs(parts.taps[0].channel.gains) ** 2, axis=0)[None])
        if parts.by_antenna:
            paths = paths._replace(by_antenna=_gains_at(parts.by_antenna, times_s, delays_s))
        return self._shifted(pair, tuning, paths)

    def si_change(self, node: NodePlan, sampled_frame: SampledFrame, si: ChainPaths) -> ChainPaths:
        """H(t) - H(t0) of the SI at each instant, where t0 is when the last canceller was set."""
        cancelled_s = sampled_frame.canceller_trained_s if node.cancels_digitally else sampled_frame.tuning.designed_s
        pair = NodePair.self_interference(node.name)
        cancelled = self.at_times(pair, sampled_frame.tuning, np.array([cancelled_s]))
        moved = si.gains - cancelled.gains
        if node.cancels_digitally:
            # The first instant is the quiet slot, in which the digital canceller trains.
            moved[0] = 0
        return si._replace(gains=moved)
