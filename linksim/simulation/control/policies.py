"""When node k retunes. A policy sees what the node can measure before each frame, and names an action or None."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from linksim.scenario.operation_settings import ControlSettings

Action = Literal["digital", "taps", "beams", "back-off", "half-duplex"]


@dataclass(frozen=True)
class Observation:
    """What node k measured in the latest frame that it sent. The UL's figures are None until there is one."""

    time_s: float
    since_retune_s: float
    frames_since_retune: int
    clipped_fraction: float
    residual_dbm: float | None
    """Noise and interference behind the UL's combiner, as the receiver estimates them."""
    ul_sinr_db: float | None
    half_duplex: bool


Policy = Callable[[Observation], Action | None]


class TriggeredPolicy:
    """The policy that retunes after a run of bad frames, or falls back if clipping has outlasted a retune."""

    def __init__(self, settings: ControlSettings) -> None:
        self._settings = settings
        self._bad_frames = 0
        self._was_clean = False
        self._baseline_dbm: float | None = None

    def _residual_has_risen(self, residual_dbm: float | None) -> bool:
        """Against the first one since the retune."""
        if residual_dbm is None:
            return False
        if self._baseline_dbm is None:
            self._baseline_dbm = residual_dbm
        return residual_dbm > self._baseline_dbm + self._settings.residual_rise_db

    def __call__(self, observation: Observation) -> Action | None:
        """The action to take before the next frame, if any."""
        settings = self._settings
        if observation.frames_since_retune <= 1:
            self._bad_frames = 0
            self._was_clean = False
            self._baseline_dbm = None
        if observation.frames_since_retune == 0:
            return None
        if observation.half_duplex:
            if observation.since_retune_s < settings.period_s:
                return None
            return "beams" if settings.retune == "beams" else "taps"
        clips = observation.clipped_fraction > settings.clipped_fraction
        risen = self._residual_has_risen(observation.residual_dbm)
        self._was_clean |= not clips
        self._bad_frames = self._bad_frames + 1 if clips or risen else 0
        if self._bad_frames < settings.trigger_frames:
            return None
        self._bad_frames = 0
        if not self._was_clean and settings.fallback != "none":
            return settings.fallback
        return settings.retune


def built_in_policy(settings: ControlSettings) -> Policy | None:
    """The policy that `control.policy` names, or None for "never"."""
    if settings.policy == "periodic":
        return lambda observation: settings.retune if observation.since_retune_s >= settings.period_s else None
    return TriggeredPolicy(settings) if settings.policy == "triggered" else None
