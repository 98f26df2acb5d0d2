"""The captures of a SigMF recording: where each begins, and which are discontinuous."""

import re
from datetime import UTC, datetime
from typing import Any

Capture = dict[str, Any]
_CLOCK_TOLERANCE = 1e-4
"""Relative: 100 ppm between the sample clock and that of the time stamps."""


def capture_starts(captures: list[Capture], offset: int) -> list[int]:
    """Where each capture starts.

    Counted from the file's first sample. The specification counts from `offset`, and some programs from 0.
    """
    starts = [int(capture.get("core:sample_start", 0)) for capture in captures]
    return [start - offset for start in starts] if min(starts, default=0) >= offset else starts


def _time(capture: Capture) -> tuple[datetime, float] | None:
    """Its time stamp, and the resolution of that in seconds."""
    try:
        time = datetime.fromisoformat(text := capture["core:datetime"])
    except (KeyError, TypeError, ValueError):
        return None
    digits = len(fraction[1]) if (fraction := re.search(r"\.(\d+)", text)) else 0
    return time.replace(tzinfo=time.tzinfo or UTC), 10.0 ** -min(digits, 6)


def _has_time_gap(earlier: Capture, later: Capture, samples: int, sample_rate_hz: float | None) -> bool:
    """Whether two time stamps are further from the samples between them than their digits and a clock explain."""
    first = _time(earlier)
    second = _time(later)
    # Some programs repeat one stamp in every capture.
    if not (sample_rate_hz and first and second) or first[0] == second[0]:
        return False
    sampled_s = samples / sample_rate_hz
    tolerance_s = max(first[1], second[1]) + 2 / sample_rate_hz + _CLOCK_TOLERANCE * sampled_s
    return abs((second[0] - first[0]).total_seconds() - sampled_s) > tolerance_s


def capture_breaks(captures: list[Capture], starts: list[int], sample_rate_hz: float | None) -> list[int]:
    """The samples at which a capture follows a retuning or a gap."""
    breaks = []
    frequency_hz = None
    skipped = None
    stamped: tuple[Capture, int] | None = None
    for capture, start in zip(captures, starts):
        capture_hz = capture.get("core:frequency", frequency_hz)
        # A count of samples is exact, so it overrules a time stamp.
        is_counted = "core:global_index" in capture
        capture_skipped = capture["core:global_index"] - start if is_counted else skipped or 0
        is_late = (
            stamped is not None
            and not is_counted
            and _has_time_gap(stamped[0], capture, start - stamped[1], sample_rate_hz)
        )
        if skipped is not None and (capture_skipped != skipped or frequency_hz not in (None, capture_hz) or is_late):
            breaks.append(start)
            stamped = None
        frequency_hz = capture_hz
        skipped = capture_skipped
        stamped = (capture, start) if "core:datetime" in capture else stamped
    return breaks
