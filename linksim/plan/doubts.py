"""Warnings of what a point's plan can simulate, though it may not be what the user meant."""

import warnings
from collections.abc import Iterator

import numpy as np

from linksim.channel.path_loss import CARRIERS_HZ, ENVIRONMENTS
from linksim.channel.placement import Placement
from linksim.dsp.units import to_db
from linksim.errors import LinksimWarning
from linksim.formats.words import counted
from linksim.plan.point_plan import Plan
from linksim.plan.radar_rules import radar_doubts
from linksim.plan.route_plan import RoutePlan
from linksim.scenario.cells import nearest_users_m
from linksim.scenario.model import Scenario
from linksim.scenario.places import position_key


def warn_of_amplifiers_out_of_range(plan: Plan) -> None:
    """Warn where a fitted PA is driven outside the rates and levels at which it was measured."""
    timing = plan.timing
    steps_db = np.cumsum(
        [0, *(event.change_db for event in sorted(plan.scenario.events, key=lambda event: event.time_s))]
    )
    for link in plan.links:
        node = plan.nodes[link.sender]
        if (model := node.transmit.fitted_pa) is not None:
            equal_shares_mw = np.full(node.layout.tx_array.chains, link.power_mw / node.layout.tx_array.chains)
            backoff_db = float(node.transmit.saturation_dbm(equal_shares_mw) - to_db(equal_shares_mw[0]))
            if link is plan.downlink:
                backoff_db -= steps_db.max()
            for reason in model.out_of_range(timing.sample_rate_hz, timing.bandwidth_hz, backoff_db):
                warnings.warn(f"{node.transmit.pa.file} {reason}", LinksimWarning, stacklevel=2)


def _channel_doubts(plan: Plan, route: RoutePlan) -> Iterator[str]:
    settings = route.settings
    table = route.layout.table
    if route.measured is not None and (route.tx_array.facing_deg, route.rx_array.facing_deg) != (None, None):
        yield f"array.element does not act on {table}: a channel of your own must include its antennas' patterns"
    if route.measured is None and settings.model == "none":
        return
    if route.is_free_space_si:
        return
    # With ebn0_db the levels are only relative.
    if plan.scenario.ebn0_db is None and route.mean_gain * (antennas := max(plan.topology.shape(route.layout))) > 1:
        yield (
            f"{table} gives out more power than it takes in: with {counted(antennas, 'antenna')} its mean "
            f"loss must be at least {to_db(antennas):.1f} dB, and it is {-to_db(route.mean_gain):z.1f} dB"
        )


def _range_doubts(placement: Placement, key: str) -> Iterator[str]:
    """TR 38.858 applies the formulas to users from 1 m apart on."""
    model = placement.model
    least_m, most_m = ENVIRONMENTS[model].distances_m
    distance_m = placement.span.direct_m if model == "office" else placement.span.ground_m
    verb = "is" if key.startswith("nodes") else "puts a user"
    if distance_m > most_m or (distance_m < least_m and not placement.near.is_user):
        yield (
            f"{key} {verb} {distance_m:,.4g} m from node {placement.near.name}, and "
            f"TR 38.901 states {model} for {least_m:g} to {most_m:,g} m"
        )
    if model != "free-space" and not CARRIERS_HZ[0] <= placement.carrier_hz <= CARRIERS_HZ[1]:
        yield f"TR 38.901 states its path loss for {CARRIERS_HZ[0] / 1e9:g} to {CARRIERS_HZ[1] / 1e9:g} GHz only"


def _cell_doubts(scenario: Scenario) -> Iterator[str]:
    model = scenario.propagation.model
    least_m, _ = ENVIRONMENTS[model].distances_m
    for key, distance_m in nearest_users_m(scenario).items():
        if distance_m < least_m and model != "office":
            yield f"{key} puts users {distance_m:.3g} m from the site; TR 38.901 states {model} from {least_m:g} m"


def _place_doubts(plan: Plan) -> Iterator[str]:
    if plan.scenario.propagation.model == "none":
        return
    for pair, route in plan.routes.items():
        if route.placement is not None:
            yield from _range_doubts(
                route.placement, position_key(plan.scenario, plan.topology, route.placement.far.name)
            )
        elif not pair.is_self_interference:
            yield f"the positions do not act on {route.layout.table}: a channel of your own keeps its loss and delay"
    if len(plan.nodes) > 2 and "inter_node_channel" not in plan.scenario.channels:
        yield 'with inter_node_channel.model = "none" the users do not hear each other, however near they stand'


def _interferer_doubts(plan: Plan) -> Iterator[str]:
    if any(interferer.kind == "tone" and interferer.bandwidth_hz for interferer in plan.scenario.interferers):
        yield 'interferers.bandwidth_hz has no effect on a tone; set kind = "noise"'


def _doubts(plan: Plan) -> Iterator[str]:
    for route in plan.routes.values():
        yield from _channel_doubts(plan, route)
    yield from _place_doubts(plan)
    if plan.scenario.is_cell:
        yield from _cell_doubts(plan.scenario)
    yield from _interferer_doubts(plan)
    if plan.radar is not None:
        yield from radar_doubts(plan.radar, plan.scenario.design.sensing_share)


def warn_of_doubtful_channels(plans: list[Plan]) -> None:
    """Warn, once each, of channels that are unphysical or that ignore a setting."""
    for doubt in dict.fromkeys(doubt for plan in plans for doubt in _doubts(plan)):
        warnings.warn(doubt, LinksimWarning, stacklevel=2)
