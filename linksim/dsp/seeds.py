"""Random streams keyed by (seed, drop, purpose), so that no result depends on the order of the work."""

import hashlib
import math
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from linksim.arrays import Complex, Real
from linksim.compiled import kernel


class Draw(StrEnum):
    """The words that key each random stream, or a scope of streams. Each {} takes a subject, such as a node's name.

    A change to any of them changes the draws of every seed. So does one to the public names of nodes, links and channel
    tables, which key their own streams.
    """

    # Scopes
    RX_OSCILLATOR = "{} rx"
    USER = "user {}"
    CONFIGURATION = "kind {}"
    ROUND = "round {}"
    RADAR = "radar"
    OUTSIDE_AT = "outside {}"
    NEIGHBOURS_AT = "neighbours {} at {}"
    BOARD = "board"
    SIGNAL_SAMPLES = "signal samples"
    UNSEEDED_BLOCK = "unseeded {}"
    # Channels
    ROUTE_OF_NODE = "{} of {}"
    ROUTE_OF_USER = "{} of user {}"
    ROUTE_OF_USERS = "{} of users {}"
    CLUTTER = "clutter of {}"
    EVENT = "event {}"
    TARGET = "target {}"
    TRIAL_CHANNEL = "trial channel"
    BUILDING = "building of {}"
    LARGE_SCALE = "way between {} and {}"
    LARGE_SCALE_OF_GIVEN_USERS = "ways of {} users"
    LARGE_SCALE_FROM_NEIGHBOURS = "ways from the neighbours' users to user {}"
    LARGE_SCALE_BETWEEN_SITES = "ways between sites"
    USERS = "{} users"
    NEIGHBOURS_USERS = "neighbours' users"
    # Hardware and noise
    PA_GAINS = "PAs of {}"
    TX_SHIFTERS = "TX shifters of {}"
    RX_SHIFTERS = "RX shifters of {}"
    PHASE_NOISE_BAND = "band {}"
    TX_NOISE = "tx noise"
    RX_NOISE = "rx noise"
    ANTENNA_NOISE = "antenna noise from {} at {}"
    TAP_NOISE = "tap noise from {} at {}"
    NOISE_BLOCK = "noise block"
    INTERFERER = "interferer {}"
    NEIGHBOUR_SYMBOLS = "symbols"
    AMPLIFIER_TEST = "amplifier test"
    SOUNDING = "sounding"
    # Data and meters
    DATA = "data"
    ARRIVALS = "arrivals"
    SCRAMBLING = "scrambling"
    FRAME_PHASES = "frame phases"
    SAMPLED_FRAMES = "moments"
    # The noise budget's signal samples
    DAC_SAMPLE = "dac"
    WANTED_SAMPLE = "wanted"
    OWN_SAMPLE = "own"
    SENDER_SAMPLE = "sender {}"
    OUTSIDE_SAMPLE = "outside"
    THERMAL_SAMPLE = "thermal"
    PROBE_SAMPLE = "probe"
    ADC_SAMPLE = "adc"


@dataclass(frozen=True)
class Seeds:
    """The source of every random stream in one drop."""

    seed: int
    drop: int = 0
    scope: str = ""

    def within(self, scope: str) -> "Seeds":
        """Seeds for one part of the drop, independent of every other part's."""
        return Seeds(self.seed, self.drop, f"{self.scope}{scope}/")

    def numbered(self, scope: Draw, number: int) -> "Seeds":
        """The same for one of several alike. The first has these very seeds, whether it is alone or not."""
        return self.within(scope.format(number)) if number else self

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
