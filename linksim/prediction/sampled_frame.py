"""A frame that stands for many of a run's: the state of the network at its start, and what was metered of it."""

from dataclasses import dataclass

from linksim.design.tuning import Tuning
from linksim.dsp.symbol_errors import Comparison
from linksim.noise_budget.link_model import TrainingNoise
from linksim.noise_budget.measurements import Readings, mean_readings
from linksim.noise_budget.noise_rise import ReceiverNoise


@dataclass(eq=False)
class Moment:
    """The state of the network as one link's frame began, and what was metered of that frame."""

    tuning: Tuning
    time_s: float = 0.0
    trained_s: float = 0.0
    """When the receiver last measured its interference."""
    learnt_s: float = 0.0
    """The mean time of the samples that the digital canceller has learnt from."""
    training: TrainingNoise | None = None
    silent: frozenset[str] = frozenset()
    """The senders that were on, and had nothing to send."""
    readings: Readings | None = None
    quiet_and_disturbed: tuple[Comparison, Comparison] | None = None
    noise: ReceiverNoise | None = None
    frames: int = 0
    """How many frames it stands for."""


def mean_readings_of(moments: list[Moment]) -> Readings | None:
    """Each moment weighs as the frames that it stands for."""
    readings = [(moment.readings, moment.frames) for moment in moments if moment.readings is not None]
    return mean_readings(*zip(*readings)) if readings else None
