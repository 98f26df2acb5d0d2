"""The trellis of a convolutional code, and the puncturing that raises its rate. It loads no kernels.

A code is a text: "convolutional" for that of IEEE 802.11, or the user's own tables written out.
"""

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from linksim.arrays import Integers
from linksim.errors import InputError

WIFI_CODE = "convolutional"
OWN_TRELLIS = "trellis:"
"""The prefix of a custom trellis, "n | next states | outputs", with n coded bits per step."""
MAX_BRANCHES = 4096
_MAX_INPUTS = 16
_MAX_CODED_BITS = 10
_WIFI_GENERATORS = (0o133, 0o171)
_WIFI_MEMORY = 6
_WIFI_PUNCTURING = ((1, 1, 1, 0), (1, 1, 1, 0, 0, 1), (1, 1, 1, 0, 0, 1, 1, 0, 0, 1))
"""The puncturing patterns of IEEE 802.11 for the rates 2/3, 3/4 and 5/6."""
_RATE_TOLERANCE = 0.007


@dataclass(frozen=True, eq=False)
class Trellis:
    """A convolutional code's next-state and output tables, shaped (states, inputs), with words MSB first."""

    coded_bits: int
    next_states: Integers
    outputs: Integers

    @property
    def input_bits(self) -> int:
        """The information bits of one step."""
        return self.next_states.shape[1].bit_length() - 1

    @property
    def rate(self) -> float:
        """The mother code rate k / n."""
        return self.input_bits / self.coded_bits

    @functools.cached_property
    def steps_to_zero(self) -> Integers:
        """The shortest path from each state to state 0, or the number of states if there is none."""
        states = len(self.next_states)
        steps = np.where(np.arange(states) == 0, 0, states)
        while not np.array_equal(nearer := np.minimum(steps, steps[self.next_states].min(axis=1) + 1), steps):
            steps = nearer
        return steps

    @functools.cached_property
    def tail_inputs(self) -> Integers:
        """The terminating input in each state. It is always 0 for a feed-forward code."""
        return np.argmin(self.steps_to_zero[self.next_states], axis=1)

    @functools.cached_property
    def tail_steps(self) -> int:
        """The length of the tail that terminates any block in state 0."""
        return int(self.steps_to_zero.max())

    def _zero_weight_branches(self, pattern: tuple[int, ...]) -> np.ndarray:
        """Whether a branch has zero output weight, shaped (steps of the puncturing `pattern`, states, inputs)."""
        sent_masks = np.reshape(pattern, (-1, self.coded_bits)) @ (1 << np.arange(self.coded_bits)[::-1])
        return self.outputs & sent_masks[:, None, None] == 0

    def is_catastrophic_at(self, rate: float) -> bool:
        """Whether a cycle has zero output weight and non-zero input weight (Massey and Sain, 1968).

        A few channel errors then cause unbounded bit errors. Puncturing to `rate` can create such a cycle.
        """
        has_zero_weight = self._zero_weight_branches(self.puncturings[rate])
        has_input = np.arange(self.outputs.shape[1]) > 0
        # The longest zero-weight path from each node, in non-zero inputs. Only a cycle exceeds the node count.
        lengths = np.zeros(has_zero_weight.shape[:2], int)
        while lengths.max() <= lengths.size:
            longer = np.max((np.roll(lengths, -1, axis=0)[:, self.next_states] + has_input) * has_zero_weight, axis=2)
            if np.array_equal(longer, lengths):
                return False
            lengths = longer
        return True

    @functools.cached_property
    def puncturings(self) -> dict[float, tuple[int, ...]]:
        """The puncturing pattern of each supported rate. A 1 marks a transmitted bit."""
        patterns = [(1,) * self.coded_bits]
        if (self.input_bits, self.coded_bits) == (1, 2):
            patterns += _WIFI_PUNCTURING
        return {self.rate * len(pattern) / sum(pattern): pattern for pattern in patterns}

    def rate_near(self, rate: float) -> float | None:
        """The supported rate that a rounded `rate`, such as 0.67, stands for."""
        return next((exact for exact in self.puncturings if abs(exact - rate) < _RATE_TOLERANCE), None)

    @property
    def rates_in_words(self) -> str:
        """Its rates, for a message."""
        return " or ".join(f"{rate:.3g}" for rate in self.puncturings)


def _swapped(trellis: Trellis) -> Trellis:
    """A code of rate 1/2 with its two generators in the other order."""
    return replace(trellis, outputs=trellis.outputs >> 1 | (trellis.outputs & 1) << 1)


