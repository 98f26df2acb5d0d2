"""How earlier releases combined their drops, so that their unfinished runs read as they read them.

Each release is told by how it differs from the next. A finished archive needs none of this: it stores its summary.
"""

import math
from collections.abc import Mapping

from linksim.arrays import Real
from linksim.results.catalogue import RESULTS, Kind, Result
from linksim.results.intervals import Estimate, quotient_estimate
from linksim.results.lost_links import LostLinks
from linksim.results.same_traffic import same_traffic_gain, same_traffic_gains_by_drop
from linksim.results.summary import Summariser

_KINDS_IN_0_3: dict[Kind, Kind] = {"level": "mean", "margin": "mean", "rate quotient": "quotient"}
_CATALOGUE_OF_0_3 = {
    name: result._replace(kind=_KINDS_IN_0_3.get(result.kind, result.kind))
    for name, result in RESULTS.items()
    if result.kind not in ("sum", "lost share", "lost link")
}
_CATALOGUE_OF_0_1 = {
    name: result._replace(pooled=result.kind == "proportion", when_absent="omitted")
    for name, result in _CATALOGUE_OF_0_3.items()
}
_CAUSES_IN_0_1 = (
    "residual_si",
    "clipping",
    "quantisation",
    "pa_distortion",
    "tx_noise",
    "phase_noise",
    "iq_imbalance",
    "lna_distortion",
    "canceller_training",
)
_SIGNIFICANT_RISE_DB = 3.0
_DECISIVE_CLIPPING_DB = 10.0


class _Release03(Summariser):
    """Levels are means of dB, floors and all. A gain is given however weak its links are, or however often idle."""

    catalogue = _CATALOGUE_OF_0_3
    busy_kinds = ()
    same_traffic_gains_by_drop = staticmethod(same_traffic_gains_by_drop)

    def mean_or_ratio(self, result: Result, bounds: tuple[float, float], values: Real, denominators: Real) -> Estimate:
        return quotient_estimate(values, denominators).within(*bounds)

    @staticmethod
    def same_traffic_gain(lost: LostLinks, rates: Real) -> Estimate:
        return same_traffic_gain(lost, rates).within(0, 2)


class _Release02(_Release03):
    """Intervals are not cut to the possible values."""

    def mean_or_ratio(self, result: Result, bounds: tuple[float, float], values: Real, denominators: Real) -> Estimate:
        return quotient_estimate(values, denominators)


class _Release01(_Release02):
    """Error ratios are pooled over the drops, the meters resolve every SINR, and noise rises name the UL's limit."""

    catalogue = _CATALOGUE_OF_0_1

    def censored(self, name: str, estimates: Real, tables: Mapping[str, Real]) -> Real:
        return estimates

    @staticmethod
    def limit(link: str, point: Mapping[str, float], clipped_fraction: float) -> str:
        """Heavy clipping is named first, since no later stage can undo it."""
        rises_db = {cause: point.get(f"noise_rise_{cause}_db", math.nan) for cause in _CAUSES_IN_0_1}
        worst = max(rises_db, key=lambda cause: rises_db[cause])
        if link != "ul" or math.isnan(rises_db[worst]):
            return ""
        if rises_db["clipping"] >= _DECISIVE_CLIPPING_DB:
            return "clipping"
        return worst if rises_db[worst] >= _SIGNIFICANT_RISE_DB else "thermal_noise"


def summariser_of(version: str) -> type[Summariser]:
    """The rules of the release with this version."""
    return {"0.1.0": _Release01, "0.2.0": _Release02, "0.3.0": _Release03}.get(version, Summariser)
