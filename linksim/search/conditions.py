"""Conditions on results, such as "ul_noise_rise_db<=1", and what a point's drops say of them."""

import math
import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from linksim.errors import InputError
from linksim.formats.spelling import did_you_mean, similar_names
from linksim.noise_budget.causes import CAUSES
from linksim.prediction.limits import UNEXPLAINED
from linksim.prediction.radar_limit import SENSING_LIMITS
from linksim.results.catalogue import RESULTS
from linksim.scenario.written_values import as_numbers

_OPERATORS: dict[str, Callable[[Any, Any], bool]] = {
    "<=": operator.le,
    ">=": operator.ge,
    "<": operator.lt,
    ">": operator.gt,
    "==": operator.eq,
    "!=": operator.ne,
}
_WORDED = {"dl_limit": CAUSES, "ul_limit": CAUSES, "sensing_limit": SENSING_LIMITS}


class Verdict(NamedTuple):
    """Whether a point meets a condition, and whether that is statistically significant."""

    met: bool
    """By the point estimates."""
    clear: bool
    """Their confidence intervals lie wholly on the same side of the target."""


@dataclass(frozen=True)
class Condition:
    """A comparison of one result with a target."""

    result: str
    comparison: str
    target: float | str

    @classmethod
    def parse(cls, text: str) -> "Condition":
        """The condition that a user wrote."""
        match = re.fullmatch(
            r"\s*(\w+)\s*(<=|>=|==|!=|<|>)\s*(\S.*?)\s*", str(text).replace("\u2264", "<=").replace("\u2265", ">=")
        )
        if match is None:
            raise InputError(f'--such-that {str(text)[:200]!r}: write a condition in quotes, such as "ber_ul<=1e-3"')
        name = match[1].lower()
        comparison = match[2]
        target = match[3]
        if name in _WORDED:
            causes = _WORDED[name]
            if comparison not in ("==", "!=") or target not in (*causes, UNEXPLAINED):
                raise InputError(f"--such-that {text!r}: compare a limit by == or != with one of {', '.join(causes)}")
            return cls(name, comparison, target)
        stem = re.sub(r"_\d+$", "", name)
        if stem not in RESULTS or RESULTS[stem].kind == "histogram":
            hint = did_you_mean(similar_names(name, RESULTS)) or "; `linksim show --csv` lists those of a run"
            raise InputError(f"--such-that: there is no result {name[:200]!r}{hint}")
        needs_number = bool(RESULTS[stem].axis) and RESULTS[stem].kind != "users"
        if needs_number != (stem != name):
            example = f"{stem}_0" if needs_number else stem
            raise InputError(f"--such-that: write {example}, with a number only for a stream or a chain")
        try:
            number = float(as_numbers(stem, target))
        except (TypeError, ValueError):
            number = math.nan
        if not math.isfinite(number):
            raise InputError(f"--such-that {text!r}: {target[:40]!r} is not a number; write decimals with a point")
        return cls(name, comparison, number)

    def __str__(self) -> str:
        target = self.target if isinstance(self.target, str) else format(self.target, "g")
        return f"{self.result} {self.comparison} {target}"

    def verdict(self, point: dict[str, Any], widening: float) -> Verdict:
        """The verdict on a point, with its 95 % interval widened by `widening`. An undefined result meets nothing."""
        if (value := point.get(self.result)) is None:
            return Verdict(False, widening == 1)
        holds = _OPERATORS[self.comparison]
        if f"{self.result}_ci_low" not in point:
            # With no interval, only all of the drops can tell.
            kind = RESULTS[self.result].kind if self.result in RESULTS else "words"
            return Verdict(holds(value, self.target), widening == 1 or kind == "constant")
        met = bool(holds(value, self.target))
        bounds = (point[f"{self.result}_ci_low"], point[f"{self.result}_ci_high"])
        if None in bounds:
            return Verdict(met, False)
        widened = [value + widening * (bound - value) for bound in bounds]
        return Verdict(met, all(holds(bound, self.target) == met for bound in widened))


def joint_verdict(conditions: list[Condition], point: dict[str, Any], widening: float) -> Verdict:
    """The verdict on all `conditions` together. One clear failure settles it."""
    verdicts = [condition.verdict(point, widening) for condition in conditions]
    if all(verdict.met for verdict in verdicts):
        return Verdict(True, all(verdict.clear for verdict in verdicts))
    return Verdict(False, any(verdict.clear and not verdict.met for verdict in verdicts))
