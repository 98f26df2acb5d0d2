"""A made-up radio, and the faults that instruments add to its recordings."""

import numpy as np

from support.signals import gaussian

RATE_HZ = 20e6
FLOOR_DB = 50


def waveform(count, share=0.25, seed=0):
    """Periodic, so that it can be looped and moved exactly."""
    spectrum = gaussian(count, seed=seed) * (np.abs(np.fft.fftfreq(count)) < share / 2)
    return 0.2 * np.fft.ifft(spectrum) / np.std(np.fft.ifft(spectrum))


def delayed(samples, delay):
    return np.fft.ifft(np.fft.fft(samples) * np.exp(-2j * np.pi * np.fft.fftfreq(len(samples)) * delay))


def amplified(samples):
    return samples * (1 - (0.5 + 0.2j) * np.abs(samples) ** 2)


def coupled(samples, delay=30.0):
    return sum(gain * delayed(amplified(samples), delay + lag) for gain, lag in ((0.4j, 0), (0.1, 1.5), (0.03j, 6)))


def noisy(samples):
    return samples + np.std(samples) * 10 ** (-FLOOR_DB / 20) * gaussian(len(samples), seed=99)


def turned(samples, offset_hz):
    return samples * np.exp(2j * np.pi * offset_hz / RATE_HZ * np.arange(len(samples)))


def sampled_faster(samples, ppm):
    fine = np.fft.ifft(np.insert(np.fft.fft(samples), len(samples) // 2, np.zeros(63 * len(samples)))) * 64
    return np.interp(64 * np.arange(len(samples)) / (1 + ppm * 1e-6), np.arange(len(fine)), fine, period=len(fine))
