"""The `cell` table."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from linksim.settings import OR_USERS_OWN, Settings, setting

MAX_USERS = 64
"""In each direction."""
_DRAWN = "!.dl_positions_m or !.ul_positions_m or .sites=7|19 or .sectors=3"
_SECTORS = ".sectors=3"


def _as_list_of_positions(value: Any) -> Any:
    """A bare [x, y, z] is one user."""
    is_bare = isinstance(value, list | tuple) and value and not any(isinstance(item, list | tuple) for item in value)
    return [value] if is_bare else value


_Position = Annotated[tuple[Annotated[float, Field(ge=-1e7, le=1e7)], ...], Field(min_length=3, max_length=3)]
_Positions = Annotated[tuple[_Position, ...], BeforeValidator(_as_list_of_positions)]


class CellSettings(Settings):
    """The `cell` table: node k's users, its scheduler and its neighbours."""

    dl_users: int = setting(8, "Users that receive, each like node q.", ge=1, le=MAX_USERS, needs="!.dl_positions_m")
    ul_users: int = setting(
        8, "Users that send, each like node m.", ge=1, le=MAX_USERS, needs="uplink.enabled, !.ul_positions_m"
    )
    radius_m: float | None = setting(
        None,
        "Users lie evenly over a ring out to this radius. Unset: 100 m around one site, or each site's hexagon.",
        gt=0,
        le=1e5,
        needs=_DRAWN,
    )
    min_distance_m: float | None = setting(
        None, "The ring's inner radius. Unset: 10 m, or 35 m in `uma` and 0 in `office`.", ge=0, le=1e5, needs=_DRAWN
    )
    dl_positions_m: _Positions = setting((), "`[x, y, z]` of each DL user, in place of a draw.", max_length=MAX_USERS)
    ul_positions_m: _Positions = setting((), "The same for the UL users.", max_length=MAX_USERS, needs="uplink.enabled")
    scheduler: Annotated[Literal["proportional-fair", "round-robin", "max-rate"], OR_USERS_OWN] = setting(
        "proportional-fair",
        "How the time is shared: for the largest sum of the rates' logarithms, among all pairs in turn, "
        "or for the largest sum rate.",
    )
    every_pair: bool = setting(
        False,
        "Design every pair of users, and not only those that promise most.",
        needs="uplink.enabled, .scheduler=proportional-fair|max-rate",
    )
    sites: Literal[1, 7, 19] = setting(1, "Base stations on a hexagonal grid, with node k in the middle.")
    site_distance_m: float | None = setting(
        None,
        "The inter-site distance (ISD). Unset: 200 m, or 500 m in `uma` and 20 m in `office`.",
        ge=1,
        le=1e5,
        needs=".sites=7|19",
    )
    sectors: Literal[1, 3] = setting(1, "Cells at each site. Three have the antennas of TR 38.901, table 7.3-1.")
    tilt_deg: float = setting(
        12.0, "How far a sector's column of antennas is steered down.", ge=-90, le=90, needs=_SECTORS
    )
    column_elements: int = setting(
        10,
        "Elements in that column, half a wavelength apart. A planar array has its own rows instead.",
        ge=1,
        le=64,
        needs=f"{_SECTORS}, array.rows=1",
    )
    sector_isolation_db: float = setting(
        93.0, "Loss between the sectors of one site.", ge=0, le=300, needs=f"{_SECTORS}, uplink.enabled"
    )

    @property
    def has_neighbours(self) -> bool:
        """Whether there is any cell but node k's."""
        return self.sites * self.sectors > 1

    def positions_m(self, link: str) -> tuple[tuple[float, ...], ...]:
        """The given positions of the users of the link with this name."""
        return getattr(self, f"{link}_positions_m")

    def users(self, link: str) -> int:
        """The number of those users."""
        return len(self.positions_m(link)) or getattr(self, f"{link}_users")
