"""Where the time of a run goes on one thread, with its half-duplex runs, for three of the slower workloads."""

import collections
import cProfile
import pstats
import tempfile
import time
import warnings
from pathlib import Path

from against_release import POINT, SIXTEEN_CHAINS
from timing import linksim, print_table

WORKLOADS = {
    "`hardware`": ("hardware", POINT | {"drops": 4, "frames": 20}),
    "`phased-array`": ("phased-array", POINT | {"frames": 70}),
    "16 chains": ("nr-ofdm", POINT | SIXTEEN_CHAINS),
}
# Each stage is the time inside these functions, named by file and function. None of them may call another.
STAGES = {
    "Channels, design and predictions": [
        "channel_realisation.py:__init__",
        "designer.py:first_tuning",
        "link_results.py:formula_results",
        "drop.py:_predicted_results",
    ],
    "Bits, coding, mapping and modulation": ["link.py:baseband"],
    "DAC, mixer and PA": ["transmit_chain.py:convert", "transmit_chain.py:radiate"],
    "Channels and taps": ["air.py:_arrival"],
    "Thermal noise, LNA, mixer, filter and ADC": ["receiver.py:_digitise"],
    "Rebuilding the decoded UL": ["link.py:_rebuilt"],
    "Digital canceller, training and tracking": ["digital_canceller.py:train"],
    "Digital canceller, cancelling": ["digital_canceller.py:cancel"],
    "Synchronising and equalising": ["single_carrier_receiver.py:__call__", "ofdm_receiver.py:__call__"],
    "Deciding and decoding": ["frame_receiver.py:decode"],
    "Meters": [
        "si_levels.py:observe",
        "si_levels.py:finish_frames",
        "receiver_meters.py:_read_noise",
        "sinr_and_errors.py:note",
        "tx_quality.py:signal_quality",
    ],
    "Summary and archive": ["summary.py:assemble", "hdf5.py:write_archive"],
}


def shares_of(scenario, keys):
    """The share of a run that is spent inside each function, after a short run that loads the kernels."""
    profile = cProfile.Profile(time.process_time)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        options = {"out": Path(folder) / "run.h5", "overwrite": True, "workers": 1, "figure": False}
        linksim.run(scenario, keys | {"drops": 1, "frames": 4}, **options)
        profile.runcall(linksim.run, scenario, keys, **options)
    statistics = pstats.Stats(profile)
    shares = collections.Counter()
    for (file, _, name), (*_, inside_s, _) in statistics.stats.items():
        shares[f"{Path(file).name}:{name}"] += inside_s / statistics.total_tt
    return shares


def main():
    profiles = [shares_of(*workload) for workload in WORKLOADS.values()]
    unseen = [name for names in STAGES.values() for name in names if not any(name in shares for shares in profiles)]
    if unseen:
        raise SystemExit(f"no workload called {', '.join(unseen)}")
    rows = {stage: [sum(shares[name] for name in names) for shares in profiles] for stage, names in STAGES.items()}
    rows["Events and the rest"] = [1 - sum(column) for column in zip(*rows.values())]
    print_table(("Stage", *WORKLOADS), [(stage, *(f"{100 * x:.0f} %" for x in row)) for stage, row in rows.items()])


if __name__ == "__main__":
    main()
