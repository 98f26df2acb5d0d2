"""The Eb/N0 that each LDPC decoder needs for a BLER of 1 %, with 4096 bits, BPSK and 20 iterations."""

import numpy as np
from timing import print_table

from linksim.coding.transport import TransportCode

BLOCKS = 3000


def block_error_ratio(code, rate, ebn0_db, decoder):
    generator, variance, lost = np.random.default_rng(0), 1 / (2 * rate * 10 ** (ebn0_db / 10)), 0
    for count in range(1, BLOCKS + 1):
        sent = 1 - 2.0 * code.encode(generator.integers(0, 2, code.information_bits, np.uint8))
        heard = sent + np.sqrt(variance) * generator.normal(size=len(sent))
        lost += not code.decode(code.soft_bits(2 * heard / variance), 20, decoder=decoder)[1]
        if lost == 60:
            return lost / count
    return max(lost, 0.5) / BLOCKS


def needed_db(rate, ebn0_db, decoder):
    """In steps of 0.1 dB from `ebn0_db` up, and then between the last two."""
    code, ratios = TransportCode(4096, round(4096 / rate), 1), []
    while not ratios or ratios[-1] > 0.01:
        ratios.append(block_error_ratio(code, rate, ebn0_db + 0.1 * len(ratios), decoder))
    return ebn0_db + 0.1 * (len(ratios) - 2 + np.log(ratios[-2] / 0.01) / np.log(ratios[-2] / ratios[-1]))


if __name__ == "__main__":
    rows = []
    for rate, start_db in ((1 / 3, 0.2), (0.5, 0.8), (0.9, 3.5)):
        exact, quick = (needed_db(rate, start_db, decoder) for decoder in ("exact", "min-sum"))
        rows.append((f"{rate:.2f}", f"{exact:.2f}", f"{quick:.2f}", f"{quick - exact:.2f}"))
    print_table(("Rate", "exact, dB", "min-sum, dB", "Loss, dB"), rows)
