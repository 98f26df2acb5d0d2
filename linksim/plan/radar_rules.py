"""What a radar cannot do, and the targets that it cannot see or cannot tell apart."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from linksim.arrays import Real
from linksim.formats.words import three_figures
from linksim.plan.radar_plan import RadarPlan
from linksim.scenario.key_rules import Faults
from linksim.sensing.blindness import BLIND_SPOTS, Blindness
from linksim.sensing.cfar import TrainingCells
from linksim.sensing.range_doppler import STATIC_CELLS
from linksim.sensing.settings import FirstTargetSettings

MIN_PULSES = 12
_MAX_CYCLES_PER_SAMPLE = 0.01
_MAX_MIGRATION_CELLS = 0.5
"""An echo that crosses so much of a range cell loses 0.3 dB of its peak, or less behind a window."""


def _cells_per_frame(radar: RadarPlan) -> Real:
    """The range cells that each target crosses during one frame."""
    frame_samples = radar.link.framing().frame_samples
    travel_samples = np.abs(radar.dopplers) * frame_samples * radar.sample_rate_hz / radar.carrier_hz
    return travel_samples / radar.layout.cell_samples


def _target_faults(radar: RadarPlan, number: int, max_delay_samples: int) -> Iterator[tuple[str, str]]:
    """Each of a target's keys that the model cannot follow, and the reason."""
    layout = radar.node.layout
    if radar.delays[number] > max_delay_samples:
        farthest_m = max_delay_samples * radar.metres_per_sample
        yield "range_m", f"lies past {farthest_m:,.0f} m, which is the limit of {max_delay_samples:,} samples"
    if radar.targets[number].gain * layout.tx_array.antennas * layout.rx_array.antennas > 1:
        yield "range_m", "is too near and too large for the radar equation, which gives it a gain"
    if abs(radar.dopplers[number]) > _MAX_CYCLES_PER_SAMPLE:
        fastest_m_s = three_figures(_MAX_CYCLES_PER_SAMPLE * radar.speed_per_doppler_m_s)
        yield "speed_m_s", f"is faster than {fastest_m_s} m/s, whose shift is a hundredth of the sample rate"
    if _cells_per_frame(radar)[number] > _MAX_MIGRATION_CELLS:
        yield "speed_m_s", "would cross half a range cell within one frame, and the model holds its range still"


def map_faults(radar: RadarPlan, key: str = "frames") -> Faults:
    """Whether the map is too short to be searched. `key` has set its length."""
    layout = radar.layout
    min_pulses = max(MIN_PULSES, layout.min_pulses(radar.link.streams))
    if (pulses := math.ceil(radar.busy_shares.sum() - 1e-9)) < min_pulses:
        periods = math.ceil(min_pulses * layout.step / radar.link.framing().frame_samples / len(radar.gating.starts))
        frames = math.ceil(periods * radar.gating.period)
        needed = frames * radar.link.framing().frame_samples / radar.sample_rate_hz if key.endswith("_s") else frames
        kind = "blocks" if layout.overlaps else "OFDM symbols"
        yield key, f"a radar's map needs {min_pulses} {kind}, and these hold {pulses}; set at least {needed:g}"
    elif not TrainingCells.of(radar.grid, radar.settings.training_cells).count:
        yield "sensing.window", "its main lobe leaves this small map no cells to train the detector on; raise frames"


def _length_faults(radar: RadarPlan) -> Faults:
    """Whether the map is too short to be searched, or too long to be held or to be true."""
    layout = radar.layout
    key = radar.frames_key if radar.map_frames == radar.frames else "sensing.map_frames"
    frame_samples = radar.link.framing().frame_samples
    yield from map_faults(radar, key)
    cure = "set sensing.map_frames to at most that"
    if radar.samples > (max_samples := layout.max_pulses * layout.step):
        yield key, f"a radar's map can hold {max_samples // frame_samples:,} frames; {cure}"
    cells_per_frame = _cells_per_frame(radar)
    if cells_per_frame.max() * radar.map_frames > _MAX_MIGRATION_CELLS:
        frames = int(_MAX_MIGRATION_CELLS / cells_per_frame.max())
        crossing = f"target {cells_per_frame.argmax() + 1} would cross half a range cell in {frames:,} frames"
        yield key, f"{crossing}, and the model holds its range still; {cure}"


