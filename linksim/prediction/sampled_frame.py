"""A frame that stands for many of a run's: the state of the network at its start, and what was metered of it."""

from dataclasses import dataclass, field

from linksim.design.tuning import Tuning
from linksim.dsp.symbol_errors import SymbolComparison
from linksim.noise_budget.link_model import TrainingNoise
from linksim.noise_budget.measurements import Measurements, mean_measurements
from linksim.noise_budget.noise_rise import ReceiverNoise


@dataclass(eq=False)
class SampledFrame:
    """The state of the network as one link's frame began, and what was metered of that frame."""

    tuning: Tuning
    time_s: float = 0.0
    quiet_slot_s: float = 0.0
    """When the receiver last measured its interference."""
    canceller_trained_s: float = 0.0
    """The mean time of the samples that the digital canceller has trained on."""
    training: TrainingNoise | None = None
    silent: frozenset[str] = frozenset()
    """The senders that were on, and had nothing to send."""
    measurements: Measurements | None = None
    quiet_and_disturbed: tuple[SymbolComparison, SymbolComparison] | None = None
    noises: list[ReceiverNoise] = field(default_factory=list)
    """Without and with full duplex, at each level of the wanted signal that was metered."""
    outside_noise: ReceiverNoise | None = None
    """Without and with the signals from outside the link."""
    subtracted_targets: frozenset[int] | None = None
    """The numbers of the targets whose echoes were taken out of it. None stands for all that can be."""
    frames: int = 0
    """How many frames it stands for."""


def mean_measurements_of(sampled_frames: list[SampledFrame]) -> Measurements | None:
    """The mean measurements, weighted by the frames that each sampled frame stands for."""
    measurements = [(frame.measurements, frame.frames) for frame in sampled_frames if frame.measurements is not None]
    return mean_measurements(*zip(*measurements)) if measurements else None
