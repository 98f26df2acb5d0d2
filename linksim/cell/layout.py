"""One drop of a cell as its slots meet it: the large-scale channels to and between users, and the other cells."""

from dataclasses import replace
from weakref import WeakValueDictionary

from linksim.cell.neighbours import Neighbours
from linksim.cell.population import served_users, user_name
from linksim.cell.sites import Sites
from linksim.channel.large_scale import Building
from linksim.channel.outside_signals import OutsideSource
from linksim.channel.paths import Channel
from linksim.channel.placement import LargeScale, Placement, Pose
from linksim.dsp.seeds import Draw, Seeds
from linksim.plan.channel_realisation import ChannelRealisation
from linksim.plan.point_plan import Plan
from linksim.plan.slot_conditions import SlotConditions, UsersRoute
from linksim.scenario.patterns import Mode
from linksim.scenario.places import poses_of


class CellLayout:
    """The sites and the users of one drop. `users` holds those whom node k serves, for each link."""

    def __init__(self, plan: Plan, seeds: Seeds) -> None:
        scenario = plan.scenario
        self._plan = plan
        self._seeds = seeds
        self.links = plan.topology.links
        self.sites = Sites(scenario)
        self._station = poses_of(scenario, plan.topology)[plan.topology.node_under_study.name]
        self.users = [served_users(scenario, self.sites, link, self._station, seeds) for link in self.links]
        self._poses = [
            [self._pose(link, number) for number in range(len(users.positions_m))]
            for link, users in enumerate(self.users)
        ]
        self._antenna_gains_db = [self.sites.gains_beyond_array_db(users.positions_m) for users in self.users]
        self.neighbours = Neighbours(plan, self.sites, self._station, seeds)
        self._between_users = next(
            (route for route in plan.topology.interference if not route.pair.is_self_interference), None
        )
        self._realisations: WeakValueDictionary[tuple[int, ...], ChannelRealisation] = WeakValueDictionary()
        self._heard: dict[tuple[int | None, Mode], list[OutsideSource]] = {}

    def _pose(self, link: int, number: int) -> Pose:
        users = self.users[link]
        building = Building(float(users.depths_m[number]), float(users.building_losses_db[number]))
        position_m = tuple(users.positions_m[number].tolist())
        return Pose(user_name(self.links[link], number), position_m, 0.0, True, building).facing(self._station)

    def _route_to_user(self, link: int, number: int) -> UsersRoute:
        scenario = self._plan.scenario
        users = self.users[link]
        large_scale = LargeScale(float(users.losses_db[number, 0]), bool(users.line_of_sight[number, 0]))
        gain_db = float(self._antenna_gains_db[link][number])
        pose = self._poses[link][number]
        placement = Placement(scenario.propagation, scenario.carrier_hz, self._station, pose, large_scale, gain_db)
        table = self.links[link].route.table
        return UsersRoute(placement, Draw.ROUTE_OF_USER.format(table, number) if number else table)

    def _route_between(self, users: tuple[int, ...]) -> UsersRoute:
        scenario = self._plan.scenario
        receiver, sender = (poses[number] for poses, number in zip(self._poses, users))
        placement = Placement(scenario.propagation, scenario.carrier_hz, sender, receiver)
        table = "inter_node_channel"
        return UsersRoute(placement, Draw.ROUTE_OF_USERS.format(table, users) if any(users) else table)

    def inter_cell_sources(self, dl_user: int, mode: Mode) -> tuple[OutsideSource, ...]:
        """The inter-cell interference at a DL user and at node k, while the other cells work in this duplex mode."""
        if (None, mode) not in self._heard:
            self._heard[None, mode] = self.neighbours.at_station(mode)
        if (dl_user, mode) not in self._heard:
            self._heard[dl_user, mode] = self.neighbours.at_user(self.users[0], dl_user, self._poses[0][dl_user], mode)
        return tuple(source for source in (*self._heard[dl_user, mode], *self._heard[None, mode]) if source.rays.size)

    def conditions(self, users: tuple[int, ...], neighbours_mode: Mode) -> SlotConditions:
        """The routes of one user of each link, the coupling loss for power control, and the inter-cell interference."""
        routes = {link.route.table: self._route_to_user(*user) for link, user in zip(self.links, enumerate(users))}
        if self._between_users is not None:
            routes[self._between_users.table] = self._route_between(users)
        uplink_loss_db = float(self.users[-1].coupling_losses_db[users[-1], 0])
        neighbours = self.inter_cell_sources(users[0], neighbours_mode)
        return SlotConditions(routes=routes, uplink_loss_db=uplink_loss_db, neighbours=neighbours)

    def realisation(self, users: tuple[int, ...], plan: Plan) -> ChannelRealisation:
        """Their channels. The SI, and each user's own channel, are the same whoever the other user is."""
        realisation = self._realisations.get(users) or ChannelRealisation(plan, self._seeds.drop)
        self._realisations[users] = realisation
        return realisation

    @property
    def users_hear_each_other(self) -> bool:
        """Whether there is a channel from the UL users to the DL users."""
        return self._between_users is not None

    def channel_between(self, users: tuple[int, ...]) -> Channel:
        """The channel from an UL user to a DL user alone, which takes far less work than their `realisation`."""
        assert self._between_users is not None
        placement, stream = self._route_between(users)
        route = replace(
            self._plan.routes[self._between_users.pair],
            layout=replace(self._between_users, stream=stream),
            placement=placement,
        )
        return route.draw(self._seeds).at(0.0)
