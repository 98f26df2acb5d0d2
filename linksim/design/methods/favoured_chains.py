"""The RX chains that a search tries to free of SI one at a time."""

import numpy as np

from linksim.arrays import Integers, Real

MOST_TRIED_IN_FULL = 8
"""Each chain that is tried multiplies the candidates, so beyond these a design would take tens of seconds."""


def favoured_chains(merits: Real, most: int = 4) -> Integers:
    """All chains if they are few, and otherwise the `most` with the highest `merits`; in the order of their numbers."""
    return np.arange(len(merits)) if len(merits) <= MOST_TRIED_IN_FULL else np.sort(np.argsort(-merits)[:most])
