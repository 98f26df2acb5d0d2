"""The README's gains of a link on two seeds, and the street's with one assumption made harsh at a time."""

from timing import linksim, print_table, with_interval

GAIN = "measured_fd_gain_same_traffic"
SEEDS = [1, 2]
STREET_DROPS = 100
HARSH_STREETS = {
    "As it is": {},
    "The SI's reflections move at up to 0.5 m/s (`si_channel.doppler_hz = 100`)": {"si_channel.doppler_hz": 100},
    "The arrays are stacked 2 wavelengths apart": {"array.rx_offset_wavelengths": [0, 0, -2]},
}
PAPER = {"tx_power_dbm": 40, "array.antennas_per_chain": 16, "design.baselines": False, "drops": 1000}


def main():
    rows = []
    for name, keys in HARSH_STREETS.items():
        points = linksim.run("street", keys | {"drops": STREET_DROPS, "seed": SEEDS}, save=False).points
        rises = " and ".join(f"{point['ul_noise_rise_db']:.1f}" for point in points)
        rows.append((name, *(with_interval(point, GAIN) for point in points), rises))
    print_table(("`street`", *(f"Gain, seed {seed}" for seed in SEEDS), "UL noise rise, dB"), rows)
    points = linksim.run("paper", PAPER | {"seed": SEEDS}, save=False).points
    names = (GAIN, "measured_fd_gain", "measured_rate_fd_bps_hz")
    print_table(
        ("`paper`, seed", *names),
        [(point["seed"], *(with_interval(point, name) for name in names)) for point in points],
    )


if __name__ == "__main__":
    main()
