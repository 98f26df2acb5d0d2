"""Timing for the peers' scripts, which run in the peers' own environments. Import it before the peer."""

import os
import statistics
import time

os.environ |= {f"{library}_NUM_THREADS": "1" for library in ("OMP", "MKL", "OPENBLAS", "NUMBA")}
os.environ["MPLBACKEND"] = "Agg"


def speed(work, size, least_s=1.5):
    """`work()` handles `size` symbols or bits and returns their BER. The rate is that of the median call."""
    work()
    seconds = []
    bers = []
    while sum(seconds) < least_s or len(seconds) < 3:
        began = time.perf_counter()
        bers.append(float(work()))
        seconds.append(time.perf_counter() - began)
    return {"rate": size / statistics.median(seconds), "ber": statistics.fmean(bers)}
