"""What a radar cannot do, and the targets that it cannot see or cannot tell apart."""

import itertools
from collections.abc import Iterator

import numpy as np

from linksim.formats.words import three_figures
from linksim.plan.radar_plan import RadarPlan
from linksim.scenario.key_rules import Faults
from linksim.sensing.cfar import TrainingCells
from linksim.sensing.range_doppler import STATIC_CELLS

FEWEST_PULSES = 12
_MOST_CYCLES_IN_A_SAMPLE = 0.01
_MOST_MIGRATION_CELLS = 0.5


def radar_faults(radar: RadarPlan, most_delay_samples: int) -> Faults:
    """Whether the targets can be simulated, and a map can be made."""
    farthest_m = most_delay_samples * radar.metres_per_sample
    if radar.delays.max() > most_delay_samples:
        yield "targets", f"one lies past {farthest_m:,.0f} m, which is the limit of {most_delay_samples:,} samples"
    if (radar.settings.max_range_m or 0) > farthest_m:
        yield "sensing.max_range_m", f"the limit is {most_delay_samples:,} samples, or {farthest_m:,.0f} m"
    if np.abs(radar.dopplers).max() > _MOST_CYCLES_IN_A_SAMPLE:
        fastest_m_s = _MOST_CYCLES_IN_A_SAMPLE * radar.speed_per_doppler_m_s
        yield (
            "targets",
            f"one is faster than {three_figures(fastest_m_s)} m/s, whose shift is a hundredth of the sample rate",
        )
    grid = radar.grid
    layout = radar.layout
    fewest = max(FEWEST_PULSES, layout.fewest_pulses(radar.link.streams))
    if grid.pulses < fewest:
        frames = -(-fewest * layout.step // radar.link.framing().frame_samples)
        kind = "blocks" if layout.overlaps else "OFDM symbols"
        yield "frames", f"a radar's map needs {fewest} {kind}, and these hold {grid.pulses}; set at least {frames}"
    if not TrainingCells.of(grid, radar.settings.training_cells).count:
        yield "sensing.window", "its main lobe leaves this small map no cells to train the detector on; raise frames"
    if not grid.covers_delay(grid.delays).any():
        nearest_m = grid.nearest_samples * radar.metres_per_sample
        yield "sensing.max_range_m", f"the SI hides all up to {three_figures(nearest_m)} m; search further"


def _range_doubts(radar: RadarPlan, delay: float) -> Iterator[str]:
    grid = radar.grid
    metres = radar.metres_per_sample
    if not radar.layout.overlaps and delay >= radar.layout.size:
        yield (
            f"lies past {three_figures(radar.layout.size * metres)} m, where OFDM cannot tell it from a target that "
            "is nearer by that much; lower waveform.subcarrier_spacing_hz"
        )
    elif delay > grid.farthest_samples:
        yield "lies past sensing.max_range_m, so it is not searched for"
    elif delay < grid.nearest_samples:
        yield f"is nearer than {three_figures(grid.nearest_samples * metres)} m, where it cannot be told from the SI"


def _speed_doubts(radar: RadarPlan, doppler: float) -> Iterator[str]:
    grid = radar.grid
    fastest = 0.5 / radar.layout.step
    if abs(doppler) > fastest:
        cure = "lower sensing.max_range_m" if radar.layout.overlaps else "raise waveform.subcarrier_spacing_hz"
        fastest_m_s = fastest * radar.speed_per_doppler_m_s
        yield f"is faster than {three_figures(fastest_m_s)} m/s, so it cannot be told from a slower target; {cure}"
    elif not grid.covers_doppler(doppler):
        slowest_m_s = STATIC_CELLS * grid.doppler_cell * radar.speed_per_doppler_m_s
        yield f"is slower than {three_figures(slowest_m_s)} m/s, so it cannot be told from static clutter; raise frames"
    travel_samples = abs(doppler) / grid.doppler_cell * radar.sample_rate_hz / radar.carrier_hz
    if travel_samples > _MOST_MIGRATION_CELLS * radar.layout.cell_samples:
        yield "would cross over half a range cell during the map, and the model holds its range still; lower frames"


def radar_doubts(radar: RadarPlan, sensing_share: float) -> Iterator[str]:
    """Why the radar will miss a target or misplace it, however strong its echo is."""
    grid = radar.grid
    arrays = radar.node.layout.tx_array, radar.node.layout.rx_array
    for number, (target, delay, doppler) in enumerate(zip(radar.targets, radar.delays, radar.dopplers), 1):
        for doubt in (*_range_doubts(radar, delay), *_speed_doubts(radar, doppler)):
            yield f"target {number} {doubt}"
        if target.gain * arrays[0].antennas * arrays[1].antennas > 1:
            yield f"target {number} is too near and too large for the radar equation, which gives it a gain"
    for first, second in itertools.combinations(range(len(radar.targets)), 2):
        differences = radar.delays[first] - radar.delays[second], radar.dopplers[first] - radar.dopplers[second]
        if max(grid.cells_apart(*differences)) < 1:
            yield (
                f"targets {first + 1} and {second + 1} lie in one cell of "
                f"{three_figures(radar.layout.cell_samples * radar.metres_per_sample)} m by "
                f"{three_figures(grid.doppler_cell * radar.speed_per_doppler_m_s)} m/s, so they cannot be told apart"
            )
    if radar.map_frames < radar.frames:
        yield f"the radar's map holds only the first {radar.map_frames:,} frames of each drop"
    if sensing_share and arrays[0].antennas == 1 and (arrays[1].per_chain == 1 or not radar.has_uplink):
        yield "design.sensing_share has no effect, since one antenna cannot steer"
