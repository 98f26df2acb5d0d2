"""What clutter costs `hardware` in rate and in time, with a canceller that reaches it and with one that does not."""

import itertools

from timing import linksim, print_table, timed_run

RADIO = {"tx_power_dbm": 40, "design.method": "wideband", "design.baselines": False, "duplex.compare_half": False}
CLUTTER = {"si_channel.clutter_loss_db": 110, "si_channel.clutter_delay_spread_ns": 265}
CASES = {
    "No clutter": {},
    "Clutter": CLUTTER,
    "That, with `linear_memory_samples = 200`": CLUTTER | {"digital_canceller.linear_memory_samples": 200},
    "That, with `memory_samples = 32`": CLUTTER | {"digital_canceller.memory_samples": 32},
}
DROPS = 50
TIMED_DROPS = 4
MORE_FRAMES = 40
ROUNDS = 5


def least_seconds():
    """For each case and number of frames. The cases take turns, so that a busy machine slows them alike."""
    least = {}
    for _ in range(ROUNDS):
        for (name, keys), frames in itertools.product(CASES.items(), (2, 2 + MORE_FRAMES)):
            seconds, _ = timed_run("hardware", RADIO | keys | {"drops": TIMED_DROPS, "frames": frames}, repeats=1)
            least[name, frames] = min(least.get((name, frames), seconds), seconds)
    return least


def main():
    seconds = least_seconds()
    rows = []
    for name, keys in CASES.items():
        (point,) = linksim.run("hardware", RADIO | keys | {"drops": DROPS}, save=False).points
        drop_ms = 1e3 * seconds[name, 2] / TIMED_DROPS
        frame_ms = (1e3 * seconds[name, 2 + MORE_FRAMES] / TIMED_DROPS - drop_ms) / MORE_FRAMES
        rates = [f"{point[f'{kind}_rate_ul_bps_hz']:.2f}" for kind in ("measured", "predicted")]
        rows.append((name, *rates, f"`{point['ul_limit']}`", f"{frame_ms:.1f}", f"{drop_ms:.0f}"))
    print_table(("Case", "UL", "Predicted", "`ul_limit`", "A further frame, ms", "A drop of 2 frames, ms"), rows)


if __name__ == "__main__":
    main()
