"""Channels from a user's own function."""

from collections.abc import Callable
from typing import Any

import numpy as np

from linksim.channel.measured import mean_path_gain
from linksim.channel.paths import Channel
from linksim.dsp.seeds import Draw, Seeds
from linksim.errors import InputError
from linksim.user_code.arrays import as_numbers

ChannelGenerator = Callable[[np.random.Generator, tuple[int, int]], Any]
"""From a random generator and (RX antennas, TX antennas) to a matrix, or to (gains of each path, delays in seconds)."""
_TRIAL_DRAWS = 64


class GeneratedChannel:
    """A user's channel model. Trial draws estimate its mean path gain, and show whether its delays vary."""

    def __init__(self, function: ChannelGenerator, name: str, shape: tuple[int, int]) -> None:
        self._function = function
        self._name = name
        self._shape = shape
        self._max_delay_s = getattr(function, "longest_delay_s", np.inf)
        trials = [self._checked_draw(Seeds(0, number).generator(Draw.TRIAL_CHANNEL)) for number in range(_TRIAL_DRAWS)]
        self.mean_gain = float(np.mean([mean_path_gain(trial.gains[None]) for trial in trials]))
        self.draws_delays = np.isfinite(self._max_delay_s)
        self.delays_s = np.array([0.0, self._max_delay_s]) if self.draws_delays else trials[0].delays_s
        """The path delays of every draw, or their bounds if they vary."""
        for trial in trials:
            self._check_delays(trial)

    def _check_delays(self, channel: Channel) -> None:
        if self.draws_delays:
            is_as_declared = channel.delays_s.max() <= self._max_delay_s
        else:
            is_as_declared = np.array_equal(channel.delays_s, self.delays_s)
        if not is_as_declared:
            raise InputError(
                f"{self._name}'s delays vary, so give it an attribute longest_delay_s that bounds them all"
            )

    def _checked_draw(self, generator: np.random.Generator) -> Channel:
        try:
            drawn = self._function(generator, self._shape)
        except Exception as error:
            raise InputError(f"{self._name}(generator, shape) failed: {type(error).__name__}: {error}") from error
        gains, delays_s = drawn if isinstance(drawn, tuple) and len(drawn) == 2 else ([drawn], [0.0])
        gains = as_numbers(gains, f"{self._name}'s gains")
        delays_s = as_numbers(delays_s, f"{self._name}'s delays")
        if (
            delays_s.ndim != 1
            or gains.shape != (len(delays_s), *self._shape)
            or np.iscomplexobj(delays_s)
            or delays_s.min() < 0
        ):
            raise InputError(
                f"{self._name} must return a matrix shaped {self._shape}, or such a matrix for each path with the "
                f"paths' delays from 0 s on; its gains were shaped {gains.shape} for delays shaped {delays_s.shape}"
            )
        return Channel.static(gains.copy(), delays_s)

    def draw(self, generator: np.random.Generator, extra_delay_s: float) -> Channel:
        """One validated draw of the user's function, delayed by `extra_delay_s`."""
        channel = self._checked_draw(generator)
        self._check_delays(channel)
        return channel.delayed(extra_delay_s)
