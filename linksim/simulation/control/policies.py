"""When node k retunes. A policy sees what the node can measure before each frame, and names an action or None."""

from __future__ import annotations

import math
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
    """The policy that retunes after a run of bad frames, or falls back if clipping has outlasted a retune.

    The scene may change before the first tuning has carried a frame. So that frame is held against the design's SINR.
    """

    def __init__(self, settings: ControlSettings, designed_sinr_db: float) -> None:
        self._settings = settings
        self._designed_sinr_db = designed_sinr_db
        self._bad_frames = 0
        self._was_clean = False
        self._baseline_dbm: float | None = None

    def _residual_has_risen(self, residual_dbm: float | None, sinr_db: float | None) -> bool:
        """Against the first one since the retune."""
        max_rise_db = self._settings.residual_rise_db
        if residual_dbm is None or sinr_db is None:
            return False
        if self._baseline_dbm is None:
            shortfall_db = self._designed_sinr_db - sinr_db
            self._baseline_dbm = residual_dbm - shortfall_db if shortfall_db > max_rise_db else residual_dbm
            self._designed_sinr_db = -math.inf
        return residual_dbm > self._baseline_dbm + max_rise_db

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
            self._designed_sinr_db = -math.inf
            if observation.since_retune_s < settings.period_s:
                return None
            return "beams" if settings.retune == "beams" else "taps"
        clips = observation.clipped_fraction > settings.clipped_fraction
        risen = self._residual_has_risen(observation.residual_dbm, observation.ul_sinr_db)
        self._was_clean |= not clips
        self._bad_frames = self._bad_frames + 1 if clips or risen else 0
        if self._bad_frames < settings.trigger_frames:
            return None
        self._bad_frames = 0
        if not self._was_clean and settings.fallback != "none":
            return settings.fallback
        return settings.retune


def periodic_policy(settings: ControlSettings) -> Policy:
    """The policy that retunes every `control.period_s`."""
    return lambda observation: settings.retune if observation.since_retune_s >= settings.period_s else None
