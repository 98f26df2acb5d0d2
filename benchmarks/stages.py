"""The three-node `hardware` scenario on one thread: its speed, and where its time goes."""

import cProfile
import pstats
import tempfile
from pathlib import Path

from timing import linksim, print_table, timed_run

SETTINGS = {"tx_power_dbm": 30, "drops": 4, "frames": 20, "duplex.compare_half": False}
# Each stage is the time inside these functions, named by file and function.
STAGES = {
    "Channels, design and formulas": [
        "channel_realisation.py:__init__",
        "designer.py:first_tuning",
        "drop.py:_formula_results",
        "drop.py:_predicted_results",
    ],
    "Bits, mapping and pulse shaping": ["link.py:baseband"],
    "DAC, mixer and PA, with phase noise": ["transmit_chain.py:convert", "transmit_chain.py:radiate"],
    "Channels and taps": ["air.py:_arrival"],
    "LNA, mixer, gain control and ADC, with phase noise": ["receive_chain.py:__call__"],
    "Digital canceller, training": ["digital_canceller.py:train"],
    "Digital canceller, cancelling": ["digital_canceller.py:cancel"],
    "Synchronising, equalising and deciding": ["single_carrier_receiver.py:__call__", "frame_receiver.py:decode"],
    "Meters": [
        "si_levels.py:observe",
        "si_levels.py:finish_frames",
        "receiver_meters.py:_compare_with_quiet",
        "sinr_and_errors.py:note",
        "tx_quality.py:signal_quality",
    ],
    "Summary and archive": ["summary.py:assemble", "hdf5.py:write_archive"],
}


def main():
    seconds, _ = timed_run("hardware", SETTINGS)
    print(
        f"{SETTINGS['drops'] * SETTINGS['frames'] * 4096 / seconds:,.0f} symbol periods a second, with every stream.\n"
    )
    profile = cProfile.Profile()
    with tempfile.TemporaryDirectory() as folder:
        profile.runcall(linksim.run, "hardware", SETTINGS, out=Path(folder) / "run.h5", workers=1, figure=False)
    statistics = pstats.Stats(profile)
    inside_s = {f"{Path(file).name}:{name}": entry[3] for (file, _, name), entry in statistics.stats.items()}
    shares = {stage: sum(inside_s[name] for name in names) / statistics.total_tt for stage, names in STAGES.items()}
    shares["Thermal noise, events and the rest"] = 1 - sum(shares.values())
    print_table(("Stage", "Share"), [(stage, f"{100 * share:.0f} %") for stage, share in shares.items()])


if __name__ == "__main__":
    main()