@functools.lru_cache(maxsize=64)
def catastrophe_of(scheme: str, rate: float) -> str | None:
    """An error message with a remedy if the scheme is catastrophic at this rate, or else None."""
    trellis = trellis_of(scheme)
    if not trellis.is_catastrophic_at(rate):
        return None
    harm = "catastrophic, so a few errors can spoil the whole rest of a block"
    if trellis.is_catastrophic_at(trellis.rate):
        return f"this code is {harm}; choose generators that share no factor, such as (7, 5)"
    sound_rates = " or ".join(f"{each:.3g}" for each in trellis.puncturings if not trellis.is_catastrophic_at(each))
    other_code = "choose other generators" if _swapped(trellis).is_catastrophic_at(rate) else "swap its two generators"
    return f"802.11's puncturing to this rate makes this code {harm}; {other_code}, or use the rate {sound_rates}"


def is_convolutional(scheme: str) -> bool:
    """Whether a coding scheme has a trellis."""
    return scheme == WIFI_CODE or scheme.startswith(OWN_TRELLIS)


def _wifi_trellis() -> Trellis:
    """The (133, 171) code with K = 7. The register's MSB is the newest bit, as in the generators."""
    registers = np.arange(2) << _WIFI_MEMORY | np.arange(2**_WIFI_MEMORY)[:, None]
    first, second = (np.bitwise_count(registers & generator) & 1 for generator in _WIFI_GENERATORS)
    return Trellis(2, registers >> 1, (2 * first + second).astype(np.int64))


def _read_table(text: str) -> Integers:
    return np.array([[int(entry) for entry in row.split()] for row in text.split(",")], np.int64)


@functools.lru_cache(maxsize=64)
def trellis_of(scheme: str) -> Trellis:
    """The trellis of a convolutional coding scheme."""
    if scheme == WIFI_CODE:
        return _wifi_trellis()
    coded_bits, next_states, outputs = scheme[len(OWN_TRELLIS) :].split("|")
    return Trellis(int(coded_bits), _read_table(next_states), _read_table(outputs))


def gives_trellis(given: Any) -> bool:
    """Whether a value is meant as the user's own trellis."""
    if isinstance(given, str):
        return given.strip().lower().startswith(OWN_TRELLIS)
    return hasattr(given, "next_state_table")


def _fault_of(trellis: Trellis) -> str | None:
    states, inputs = trellis.next_states.shape
    if trellis.outputs.shape != (states, inputs) or not 2 <= inputs <= _MAX_INPUTS or inputs & (inputs - 1):
        return f"both tables need a row for each state, with an entry for each of 2, 4, 8 or {_MAX_INPUTS} inputs"
    if states * inputs > MAX_BRANCHES:
        return f"it has {states * inputs:,} branches in a step, and the limit is {MAX_BRANCHES:,}"
    if not trellis.input_bits < trellis.coded_bits <= _MAX_CODED_BITS:
        return f"a step must give more coded bits than it takes, and at most {_MAX_CODED_BITS}"
    if trellis.outputs.min() < 0 or trellis.outputs.max() >= 2**trellis.coded_bits:
        return f"an output does not fit into {trellis.coded_bits} bits"
    if not np.array_equal(np.sort(trellis.next_states, axis=None), np.arange(states).repeat(inputs)):
        return f"each state must be reached by {inputs} branches, as in a shift register"
    if trellis.next_states[0, 0] != 0 or trellis.tail_steps >= states:
        return "a block begins and ends in state 0, so every state must lead there, and the input 0 must stay there"
    return None


def _table_text(table: Any) -> str:
    return ", ".join(" ".join(str(int(entry)) for entry in row) for row in table)


def trellis_text(name: str, given: Any) -> str:
    """The coding scheme of a CommPy `Trellis`. The `name` of the key or the argument begins each error."""
    try:
        if isinstance(given, str):
            trellis = trellis_of(given.strip().lower())
        else:
            tables = (np.array(table, np.int64, ndmin=2) for table in (given.next_state_table, given.output_table))
            trellis = Trellis(int(given.n), *tables)
        fault = _fault_of(trellis)
    except (AttributeError, TypeError, ValueError, OverflowError):
        fault = f'give a CommPy Trellis, or text such as "{OWN_TRELLIS} 2 | 0 1, 0 1 | 0 3, 1 2"'
    if fault:
        raise InputError(f"{name}: {fault}")
    return f"{OWN_TRELLIS} {trellis.coded_bits} | {_table_text(trellis.next_states)} | {_table_text(trellis.outputs)}"
