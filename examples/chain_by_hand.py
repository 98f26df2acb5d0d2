"""A 16-QAM link built by hand from blocks, whose BER meets the exact one."""

import numpy as np

from linksim import blocks

EBN0_DB = 10
SAMPLES_PER_SYMBOL = 4
PATH_GAIN = 1e-3

qam = blocks.Constellation("16qam")
pulse = blocks.Pulse(SAMPLES_PER_SYMBOL)
bits = np.random.default_rng(1).integers(0, 2, 2_000_000)

# The symbols have 0 dBm, so they arrive with -60 dBm. Each sample's noise is the floor times the oversampling.
noise_dbm = -60 - EBN0_DB + 10 * np.log10(SAMPLES_PER_SYMBOL / qam.bits_per_symbol)
chain = (
    pulse,
    blocks.Converter(bits=14, full_scale_dbm=12),
    blocks.RappAmplifier(saturation_dbm=25),
    blocks.ChannelFilter([PATH_GAIN], delays_s=[0], sample_rate_hz=4e6),
    blocks.Noise(noise_dbm),
    blocks.Converter(bits=12, full_scale_dbm=-45),
)
samples = qam(bits)
for block in chain:
    samples = block(samples)
ber = np.mean(qam.decide(pulse.match(samples) / PATH_GAIN) != bits)
print(f"BER {ber:.3e}; exact {qam.exact_ber(EBN0_DB):.3e}")