def radar_faults(radar: RadarPlan, max_delay_samples: int, first_target: FirstTargetSettings) -> Faults:
    """Whether the targets can be simulated, and a map can be made."""
    for number in range(len(radar.targets)):
        for key, reason in _target_faults(radar, number, max_delay_samples):
            is_replaced = number == 0 and getattr(first_target, key, None) is not None
            yield f"first_target.{key}" if is_replaced else "targets", f"target {number + 1} {reason}"
    farthest_m = max_delay_samples * radar.metres_per_sample
    if (radar.settings.max_range_m or 0) > farthest_m:
        yield "sensing.max_range_m", f"the limit is {max_delay_samples:,} samples, or {farthest_m:,.0f} m"
    yield from _length_faults(radar)
    grid = radar.grid
    if radar.link.framing().band_share < 1 and radar.node.receive.adc.filter_order is not None:
        yield (
            "adc.filter_order",
            'in sub-band FD it stops the DL\'s sub-bands, and with them the echoes; set it to "none"',
        )
    if not grid.covers_delay(grid.delays).any():
        nearest_m = grid.nearest_samples * radar.metres_per_sample
        yield "sensing.max_range_m", f"the SI hides all up to {three_figures(nearest_m)} m; search further"


def _edge(radar: RadarPlan, blindness: Blindness) -> str:
    """Where the radar's sight ends, in words."""
    grid = radar.grid
    if blindness == "outside_sector":
        return "{:g} to {:g} degrees".format(*radar.settings.sector_deg)
    if blindness == "static_filter":
        return f"under {three_figures(STATIC_CELLS * grid.doppler_cell * radar.speed_per_doppler_m_s)} m/s"
    if blindness == "too_near":
        return f"under {three_figures(grid.nearest_samples * radar.metres_per_sample)} m"
    delay = grid.farthest_samples if blindness == "beyond_reach" else radar.layout.size
    return f"past {three_figures(delay * radar.metres_per_sample)} m"


def _target_warnings(radar: RadarPlan, number: int) -> Iterator[str]:
    if abs(radar.dopplers[number]) > (fastest := 0.5 / radar.layout.step):
        cure = "raise waveform.subcarrier_spacing_hz"
        if radar.layout.overlaps:
            cure = "lower sensing.max_range_m, which shortens the blocks"
        fastest_m_s = fastest * radar.speed_per_doppler_m_s
        yield f"is faster than {three_figures(fastest_m_s)} m/s, so it cannot be told from a slower target; {cure}"
    for blindness in radar.blindnesses(number):
        spot = BLIND_SPOTS[blindness]
        yield f"{spot.statement} ({_edge(radar, blindness)}); {spot.cure}"


def radar_warnings(radar: RadarPlan, sensing_share: float) -> Iterator[str]:
    """Why the radar will miss a target or misplace it, however strong its echo is."""
    grid = radar.grid
    arrays = radar.node.layout.tx_array, radar.node.layout.rx_array
    for number in range(len(radar.targets)):
        for warning in _target_warnings(radar, number):
            yield f"target {number + 1} {warning}"
    for first, second in itertools.combinations(range(len(radar.targets)), 2):
        differences = radar.delays[first] - radar.delays[second], radar.dopplers[first] - radar.dopplers[second]
        if max(grid.cells_apart(*differences)) < 1:
            yield (
                f"targets {first + 1} and {second + 1} lie in one cell of "
                f"{three_figures(radar.layout.cell_samples * radar.metres_per_sample)} m by "
                f"{three_figures(grid.doppler_cell * radar.speed_per_doppler_m_s)} m/s, so they cannot be told apart"
            )
    if sensing_share and arrays[0].antennas == 1 and (arrays[1].per_chain == 1 or not radar.has_uplink):
        yield "design.sensing_share has no effect, since one antenna cannot steer"
