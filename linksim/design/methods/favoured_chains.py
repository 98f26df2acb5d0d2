"""The RX chains that a search tries to free of SI one at a time."""

import numpy as np

from linksim.arrays import Integers, Real

MAX_EXHAUSTIVE_CHAINS = 8
"""Each chain that is tried multiplies the candidates, so beyond these a design would take tens of seconds."""


def favoured_chains(merits: Real, count: int = 4) -> Integers:
    """All chains if they are few, and otherwise the `count` with the highest `merits`; in ascending order."""
    return np.arange(len(merits)) if len(merits) <= MAX_EXHAUSTIVE_CHAINS else np.sort(np.argsort(-merits)[:count])
