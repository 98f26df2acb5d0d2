"""Figures of where things are: the place from above, and node k's beams with what lies in each direction."""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from linksim.arrays import Complex, Real
from linksim.channel.antennas import AntennaArray
from linksim.channel.array_geometry import directions_of_other_array_rad
from linksim.channel.placement import Pose
from linksim.channel.settings import ArraySettings
from linksim.dsp.units import to_db
from linksim.formats.figures import COLOURS, legend_above, new_figure
from linksim.reporting.columns import Point
from linksim.reporting.point_plots import Arrays
from linksim.reporting.series import style_of
from linksim.results.study_results import StudyResults
from linksim.scenario.interferers import outside_signals_at
from linksim.scenario.keys import KEYS, PLACE_KEYS, build_scenario
from linksim.scenario.model import Scenario
from linksim.scenario.places import poses_of
from linksim.scenario.topology import topology_of
from linksim.settings import UNSET

_GEOMETRY_KEYS = (
    "topology",
    "uplink.enabled",
    "propagation.model",
    "interferers",
    "interferer_boost_db",
    "targets",
    "first_target.azimuth_deg",
)
_MAX_BEAMS = 6
_MARK_HEIGHTS = (0.84, 0.95)
"""Neighbouring names take turns, so that they do not overlap."""
_ROUTES = {"dl": ("DL", "-"), "ul": ("UL", "--"), "inter_node": ("between the users", ":")}


def geometry_of(results: StudyResults, number: int) -> Scenario:
    """A scenario that holds one point's arrays, positions and interferers, and nothing else of it."""
    keys = [*_GEOMETRY_KEYS, *PLACE_KEYS, *(key for key in KEYS if key.startswith("array."))]
    values = {key: results.setting(key, number) for key in keys}
    if all(results.points[number].get(f"path_loss_{name}_db") is None for name in _ROUTES):
        # Only nodes with fixed positions have a mean path loss.
        values["propagation.model"] = "none"
    has_direct_si = results.setting("si_channel.model", number) in ("flat", "delayed")
    if not has_direct_si or results.setting("si_channel.file", number) != UNSET:
        values["si_channel.model"] = "none"
    return build_scenario(values)


def _draw_routes(axes: Axes, scenario: Scenario, poses: dict[str, Pose], point: Point) -> None:
    routes = [route for route in topology_of(scenario).routes if not route.pair.is_self_interference]
    for route, colour in zip(routes, COLOURS):
        name = route.table.removesuffix("_channel")
        if (loss_db := point.get(f"path_loss_{name}_db")) is None:
            continue
        ends_m = np.array([poses[node].position_m[:2] for node in route.pair])
        words, line = _ROUTES[name]
        label = f"{words}: {math.dist(*ends_m):,.0f} m, {loss_db:.1f} dB"
        axes.plot(*ends_m.T, line, color=colour, label=label, linewidth=1.4)


def _draw_interferers(axes: Axes, scenario: Scenario, pose: Pose, distance_m: float) -> None:
    for signal in outside_signals_at(scenario, topology_of(scenario), pose.name):
        bearing_rad = pose.facing_rad + signal.azimuth_rad
        x_m, y_m, _ = pose.position_m
        origin_m = x_m + distance_m * math.cos(bearing_rad), y_m + distance_m * math.sin(bearing_rad)
        arrow = {"arrowstyle": "->", "color": COLOURS[3]}
        axes.annotate("interferer", (x_m, y_m), origin_m, arrowprops=arrow, fontsize="small", ha="center")
        axes.update_datalim([origin_m])


def place_figures(scenario: Scenario, point: Point) -> Iterator[Figure]:
    """The figure of the nodes from above, with each route's length and mean path loss, if they have positions."""
    if scenario.propagation.model == "none":
        return
    poses = poses_of(scenario, topology_of(scenario))
    extent_m = max(np.ptp([pose.position_m[:2] for pose in poses.values()], axis=0).max(), 1.0)
    middle_m = np.mean([pose.position_m[1] for pose in poses.values()])
    figure, (axes,) = new_figure(1, 1, height=4.0)
    _draw_routes(axes, scenario, poses, point)
    for pose in poses.values():
        x_m, y_m, height_m = pose.position_m
        axes.plot(x_m, y_m, "o" if pose.is_user else ">", color=COLOURS[6], markersize=8)
        # A name goes on the side that faces away from the others.
        above = 9 if y_m > middle_m else -16
        text = f"{pose.name}, {height_m:g} m high"
        axes.annotate(text, (x_m, y_m), (0, above), textcoords="offset points", ha="center", fontsize="small")
        _draw_interferers(axes, scenario, pose, 0.35 * extent_m)
    axes.margins(0.2)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set(xlabel="x (m)", ylabel="y (m)")
    if axes.get_legend_handles_labels()[0]:
        legend_above(axes, columns=2)
    yield figure


