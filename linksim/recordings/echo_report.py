"""What `linksim sense` reports: its detections, its coverage, and its blind spots."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from linksim.arrays import Real
from linksim.channel.path_loss import SPEED_OF_LIGHT_M_S
from linksim.dsp.units import to_db
from linksim.formats.words import three_figures
from linksim.recordings.echo_search import Detection, EchoSearch
from linksim.recordings.echoes.scene import MAX_PATHS
from linksim.sensing.range_doppler import STATIC_CELLS, max_pooled

_MIN_COUPLING_CELLS = 0.05  # a smaller range-Doppler coupling is not mentioned


def _range_m(delay_samples: float, sample_rate_hz: float) -> float:
    return delay_samples / sample_rate_hz * SPEED_OF_LIGHT_M_S / 2


def _coverage(search: EchoSearch, sample_rate_hz: float) -> dict[str, float | None]:
    """The searched region, and the minimum detectable echo, whose detection probability is about one half."""
    ambiguity = search.alignment.ambiguity
    doppler_cell_hz = search.scene.detector.doppler_cell * sample_rate_hz
    repeats = math.isfinite(ambiguity.period_samples)
    return {
        "least_delay_s": search.nearest_samples / sample_rate_hz,
        "most_delay_s": math.floor(search.farthest_samples) / sample_rate_hz,
        "least_doppler_hz": STATIC_CELLS * doppler_cell_hz,
        "most_doppler_hz": search.max_doppler * sample_rate_hz,
        "delay_resolution_s": ambiguity.cell_samples / sample_rate_hz,
        "doppler_resolution_hz": doppler_cell_hz,
        "weakest_echo_db": float(to_db(search.scene.min_detectable_ratio)),
        "unambiguous_range_m": _range_m(ambiguity.period_samples, sample_rate_hz) if repeats else None,
        "unambiguous_doppler_hz": None if ambiguity.alias is None else ambiguity.max_doppler * sample_rate_hz,
    }


def _ambiguities(search: EchoSearch, sample_rate_hz: float) -> Iterator[str]:
    ambiguity = search.alignment.ambiguity
    if math.isfinite(period := ambiguity.period_samples):
        yield (
            f"What was sent repeats after {period:,.0f} samples, so the unambiguous range is "
            f"{three_figures(_range_m(period, sample_rate_hz))} m. A farther echo seems nearer by a multiple of that."
        )
    if (alias := ambiguity.alias) is not None:
        step_hz = alias.doppler * sample_rate_hz
        step_m = _range_m(abs(alias.delay), sample_rate_hz)
        is_coupled = abs(alias.delay) > _MIN_COUPLING_CELLS * ambiguity.cell_samples
        in_range = f", and its range by as many times {three_figures(step_m)} m" if is_coupled else ""
        yield (
            f"The unambiguous span of shifts is +-{three_figures(step_hz / 2)} Hz. A faster echo is given once, with "
            f"its shift off by a multiple of {three_figures(step_hz)} Hz{in_range}."
        )


def _describe_origin(search: EchoSearch, sample_rate_hz: float) -> Iterator[str]:
    if search.strongest_static_delay:
        behind_m = three_figures(_range_m(search.strongest_static_delay, sample_rate_hz))
        yield f"Ranges count from the earliest still path, which is taken for the SI. The strongest is at {behind_m} m."
    if (rival := search.rival) is not None:
        ahead_m = three_figures(_range_m(-rival.coords.delay, sample_rate_hz))
        is_moving = abs(rival.coords.doppler) >= STATIC_CELLS * search.scene.detector.doppler_cell
        shift_hz = rival.coords.doppler * sample_rate_hz
        in_shift = f", each shift is off by {shift_hz:+,.0f} Hz, and the path taken for the SI moves" * is_moving
        yield (
            f"The SI is ambiguous: a path of {to_db(rival.energy):+.0f} dB may come {ahead_m} m before the one taken "
            f"for it. If that is the SI, each range is {ahead_m} m longer{in_shift}."
        )
    if search.is_order_ambiguous:
        yield (
            "A period this short hides which path is the earliest. If a wall or an echo is stronger than the SI, "
            "it may have been taken for the SI; a longer period settles that."
        )


def _describe_unlisted(search: EchoSearch, sample_rate_hz: float) -> Iterator[str]:
    def listing(paths: list[Detection]) -> str:
        return "; ".join(
            f"{three_figures(_range_m(path.delay, sample_rate_hz))} m, {path.doppler * sample_rate_hz:+,.0f} Hz"
            for path in paths
        )

    if search.images:
        yield f"It leaves out what may be the receiver's IQ image of a stronger path: {listing(search.images)}."
    if search.beyond:
        yield f"Something moves beyond the search, which a longer one would list: {listing(search.beyond)}."


def _blind_spots(search: EchoSearch, coverage: dict[str, Any], sample_rate_hz: float) -> Iterator[str]:
    yield (
        "It cannot see what stands still, or has a Doppler shift under "
        f"{three_figures(coverage['least_doppler_hz'])} Hz or over {three_figures(coverage['most_doppler_hz'])} Hz."
    )
    yield (
        f"It cannot see echoes within {three_figures(coverage['least_delay_s'] * 1e9)} ns of the SI, or later than "
        f"{three_figures(coverage['most_delay_s'] * 1e9)} ns."
    )
    yield f"It misses most echoes that lie more than {-coverage['weakest_echo_db']:.0f} dB under the SI."
    yield "It gives no directions, since it does not know the antennas."
    yield from _ambiguities(search, sample_rate_hz)
    yield from _describe_origin(search, sample_rate_hz)
    yield from _describe_unlisted(search, sample_rate_hz)
    if search.reach_samples < min(search.requested_samples, search.alignment.ambiguity.period_samples):
        yield f"The map is too short to search {search.requested_samples:,} samples of delay."
    if len(search.scene.paths) == MAX_PATHS:
        yield f"It stops at the {MAX_PATHS} strongest paths that move."
    if (used := search.scene.excerpt.count) < 0.9 * search.alignment.count:
        yield f"The map holds {used:,} samples of the longest unbroken run, and leaves the rest out."


def report_of(search: EchoSearch, sample_rate_hz: float, carrier_hz: float | None) -> dict[str, Any]:
    """The detections, with range = c delay / 2 and speed = c doppler / (2 carrier), and the search's limits."""
    detections = []
    for delay, doppler, snr in search.detections:
        doppler_hz = doppler * sample_rate_hz
        found = {"delay_s": delay / sample_rate_hz, "doppler_hz": doppler_hz, "snr_db": float(to_db(snr))}
        found["range_m"] = _range_m(delay, sample_rate_hz)
        if carrier_hz is not None:
            found["speed_m_s"] = doppler_hz * SPEED_OF_LIGHT_M_S / carrier_hz / 2
        detections.append(found)
    coverage = _coverage(search, sample_rate_hz)
    return {
        "detections": detections,
        "searched": coverage,
        "canceller": search.canceller,
        "cancellation_db": search.scene.cancellation_db,
        "blind_spots": list(_blind_spots(search, coverage, sample_rate_hz)),
    }


def shown_map(search: EchoSearch, sample_rate_hz: float) -> tuple[Real, Real, Real]:
    """The searched delays in seconds and Doppler shifts in Hz, and the map over them in dB, for a figure."""
    grid = search.scene.grid
    delays = grid.delays - search.origin
    rows = np.abs(grid.dopplers) <= search.max_doppler
    columns = (delays >= -search.nearest_samples) & (delays <= search.farthest_samples)
    snrs = search.scene.restored_map()[np.ix_(rows, columns)]
    delays, dopplers, peaks = max_pooled(delays[columns], grid.dopplers[rows], snrs)
    return delays / sample_rate_hz, dopplers * sample_rate_hz, to_db(peaks)
