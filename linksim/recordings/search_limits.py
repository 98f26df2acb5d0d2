"""How far `sense` searches. Delays are in samples, and Doppler shifts in cycles per sample."""

DEFAULT_DELAY_SAMPLES = 512
MAX_DELAY_SAMPLES = 16384
DEFAULT_DOPPLER = 1e-3
MAX_DOPPLER = 1e-2
