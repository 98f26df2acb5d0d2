"""Made-up recordings with walls and moving echoes, and the score of `linksim sense` on them.

Delays are in samples, shifts in cycles per sample, and levels in dB against the leakage.
"""

import math
import warnings
from typing import NamedTuple

import numpy as np

import linksim
from linksim.dsp.seeds import complex_normal

RATE_HZ = 10e6
KINDS = ("noise", "ofdm", "pulses", "sweeps")
FARTHEST = 500
FASTEST = 1e-3
MARGIN_DB = 6.0
THRESHOLD = 19.0
"""About the logarithm of a map's points over its false alarms."""
HANN_LOSS = 1.5
_LEAD = 8192


class Echo(NamedTuple):
    delay: float
    doppler: float
    level_db: float


class Recording(NamedTuple):
    sent: np.ndarray
    received: np.ndarray
    echoes: list[Echo]
    threshold_db: float
    """The level at which an ideal receiver has an echo at the threshold."""
    cell: float
    unbroken: int
    words: str


def band_noise(rng, count, share):
    return np.fft.ifft(np.fft.fft(complex_normal(rng, (count,))) * (np.abs(np.fft.fftfreq(count)) < share / 2))


def ofdm(rng, count, share):
    size = rng.choice([64, 256, 1024])
    prefix = size // rng.choice([4, 8, 14])
    levels = rng.choice([-3, -1, 1, 3], (2, count // size + 1, size))
    symbols = np.fft.ifft((levels[0] + 1j * levels[1]) * (np.abs(np.fft.fftfreq(size)) < share / 2))
    return np.hstack([symbols[:, -prefix:], symbols]).ravel()[:count]


def chirp(count, share):
    times = np.arange(count)
    return np.exp(1j * np.pi * share * (times**2 / count - times))


def repeated(one, period, count):
    return np.resize(np.r_[one, np.zeros(period - len(one))], count)


def path(sent, delay, level_db=0.0, doppler=0.0):
    late = np.fft.ifft(np.fft.fft(sent) * np.exp(-2j * np.pi * np.fft.fftfreq(len(sent)) * delay))
    return 10 ** (level_db / 20) * late * np.exp(2j * np.pi * doppler * np.arange(len(sent)))


def _pulses(rng, count, share, period):
    width = max(round(period * rng.uniform(0.03, 0.4)), math.ceil(24 / share))
    form = rng.choice(["chirp", "chirp", "one noise burst", "noise bursts"])
    if form == "noise bursts":
        return band_noise(rng, count, share) * repeated(np.ones(width), period, count), f"{form} of {width}"
    one = chirp(width, share) if form == "chirp" else band_noise(rng, width, share)
    return repeated(one, period, count), f"{form} of {width}"


def _waveform(rng, kind, count, share, period):
    if kind == "pulses":
        return _pulses(rng, count, share, period)
    if kind == "sweeps" and rng.random() < 0.25:
        up = chirp(period // 2, share)
        return repeated(np.r_[up, up.conj()], period, count), "triangle"
    if kind == "sweeps":
        return repeated(chirp(period, rng.choice([-1, 1]) * share), period, count), "sawtooth"
    return (band_noise if kind == "noise" else ofdm)(rng, count, share), ""


def _echoes(rng, count, cell, period, threshold_db):
    """Inside the unambiguous span, and each in a place of its own."""
    echoes = []
    wanted = rng.integers(1, 4)
    while len(echoes) < wanted:
        delay = rng.uniform(3 * cell, min(FARTHEST, period - 3 * cell))
        doppler = rng.choice([-1, 1]) * rng.uniform(
            1.5 / count, 0.95 * min(FASTEST, 0.5 / period if period < math.inf else 1)
        )
        level_db = threshold_db + rng.uniform(0, 15) if rng.random() < 0.5 else rng.uniform(threshold_db, 10)
        if all(abs(delay - echo.delay) > 4 * cell or abs(doppler - echo.doppler) > 4 / count for echo in echoes):
            echoes.append(Echo(delay, doppler, level_db))
    return echoes


def recording(seed, number, max_samples=120_000):
    """One of a seed's recordings. The kinds take turns, and some have an offset, drift or lost samples."""
    rng = np.random.default_rng([seed, number])
    kind = KINDS[number % len(KINDS)]
    count = round(math.exp(rng.uniform(math.log(20_000), math.log(max_samples))))
    share = rng.uniform(0.15, 0.9)
    period = round(math.exp(rng.uniform(math.log(300), math.log(count / 16)))) if kind in KINDS[2:] else math.inf
    whole = 2 ** math.ceil(math.log2(count + 2 * _LEAD))
    sent, form = _waveform(rng, kind, whole, share, period)
    sent /= np.sqrt(np.mean(np.abs(sent) ** 2))
    fault = rng.choice(["", "offset", "drift", "loss"], p=[0.55, 0.15, 0.15, 0.15])
    lost_at = round(count * rng.uniform(0.7, 0.9)) if fault == "loss" else count
    late = rng.choice([0, rng.uniform(-60, 60), rng.uniform(-2000, 2000)])
    unbroken = lost_at - math.ceil(abs(late))
    noise_db = rng.uniform(-60, -15)
    threshold_db = noise_db + 10 * math.log10(THRESHOLD * HANN_LOSS / unbroken)

    # A period hides which of two paths is the earlier, unless the stronger one follows soon.
    wall_delays = rng.uniform(4 / share, min(FARTHEST, 0.95 * period), rng.integers(0, 4))
    is_ordered = period > 2 * FARTHEST + 30 or np.all(wall_delays < period / 5)
    walls = [Echo(delay, 0.0, rng.uniform(-25, 10 if is_ordered else -2)) for delay in wall_delays]
    walls = [wall for wall in walls if is_ordered or wall.delay < 0.7 * period]
    echoes = _echoes(rng, unbroken, 1 / share, period, threshold_db)
    paths = [Echo(0, 0, 0), Echo(rng.uniform(0.5, 3), 0, -20), *walls, *echoes]
    received = sum(
        np.exp(2j * np.pi * rng.random()) * path(sent, late + delay, db, shift) for delay, shift, db in paths
    )
    times = np.arange(whole)
    if fault == "offset":
        received *= np.exp(2j * np.pi * rng.uniform(-2, 2) * FASTEST * times)
    if fault == "drift":
        received *= 1 + 0.01 * np.exp(2j * np.pi * rng.random()) * np.sin(
            2 * np.pi * rng.uniform(0.5, 4) * times / count
        )
    received = received[_LEAD:] + 10 ** (noise_db / 20) * complex_normal(rng, (whole - _LEAD,))
    received = np.delete(received, np.s_[lost_at : lost_at + rng.integers(1, 200)])
    shown_walls = [(round(wall.delay), round(wall.level_db)) for wall in walls]
    words = f"{kind} {form}, period {period}, {count} samples, band {share:.2f}, late {late:.1f}"
    words += f", walls {shown_walls} {fault}"
    return Recording(sent[_LEAD:][:count], received[:count], echoes, threshold_db, 1 / share, unbroken, words)


class Score(NamedTuple):
    due: list[Echo]
    """The echoes that are clear of the threshold: that of the closed form, or the stated one if it is lower."""
    missed: list[Echo]
    ghosts: list[Echo]
    """Detections that are no echo, or an echo's second one. Their level is their SNR."""
    stated_db: float
    """The stated threshold, against that of the closed form."""


def score(made):
    try:
        with warnings.catch_warnings(action="ignore"):
            found = linksim.sense(None, made.sent, made.received, sample_rate_hz=RATE_HZ)
    except linksim.InputError:
        found = {"detections": [], "searched": {"weakest_echo_db": math.nan}}
    stated_db = found["searched"]["weakest_echo_db"] - made.threshold_db
    unseen = list(made.echoes)
    ghosts = []
    for each in found["detections"]:
        seen = Echo(each["delay_s"] * RATE_HZ, each["doppler_hz"] / RATE_HZ, each["snr_db"])
        matches = [
            echo
            for echo in unseen
            if abs(echo.delay - seen.delay) < made.cell and abs(echo.doppler - seen.doppler) < 1 / made.unbroken
        ]
        if matches:
            unseen.remove(matches[0])
        else:
            ghosts.append(seen)
    due = [echo for echo in made.echoes if echo.level_db >= made.threshold_db + np.fmin(stated_db, 0) + MARGIN_DB]
    return Score(due, [echo for echo in due if echo in unseen], ghosts, stated_db)
