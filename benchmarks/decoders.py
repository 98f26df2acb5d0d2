"""The Eb/N0 that each LDPC decoder needs for a BLER of 1 %, with 4096 bits and 20 iterations."""

import numpy as np
from timing import print_table

from linksim.coding.transport import TransportCode
from linksim.dsp.constellation import bits_to_labels, constellation

BLOCKS = 3000
INFORMATION_BITS = 4096
# Each with an Eb/N0 in dB at which most blocks are still lost.
SCHEMES = [
    ("bpsk", 1 / 3, 0.2),
    ("bpsk", 0.5, 0.8),
    ("bpsk", 0.9, 3.5),
    ("16qam", 0.5, 2.9),
    ("64qam", 0.5, 5.3),
    ("64qam", 0.85, 10.0),
    ("256qam", 0.5, 7.9),
    ("1024qam", 0.5, 10.6),
    ("4096qam", 0.5, 13.4),
    ("4096qam", 0.9, 24.6),
]


def block_error_ratio(modulation, rate, ebn0_db, decoder):
    points = constellation(modulation)
    generator = np.random.default_rng(0)
    bits = points.bits_per_symbol
    code = TransportCode(INFORMATION_BITS, round(INFORMATION_BITS / rate / bits), bits)
    variance = 1 / (bits * rate * 10 ** (ebn0_db / 10))
    lost = 0
    for count in range(1, BLOCKS + 1):
        sent = points.points[bits_to_labels(code.encode(generator.integers(0, 2, INFORMATION_BITS, np.uint8)), bits)]
        received = sent + np.sqrt(variance / 2) * generator.normal(size=2 * len(sent)).view(complex)
        soft_bits = code.soft_bits(points.log_likelihood_ratios(received, variance))
        _, passed = code.decode(soft_bits, 20, decoder=decoder)
        lost += not passed
        if lost == 60:
            return lost / count
    return max(lost, 0.5) / BLOCKS


def needed_db(modulation, rate, ebn0_db, decoder):
    """In steps of 0.1 dB from `ebn0_db` up, and then between the last two."""
    ratios = []
    while not ratios or ratios[-1] > 0.01:
        ratios.append(block_error_ratio(modulation, rate, ebn0_db + 0.1 * len(ratios), decoder))
    return ebn0_db + 0.1 * (len(ratios) - 2 + np.log(ratios[-2] / 0.01) / np.log(ratios[-2] / ratios[-1]))


if __name__ == "__main__":
    rows = []
    for modulation, rate, start_db in SCHEMES:
        exact, quick = (needed_db(modulation, rate, start_db, decoder) for decoder in ("exact", "min-sum"))
        rows.append((modulation, f"{rate:.2f}", f"{exact:.2f}", f"{quick:.2f}", f"{quick - exact:z.2f}"))
    print_table(("Modulation", "Rate", "exact, dB", "min-sum, dB", "Loss, dB"), rows)
