"""Random streams keyed by (seed, drop, purpose), so that no result depends on the order of the work."""

import hashlib
import math
from dataclasses import dataclass

import numpy as np

from linksim.arrays import Complex, Real
from linksim.compiled import kernel


@dataclass(frozen=True)
class Seeds:
    """The source of every random stream in one drop."""

    seed: int
    drop: int = 0
    scope: str = ""

    def within(self, scope: str) -> "Seeds":
        """Seeds for one part of the drop, independent of every other part's."""
        return Seeds(self.seed, self.drop, f"{self.scope}{scope}/")

    def numbered(self, scope: str, number: int) -> "Seeds":
        """The same for one of several alike. The first has these very seeds, whether it is alone or not."""
        return self.within(f"{scope} {number}") if number else self

    def key(self, purpose: str) -> int:
        """A 64-bit key for a counter-based generator."""
        name = f"{self.seed}/{self.drop}/{self.scope}{purpose}"
        return int.from_bytes(hashlib.blake2b(name.encode(), digest_size=8).digest(), "little")

    def generator(self, purpose: str) -> np.random.Generator:
        """A new random generator for this `purpose`."""
        return np.random.Generator(np.random.PCG64(self.key(purpose)))


@kernel
def _fill_normal(generator: np.random.Generator, deviation: float, parts: Real) -> None:
    """Numba draws the same numbers as NumPy, in half of the time."""
    for index in range(parts.size):
        parts[index] = deviation * generator.standard_normal()


def complex_normal(generator: np.random.Generator, shape: tuple[int, ...], power: float = 1.0) -> Complex:
    """Circular Gaussian values of this mean power."""
    values = np.empty(shape, complex)
    _fill_normal(generator, math.sqrt(power / 2), values.reshape(-1).view(float))
    return values
