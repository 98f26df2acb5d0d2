"""The modulations' names and sizes, apart from their tables so that checking a scenario loads no kernels.

A modulation is a text: a built-in name, or the user's own points written out, so that an archive can hold them.
"""

import functools

BITS_PER_SYMBOL = {
    "bpsk": 1,
    "qpsk": 2,
    "8psk": 3,
    "16psk": 4,
    "16qam": 4,
    "64qam": 6,
    "256qam": 8,
    "1024qam": 10,
    "4096qam": 12,
}
OWN_POINTS = "points:"
"""The prefix of a custom constellation, whose complex points follow in the order of their labels."""


def has_own_points(modulation: str) -> bool:
    """Whether a modulation is a custom constellation."""
    return modulation.startswith(OWN_POINTS)


@functools.lru_cache(maxsize=64)
def own_points(modulation: str) -> tuple[complex, ...]:
    """The points that a modulation lists, scaled to a mean power of 1."""
    points = [complex(point) for point in modulation.removeprefix(OWN_POINTS).split(",")]
    largest = max(map(abs, points))
    rms = largest * (sum(abs(point / largest) ** 2 for point in points) / len(points)) ** 0.5
    return tuple(point / rms for point in points)


def bits_per_symbol_of(modulation: str) -> int:
    """The modulation order, log2 M."""
    return len(own_points(modulation)).bit_length() - 1 if has_own_points(modulation) else BITS_PER_SYMBOL[modulation]
