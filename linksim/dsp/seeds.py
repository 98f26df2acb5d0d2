"""Random streams keyed by (seed, drop, purpose), so that no result depends on the order of the work."""

import hashlib
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Seeds:
    """The source of every random stream in one drop."""

    seed: int
    drop: int = 0
    scope: str = ""

    def within(self, scope: str) -> "Seeds":
        """Seeds for one part of the drop, independent of every other part's."""
        return Seeds(self.seed, self.drop, f"{self.scope}{scope}/")

    def key(self, purpose: str) -> int:
        """A 64-bit key for a counter-based generator."""
        name = f"{self.seed}/{self.drop}/{self.scope}{purpose}"
        return int.from_bytes(hashlib.blake2b(name.encode(), digest_size=8).digest(), "little")

    def generator(self, purpose: str) -> np.random.Generator:
        return np.random.Generator(np.random.PCG64(self.key(purpose)))


def complex_normal(generator: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Circular Gaussian values of unit mean power."""
    parts = generator.standard_normal((*shape, 2))
    parts *= np.sqrt(0.5)
    return parts.view(np.complex128)[..., 0]
