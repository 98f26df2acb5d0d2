"""Warnings of what a point's plan can simulate, though it may not be what the user meant."""

import warnings
from collections.abc import Iterable, Iterator

import numpy as np

from linksim.channel.path_loss import CARRIERS_HZ, ENVIRONMENTS
from linksim.channel.placement import Placement
from linksim.dsp.units import to_db
from linksim.errors import LinksimWarning
from linksim.formats.words import counted
from linksim.plan.link_plan import LinkPlan
from linksim.plan.node_plan import NodePlan
from linksim.plan.point_plan import Plan
from linksim.plan.radar_rules import radar_warnings
from linksim.plan.route_plan import RoutePlan
from linksim.scenario.cells import nearest_users_m
from linksim.scenario.model import Scenario
from linksim.scenario.places import position_key
from linksim.scenario.topology import Topology


def _amplifier_warnings(link: LinkPlan, sender: NodePlan, boost_db: float) -> Iterator[str]:
    """Where a fitted PA, with `boost_db` more power, is driven outside the rates and levels of its measurement."""
    if (model := sender.transmit.fitted_pa) is not None:
        chains = sender.layout.tx_array.chains
        equal_shares_mw = np.full(chains, link.power_mw / chains)
        backoff_db = float(sender.transmit.saturation_dbm(equal_shares_mw) - to_db(equal_shares_mw[0])) - boost_db
        for reason in model.out_of_range(link.timing.sample_rate_hz, link.timing.bandwidth_hz, backoff_db):
            yield f"{sender.transmit.pa.file} {reason}"


def _channel_warnings(route: RoutePlan, *, has_true_levels: bool) -> Iterator[str]:
    table = route.layout.table
    if route.measured is not None and (route.tx_array.facing_deg, route.rx_array.facing_deg) != (None, None):
        yield f"array.element does not act on {table}: a channel of your own must include its antennas' patterns"
    if (route.measured is None and route.settings.model == "none") or route.is_free_space_si:
        return
    antennas = max(route.tx_array.antennas, route.rx_array.antennas)
    if has_true_levels and route.mean_gain * antennas > 1:
        yield (
            f"{table} gives out more power than it takes in: with {counted(antennas, 'antenna')} its mean "
            f"loss must be at least {to_db(antennas):.1f} dB, and it is {-to_db(route.mean_gain):z.1f} dB"
        )


def _range_warnings(placement: Placement, key: str) -> Iterator[str]:
    """TR 38.858 applies the formulas to users from 1 m apart on."""
    model = placement.model
    min_m, max_m = ENVIRONMENTS[model].distances_m
    distance_m = placement.span.direct_m if model == "office" else placement.span.ground_m
    verb = "is" if key.startswith("nodes") else "puts a user"
    if distance_m > max_m or (distance_m < min_m and not placement.near.is_user):
        yield (
            f"{key} {verb} {distance_m:,.4g} m from node {placement.near.name}, and "
            f"TR 38.901 states {model} for {min_m:g} to {max_m:,g} m"
        )
    if model != "free-space" and not CARRIERS_HZ[0] <= placement.carrier_hz <= CARRIERS_HZ[1]:
        yield f"TR 38.901 states its path loss for {CARRIERS_HZ[0] / 1e9:g} to {CARRIERS_HZ[1] / 1e9:g} GHz only"


def _cell_warnings(scenario: Scenario) -> Iterator[str]:
    model = scenario.propagation.model
    min_m, _ = ENVIRONMENTS[model].distances_m
    for key, distance_m in nearest_users_m(scenario).items():
        if distance_m < min_m and model != "office":
            yield f"{key} puts users {distance_m:.3g} m from the site; TR 38.901 states {model} from {min_m:g} m"


def _position_warnings(scenario: Scenario, topology: Topology, routes: Iterable[RoutePlan]) -> Iterator[str]:
    for route in routes:
        if route.placement is not None:
            yield from _range_warnings(route.placement, position_key(scenario, topology, route.placement.far.name))
        elif not route.layout.pair.is_self_interference:
            yield f"the positions do not act on {route.layout.table}: a channel of your own keeps its loss and delay"
    if len(topology.nodes) > 2 and "inter_node_channel" not in scenario.channels:
        yield 'with inter_node_channel.model = "none" the users do not hear each other, however near they stand'


def _point_warnings(plan: Plan) -> Iterator[str]:
    scenario = plan.scenario
    steps_db = np.cumsum([0, *(event.change_db for event in sorted(scenario.events, key=lambda event: event.time_s))])
    for link in plan.links:
        yield from _amplifier_warnings(link, plan.nodes[link.sender], steps_db.max() if link is plan.downlink else 0.0)
    for route in plan.routes.values():
        yield from _channel_warnings(route, has_true_levels=scenario.ebn0_db is None)
    if scenario.propagation.model != "none":
        yield from _position_warnings(scenario, plan.topology, plan.routes.values())
    if scenario.is_cell:
        yield from _cell_warnings(scenario)
    if any(interferer.kind == "tone" and interferer.bandwidth_hz for interferer in scenario.interferers):
        yield 'interferers.bandwidth_hz has no effect on a tone; set kind = "noise"'
    if plan.radar is not None:
        yield from radar_warnings(plan.radar, scenario.design.sensing_share)


def warn_of_suspect_plans(plans: list[Plan]) -> None:
    """Warn, once each, of models that are used outside their range, and of settings that they ignore."""
    for message in dict.fromkeys(message for plan in plans for message in _point_warnings(plan)):
        warnings.warn(message, LinksimWarning, stacklevel=2)
