"""How far `sense` searches. Delays are in samples, and Doppler shifts are shares of the sample rate."""

USUAL_DELAY_SAMPLES = 512
MOST_DELAY_SAMPLES = 16384
USUAL_DOPPLER = 1e-3
MOST_DOPPLER = 1e-2
