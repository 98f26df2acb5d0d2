"""A convolutional encoder, and its soft-decision Viterbi decoder over whole blocks that end in state 0."""

import numpy as np

from linksim.arrays import Bits, Integers, Real
from linksim.coding.trellis import Trellis
from linksim.compiled import kernel
from linksim.dsp.constellation import bits_to_labels, labels_to_bits

MOST_DECISIONS = 2**28
"""The decoder keeps one byte for each state in each step."""
_LARGEST_SOFT_BIT = 1e6
"""Beside larger ones, a path's sum would round the others away."""


@kernel
def _walk(inputs: Integers, next_states: Integers, outputs: Integers, tail_inputs: Integers, words: Integers) -> None:
    state = 0
    for step in range(len(words)):
        given = inputs[step] if step < len(inputs) else tail_inputs[state]
        words[step] = outputs[state, given]
        state = next_states[state, given]


@kernel
def _fill_word_metrics(soft_bits: Real, metrics: Real) -> None:
    """The log-likelihood of each word that a step may send, against that of the word of zeros."""
    metrics[0] = 0.0
    for place in range(len(soft_bits)):
        known = 1 << place
        for word in range(known):
            metrics[known + word] = metrics[word] - soft_bits[len(soft_bits) - 1 - place]


@kernel
def _survivors(soft_bits: Real, origins: Integers, words: Integers, choices: Bits) -> None:
    """Add, compare and select. `origins` and `words` are those of the branches into each state."""
    branches, states = origins.shape
    word_metrics = np.empty(1 << soft_bits.shape[1])
    metrics = np.full(states, -1e300)
    metrics[0] = 0.0
    updated = np.empty(states)
    for step in range(len(soft_bits)):
        _fill_word_metrics(soft_bits[step], word_metrics)
        for state in range(states):
            best = -np.inf
            choice = 0
            for branch in range(branches):
                metric = metrics[origins[branch, state]] + word_metrics[words[branch, state]]
                choice = branch if metric > best else choice
                best = max(best, metric)
            updated[state] = best
            choices[step, state] = choice
        metrics, updated = updated, metrics


@kernel
def _butterfly_survivors(soft_bits: Real, first_bits: Real, second_bits: Real, choices: Bits) -> None:
    """The same for one shift register at rate 1/2, in a loop that vectorises.

    The states 2 j and 2 j + 1 lead to the states j and j + half. The bits of the words are shaped (2, states).
    """
    states = choices.shape[1]
    half = states // 2
    metrics = np.full(states, -1e300)
    metrics[0] = 0.0
    origins = np.empty((2, states))
    for step in range(len(soft_bits)):
        first = soft_bits[step, 0]
        second = soft_bits[step, 1]
        for pair in range(half):
            origins[0, pair] = metrics[2 * pair]
            origins[1, pair] = metrics[2 * pair + 1]
        for pair in range(half):
            origins[0, np.uint64(half + pair)] = origins[0, pair]
            origins[1, np.uint64(half + pair)] = origins[1, pair]
        for state in range(states):
            even = origins[0, state] - first * first_bits[0, state] - second * second_bits[0, state]
            odd = origins[1, state] - first * first_bits[1, state] - second * second_bits[1, state]
            choices[step, state] = odd > even
            metrics[state] = odd if odd > even else even


@kernel
def _trace_back(choices: Bits, origins: Integers, inputs: Integers, path: Integers) -> None:
    state = np.uint32(0)
    for step in range(len(choices) - 1, -1, -1):
        choice = choices[step, state]
        path[step] = inputs[choice, state]
        state = origins[choice, state]


class ViterbiCodec:
    """The encoder and the maximum-likelihood decoder of one trellis (Viterbi, IEEE Trans. IT 13, 1967)."""

    def __init__(self, trellis: Trellis) -> None:
        self.trellis = trellis
        states, inputs = trellis.next_states.shape
        branches = np.argsort(trellis.next_states, axis=None, kind="stable").reshape(states, inputs).T
        self._origins, self._inputs, self._words = (
            np.ascontiguousarray(table, np.uint32)
            for table in (branches // inputs, branches % inputs, trellis.outputs.reshape(-1)[branches])
        )
        butterflies = 2 * np.arange(states) % states + np.arange(2)[:, None]
        self._has_butterflies = (
            trellis.coded_bits == 2 and states % 2 == 0 and np.array_equal(self._origins, butterflies)
        )

    def steps(self, information_bits: int) -> int:
        """The steps of a block, with its tail."""
        return -(-information_bits // self.trellis.input_bits) + self.trellis.tail_steps

    def encode(self, bits: Bits) -> Bits:
        """All coded bits of a block. Zeros fill its last step."""
        trellis = self.trellis
        inputs = bits_to_labels(np.pad(bits, (0, -len(bits) % trellis.input_bits)), trellis.input_bits)
        words = np.empty(self.steps(len(bits)), np.int16)
        _walk(inputs, trellis.next_states, trellis.outputs, trellis.tail_inputs, words)
        return labels_to_bits(words, trellis.coded_bits)

    def decode(self, soft_bits: Real) -> Bits:
        """The most likely bits ahead of the tail, from ln(P0 / P1) of all coded bits. A punctured bit has 0."""
        trellis = self.trellis
        by_step = np.clip(soft_bits, -_LARGEST_SOFT_BIT, _LARGEST_SOFT_BIT).reshape(-1, trellis.coded_bits)
        choices = np.empty((len(by_step), len(trellis.next_states)), np.uint8)
        if self._has_butterflies:
            _butterfly_survivors(by_step, (self._words >> 1).astype(float), (self._words & 1).astype(float), choices)
        else:
            _survivors(by_step, self._origins, self._words, choices)
        path = np.empty(len(choices), np.uint8)
        _trace_back(choices, self._origins, self._inputs, path)
        path = path[: len(path) - trellis.tail_steps]
        return path if trellis.input_bits == 1 else labels_to_bits(path, trellis.input_bits)
