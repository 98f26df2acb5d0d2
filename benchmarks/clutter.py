"""What clutter costs `hardware` in rate and in time, with a canceller that reaches it and with one that does not."""

from timing import print_table, timed_run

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


def main():
    rows = []
    for name, keys in CASES.items():
        seconds, point = timed_run("hardware", RADIO | keys | {"drops": DROPS}, repeats=1)
        short_s, long_s = (
            timed_run("hardware", RADIO | keys | {"drops": TIMED_DROPS, "frames": frames})[0]
            for frames in (2, 2 + MORE_FRAMES)
        )
        frame_ms = 1e3 * (long_s - short_s) / TIMED_DROPS / MORE_FRAMES
        rates = [f"{point[f'{kind}_rate_ul_bps_hz']:.2f}" for kind in ("measured", "predicted")]
        rows.append((name, *rates, f"`{point['ul_limit']}`", f"{frame_ms:.1f}", f"{1e3 * seconds / DROPS:.0f}"))
    print_table(("Case", "UL", "Predicted", "`ul_limit`", "A further frame, ms", "A drop of 2 frames, ms"), rows)


if __name__ == "__main__":
    main()
