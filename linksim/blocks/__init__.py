"""The simulator's building blocks, each usable alone on NumPy arrays.

A block is built from its settings and then called. Samples are a vector, or a matrix shaped (chains, samples), real or
complex, and |x|^2 is in milliwatts. The output is complex, and has as many axes as the input, which is never changed.
Each call takes one whole signal. Only `DigitalCanceller` keeps state between calls, and `Noise` and `PhaseNoise`
continue their random streams. Wrong input raises `InputError`.
"""

from linksim.blocks.amplifiers import (
    FittedAmplifier,
    LowNoiseAmplifier,
    PolynomialAmplifier,
    RappAmplifier,
    SalehAmplifier,
)
from linksim.blocks.channels import AnalogCanceller, ChannelFilter, DigitalCanceller
from linksim.blocks.codes import Convolutional, Ldpc
from linksim.blocks.front_end import Converter, Mixer, Noise, PhaseNoise
from linksim.blocks.modem import Constellation, Pulse

__all__ = [
    "AnalogCanceller",
    "ChannelFilter",
    "Constellation",
    "Converter",
    "Convolutional",
    "DigitalCanceller",
    "FittedAmplifier",
    "Ldpc",
    "LowNoiseAmplifier",
    "Mixer",
    "Noise",
    "PhaseNoise",
    "PolynomialAmplifier",
    "Pulse",
    "RappAmplifier",
    "SalehAmplifier",
]
