"""The modulations' names and sizes, apart from their tables so that checking a scenario loads no kernels."""

BITS_PER_SYMBOL = {
    "bpsk": 1,
    "qpsk": 2,
    "8psk": 3,
    "16psk": 4,
    "16qam": 4,
    "64qam": 6,
    "256qam": 8,
    "1024qam": 10,
    "4096qam": 12,
}
