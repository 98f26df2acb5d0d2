"""A link: the queue, the HARQ processes and the soft bits between two nodes, whatever the kind of each slot."""

from collections.abc import Callable
from typing import Any, NamedTuple

from linksim.arrays import Complex
from linksim.dsp.seeds import Seeds
from linksim.modem.framing import Equalised
from linksim.plan.link_plan import LinkPlan
from linksim.simulation.mac.harq_combining import HarqCombiner
from linksim.simulation.mac.harq_sender import HarqSender
from linksim.simulation.mac.repetition import Copy, Repeater


class ReceivedCopy(NamedTuple):
    """One copy of a frame, which waits for the others."""

    copy: Copy
    equalised: Equalised
    on_decoded: Callable[[Complex, bool], None] | None
    """Is to be given the receiver's best guess at the frame's symbols, and whether that is worth subtracting."""
    beside_idle: bool
    """Whether the other direction shared its slot, and had nothing to send."""


class Link:
    """The MAC of one user's link, at both of its ends."""

    def __init__(self, plan: LinkPlan, seeds: Seeds) -> None:
        self.harq_sender = HarqSender(plan, seeds)
        self.repeater = Repeater(plan.repetitions, seeds)
        self.harq_combiner = HarqCombiner(plan.blocks.coding)
        self.received_copies: list[ReceivedCopy] = []

    def start_traffic(self, now: int) -> None:
        """Let packets begin to arrive, unless the buffer is always full."""
        if self.harq_sender.queue is not None:
            self.harq_sender.queue.start(now)

    def next_work(self, now: int) -> float:
        """The earliest time at which there may be something to send."""
        next_block = self.harq_sender.next_work(now)
        return next_block if self.repeater.unfinished is None else now

    def results(self, now: int) -> dict[str, Any]:
        """What was delivered by `now`, named with {} where the link's name goes. Those of several users add up."""
        sender = self.harq_sender
        results = {"delivered_bits_{}": sender.delivered_bits}
        if (queue := sender.queue) is None:
            return results
        queue.admit(now)
        return results | {
            "packets_offered_{}": queue.offered,
            "packets_delivered_{}": queue.delivered,
            "packets_dropped_{}": queue.dropped,
            "packets_queued_{}": sender.queued_packets(self.repeater.unfinished),
            "latency_sum_{}_s": queue.latency_sum_s,
            "latency_counts_{}": queue.latency_counts,
        }
