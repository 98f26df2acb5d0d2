"""What a study asks for beyond its scenario: waveforms or not, and the user's own functions."""

from dataclasses import dataclass
from typing import Any

from linksim.design.problem import DesignMethod
from linksim.simulation.control.policies import Policy


@dataclass(frozen=True)
class Job:
    """What a study asks for beyond its scenario."""

    waveforms: bool = True
    design: DesignMethod | None = None
    policy: Policy | None = None

    @property
    def functions(self) -> dict[str, Any]:
        """The user's own code, by its role."""
        return {
            role: function
            for role, function in (("design", self.design), ("policy", self.policy))
            if function is not None
        }
