"""The recent past of a signal, from which frames are cut once their last sample is in."""

from collections import deque

import numpy as np

from linksim.arrays import Samples


class SampleHistory:
    """Blocks of samples, each with the number of its first sample on the link's clock."""

    def __init__(self, chains: int) -> None:
        self._chains = chains
        self._blocks: deque[tuple[int, Samples]] = deque()

    def append(self, first: int, samples: Samples) -> None:
        """Keep a block, whose first sample has the number `first`."""
        self._blocks.append((first, samples))

    def forget_before(self, sample: int) -> None:
        """Drop the blocks that end before this sample."""
        while self._blocks and self._blocks[0][0] + self._blocks[0][1].shape[1] <= sample:
            self._blocks.popleft()

    def window(self, first: int, count: int) -> Samples:
        """The `count` samples from number `first` on.

        Zeros stand for any time that no block covers. It may be one of the blocks, and is not to be changed.
        """
        for start, samples in self._blocks:
            if (start, samples.shape[1]) == (first, count):
                return samples
        window = np.empty((self._chains, count), complex)
        filled = 0
        for start, samples in self._blocks:
            low = max(start - first, 0)
            high = min(start + samples.shape[1] - first, count)
            if low < high:
                window[:, filled:low] = 0
                window[:, low:high] = samples[:, first + low - start : first + high - start]
                filled = high
        window[:, filled:] = 0
        return window
