"""A convolutional encoder and its soft-decision Viterbi decoder, for blocks terminated in state 0."""

import numpy as np

from linksim.arrays import Bits, Integers, Real
from linksim.coding.trellis import Trellis
from linksim.compiled import kernel
from linksim.dsp.constellation import bits_to_labels, labels_to_bits

MAX_DECISIONS = 2**28
"""The limit on survivor memory, which is one byte per state and step."""
_MAX_LLR = 1e6
"""Larger LLRs would swamp the others in a path metric's rounding."""


@kernel
def _encode(inputs: Integers, next_states: Integers, outputs: Integers, tail_inputs: Integers, words: Integers) -> None:
    state = 0
    for step in range(len(words)):
        input_word = inputs[step] if step < len(inputs) else tail_inputs[state]
        words[step] = outputs[state, input_word]
        state = next_states[state, input_word]


@kernel
def _fill_branch_metrics(soft_bits: Real, metrics: Real) -> None:
    """Branch metrics: -sum_i c_i L_i for each output word c, its log-likelihood relative to the all-zero word."""
    metrics[0] = 0.0
    for place in range(len(soft_bits)):
        known = 1 << place
        for word in range(known):
            metrics[known + word] = metrics[word] - soft_bits[len(soft_bits) - 1 - place]


@kernel
def _survivors(soft_bits: Real, origins: Integers, words: Integers, decisions: Bits) -> None:
    """Add-compare-select. `origins` and `words` give the previous state and output of each branch into a state."""
    branches, states = origins.shape
    branch_metrics = np.empty(1 << soft_bits.shape[1])
    metrics = np.full(states, -1e300)
    metrics[0] = 0.0
    updated = np.empty(states)
    for step in range(len(soft_bits)):
        _fill_branch_metrics(soft_bits[step], branch_metrics)
        for state in range(states):
            best = -np.inf
            decision = 0
            for branch in range(branches):
                metric = metrics[origins[branch, state]] + branch_metrics[words[branch, state]]
                decision = branch if metric > best else decision
                best = max(best, metric)
            updated[state] = best
            decisions[step, state] = decision
        metrics, updated = updated, metrics


@kernel
def _butterfly_survivors(soft_bits: Real, first_bits: Real, second_bits: Real, decisions: Bits) -> None:
    """Add-compare-select for one shift register at rate 1/2, in a loop that vectorises.

    In a butterfly, states 2 j and 2 j + 1 lead to j and j + half. The output bits are shaped (2, states).
    """
    states = decisions.shape[1]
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
            decisions[step, state] = odd > even
            metrics[state] = odd if odd > even else even


@kernel
def _trace_back(decisions: Bits, origins: Integers, inputs: Integers, path: Integers) -> None:
    state = np.uint32(0)
    for step in range(len(decisions) - 1, -1, -1):
        decision = decisions[step, state]
        path[step] = inputs[decision, state]
        state = origins[decision, state]


class ViterbiCodec:
    """An encoder, and the ML sequence decoder argmax_c -sum_i c_i L_i (Viterbi, IEEE Trans. IT 13, 1967)."""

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
        """The trellis steps of a block, including its tail."""
        return -(-information_bits // self.trellis.input_bits) + self.trellis.tail_steps

    def encode(self, bits: Bits) -> Bits:
        """The terminated codeword. The input is zero-padded to whole steps."""
        trellis = self.trellis
        inputs = bits_to_labels(np.pad(bits, (0, -len(bits) % trellis.input_bits)), trellis.input_bits)
        words = np.empty(self.steps(len(bits)), np.int16)
        _encode(inputs, trellis.next_states, trellis.outputs, trellis.tail_inputs, words)
        return labels_to_bits(words, trellis.coded_bits)

    def decode(self, soft_bits: Real) -> Bits:
        """The ML information bits, from the LLRs ln(P0 / P1) of all coded bits. A punctured bit has an LLR of 0."""
        trellis = self.trellis
        by_step = np.clip(soft_bits, -_MAX_LLR, _MAX_LLR).reshape(-1, trellis.coded_bits)
        decisions = np.empty((len(by_step), len(trellis.next_states)), np.uint8)
        if self._has_butterflies:
            _butterfly_survivors(by_step, (self._words >> 1).astype(float), (self._words & 1).astype(float), decisions)
        else:
            _survivors(by_step, self._origins, self._words, decisions)
        path = np.empty(len(decisions), np.uint8)
        _trace_back(decisions, self._origins, self._inputs, path)
        path = path[: len(path) - trellis.tail_steps]
        return path if trellis.input_bits == 1 else labels_to_bits(path, trellis.input_bits)
