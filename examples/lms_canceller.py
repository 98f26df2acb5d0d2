"""Your own digital canceller beside the built-in one: in the link, in one study, and on two workers."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

import linksim


class Lms:
    """Normalised least mean squares. The link calls it with each block of samples in turn."""

    def __init__(self, taps=32, step=0.5):
        self.taps = taps
        self.step = step
        self.past = None
        self.weights = None

    def __call__(self, sent, received, learn):
        if self.weights is None:
            self.past = np.zeros((len(sent), self.taps - 1))
            self.weights = np.zeros((len(received), len(sent) * self.taps), complex)
        both = np.hstack([self.past, sent])
        self.past = both[:, sent.shape[1] :]
        rows = sliding_window_view(both, self.taps, axis=1).transpose(1, 0, 2).reshape(sent.shape[1], -1)
        for row, target in zip(rows, received.T) if learn else ():
            error = target - self.weights @ row
            self.weights += self.step * np.outer(error, row.conj()) / (np.vdot(row, row).real + 1e-12)
        return received - self.weights @ rows.T


if __name__ == "__main__":
    study = {
        "tx_power_dbm": 10,
        "drops": 6,
        "adc.agc": True,
        "nodes.k.digital_canceller.model": ["none", "linear", Lms()],
    }
    results = linksim.run("saturation", study, workers=2, save=False)
    print(results.to_pandas()[["nodes.k.digital_canceller.model", "measured_rate_ul_bps_hz", "ul_desensitisation_db"]])
