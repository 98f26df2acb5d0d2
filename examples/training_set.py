"""A training set for a learned canceller: what node k's DACs were given, and the SI alone that came of it."""

import numpy as np

import linksim

# Each seed draws other channels. `k_rx_adc` is what a canceller is given, and `k_rx_si` is what it should find there.
POINTS = ["k_tx_dac", "k_rx_adc", "k_rx_si"]
study = {"seed": [1, 2, 3], "drops": 1, "tx_power_dbm": 30, "probes.points": POINTS, "probes.samples": 32768}
results = linksim.run("hardware", study | {"duplex.compare_half": False}, workers=1, save=False)

arrays = {name: np.array([results.details(point)[f"probes/{name}"] for point in range(3)]) for name in POINTS}
np.savez("training_set.npz", **arrays)
print({name: array.shape for name, array in arrays.items()}, "as (radios, chains, samples), in training_set.npz")