def beam_patterns(beams: Complex, rows: int, azimuths_rad: Real, side: str) -> Real:
    """Each beam's array gain, max over elevation of |a^T w|^2, shaped (azimuths, beams). For "rx", w is conjugated."""
    array = AntennaArray(1, beams.shape[1], rows)
    weights = beams if side == "tx" else beams.conj()
    elevations_rad = np.arcsin(np.linspace(-1, 1, 2 * rows + 1)) if rows > 1 else [0.0]
    responses = [
        array.near_response(azimuths_rad, np.full(len(azimuths_rad), elevation)) for elevation in elevations_rad
    ]
    return np.max(np.abs(np.array(responses) @ weights.T) ** 2, axis=0)


def _apparent_azimuth_deg(azimuth_rad: float, elevation_rad: float, rows: int) -> float:
    """Front and back are ambiguous, and a single row sees only the cone angle, asin(sin(az) cos(el))."""
    return math.degrees(math.asin(math.sin(azimuth_rad) * (math.cos(elevation_rad) if rows == 1 else 1)))


def marked_azimuths_deg(scenario: Scenario, side: str) -> list[tuple[str, float]]:
    """Where the users, the targets and the interferers appear in the beams of this side, each with its name."""
    topology = topology_of(scenario)
    station = topology.node_under_study.name
    directions = []
    if scenario.propagation.model != "none":
        poses = poses_of(scenario, topology)
        directions += [(name, poses[station].direction_to(pose)) for name, pose in poses.items() if name != station]
    directions += [
        (f"T{number}", (math.radians(target.azimuth_deg), 0.0))
        for number, target in enumerate(scenario.placed_targets, 1)
    ]
    if side == "rx":
        directions += [
            ("interferer", (signal.azimuth_rad, 0.0)) for signal in outside_signals_at(scenario, topology, station)
        ]
    return [(name, _apparent_azimuth_deg(*direction, scenario.array.rows)) for name, direction in directions]


def other_array_azimuths_deg(array: ArraySettings, side: str) -> Real:
    """Where the other array's antennas appear in this side's beams. Over a planar array they have no azimuth."""
    directions = zip(*directions_of_other_array_rad(array, side))
    shown = (direction for direction in directions if array.rows == 1 or abs(direction[1]) < math.pi / 4)
    return np.array([_apparent_azimuth_deg(*direction, array.rows) for direction in shown])


def _draw_marks(axes: Axes, scenario: Scenario, side: str) -> None:
    by_azimuth = sorted(marked_azimuths_deg(scenario, side), key=lambda mark: mark[1])
    for (name, azimuth_deg), height in zip(by_azimuth, itertools.cycle(_MARK_HEIGHTS)):
        axes.axvline(azimuth_deg, color=COLOURS[6], linestyle=":", linewidth=1, ymax=height - 0.01)
        axes.text(azimuth_deg, height, name, transform=axes.get_xaxis_transform(), ha="center", fontsize="small")
    if "si_channel" in scenario.channels and len(azimuths_deg := other_array_azimuths_deg(scenario.array, side)):
        label = "TX array" if side == "rx" else "RX array"
        axes.axvspan(azimuths_deg.min() - 0.5, azimuths_deg.max() + 0.5, color="0.85", zorder=0, label=label)


def _draw_patterns(axes: Axes, azimuths_deg: Real, gains: Real) -> None:
    """Chains with one pattern share a line. Each line is thinner than the last, so that near ones all show."""
    same: dict[int, list[int]] = {}
    for chain, pattern in enumerate(gains.T):
        first = next((other for other in same if np.allclose(gains[:, other], pattern, atol=1e-6)), chain)
        same.setdefault(first, []).append(chain)
    widths = np.linspace(0.9 + 0.45 * (len(same) - 1), 0.9, len(same))
    for number, (chains, width) in enumerate(zip(same.values(), widths)):
        name = f"{'chains' if len(chains) > 1 else 'chain'} {', '.join(map(str, chains))}"
        axes.plot(azimuths_deg, to_db(gains[:, chains[0]]), label=name, **style_of(number) | {"linewidth": width})


def beams_figures(scenario: Scenario, details: Arrays) -> Iterator[Figure]:
    """A figure of the beam patterns of each side that has more than one antenna for each chain."""
    azimuths_deg = np.linspace(-90, 90, 1441)
    topology = topology_of(scenario)
    receives = any(route.pair.receiver == topology.node_under_study.name for route in topology.routes)
    for side in ("tx", "rx") if receives else ("tx",):
        beams = details.get(f"design/{side}_beams")
        if beams is None or beams.shape[1] < 2:
            continue
        beams = beams[:_MAX_BEAMS]
        gains = beam_patterns(beams, scenario.array.rows, np.radians(azimuths_deg), side)
        figure, (axes,) = new_figure(1, 1)
        _draw_patterns(axes, azimuths_deg, gains)
        _draw_marks(axes, scenario, side)
        peak_db = float(to_db(beams.shape[1]))
        axes.set(
            xlabel="Azimuth (degrees)",
            ylabel=f"{side.upper()} gain (dB)",
            ylim=(peak_db - 30, peak_db + 7),
            xticks=range(-90, 91, 30),
        )
        legend_above(axes, columns=4)
        yield figure
