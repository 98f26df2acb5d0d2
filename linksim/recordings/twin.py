"""The scenario keys of a fitted radio, with a waveform like the recorded one."""

from typing import Any

import numpy as np

from linksim.arrays import Complex, Real
from linksim.dsp.units import to_db
from linksim.modem.ofdm import MOST_OCCUPANCY, fft_size
from linksim.modem.settings import WaveformSettings
from linksim.recordings.radio_fit import BINS, RadioFit, density

FRAME_SAMPLES = 32768
_GAUSSIAN_KURTOSIS = 1.75
_KURTOSES = {"qpsk": 1.2, "16qam": 1.45, "64qam": 1.5}
_LINK_SNR_DB = 25.0


def _roll_off(spectrum: Real, per_symbol: int) -> float:
    """Of the raised cosine that is nearest to `spectrum`."""
    beyond = np.abs(np.fft.fftfreq(BINS)) * per_symbol - 0.5
    roll_offs = np.arange(10, 101)[:, None] / 100
    shapes = np.sqrt(per_symbol * (1 - np.sin(np.pi * np.clip(beyond / roll_offs, -0.5, 0.5))) / 2)
    # The estimate's window blurs the edges, so the candidates are blurred alike.
    blur = np.fft.fft(density(np.ones(BINS, complex)) / BINS)
    shapes = np.sqrt(np.abs(np.fft.ifft(np.fft.fft(shapes**2) * blur)))
    return float(roll_offs[np.argmin(np.sum((shapes - np.sqrt(spectrum / spectrum.mean())) ** 2, axis=1)), 0])


def waveform_like(sent: Complex, sample_rate_hz: float) -> tuple[dict[str, Any], float]:
    """The `waveform` keys with the bandwidth and the peaks of `sent` at its sample rate, and their oversampling."""
    spectrum = density(sent - sent.mean())
    share = float(spectrum.mean() / np.quantile(spectrum[spectrum > spectrum.mean() / 2], 0.55))
    kurtosis, per_symbol = np.mean(np.abs(sent) ** 4) / np.mean(np.abs(sent) ** 2) ** 2, round(1 / share)
    if kurtosis < _GAUSSIAN_KURTOSIS and per_symbol <= 64 and abs(per_symbol * share - 1) < 0.15:
        return {
            "modulation": min(_KURTOSES, key=lambda name: abs(_KURTOSES[name] - kurtosis)),
            "symbol_rate_hz": sample_rate_hz / per_symbol,
            "samples_per_symbol": per_symbol,
            "roll_off": _roll_off(spectrum, per_symbol),
            "symbols_per_frame": FRAME_SAMPLES // per_symbol,
        }, per_symbol
    per_symbol = int(np.clip(MOST_OCCUPANCY / share, 1, 64))
    subcarriers = max(12, int(min(share * per_symbol, MOST_OCCUPANCY) * 256))
    keys: dict[str, Any] = {"type": "ofdm", "subcarriers": subcarriers, "samples_per_symbol": per_symbol}
    size = fft_size(WaveformSettings(**keys))
    more = {
        "subcarrier_spacing_hz": sample_rate_hz / size,
        "symbols_per_frame": max(1, FRAME_SAMPLES // size) * subcarriers,
    }
    return keys | more, size / subcarriers


def twin_tables(
    fit: RadioFit, sent: Complex, sample_rate_hz: float, gains_db: tuple[float, float]
) -> dict[str, dict[str, Any]]:
    """Tables of a scenario, where "" is the top level. `gains_db` take the two signals' powers to dBm."""
    waveform, oversampling = waveform_like(sent, sample_rate_hz)
    floor, tx_noise = fit.floor, fit.tx_noise / np.mean(np.abs(sent) ** 2)
    power_dbm, floor_dbm = to_db(np.mean(np.abs(sent) ** 2)) + gains_db[0], to_db(floor / oversampling) + gains_db[1]
    imbalance = (1 - fit.image_gain) / (1 + fit.image_gain)
    link = {"model": "fixed", "path_loss_db": round(float(np.clip(power_dbm - floor_dbm - _LINK_SNR_DB, 0, 300)))}
    pa = {"saturation_dbm": to_db(fit.peak**2) + gains_db[0]}
    return {
        "": {"tx_power_dbm": power_dbm, "drops": 4, "frames": 2},
        "array": {"tx_chains": 1, "rx_chains": 1, "antennas_per_chain": 1},
        "downlink": {"antennas": 1},
        "dl_channel": link,
        "ul_channel": link,
        "si_channel": {},
        "design": {"si_limit_dbm": 300, "baselines": False},
        "canceller": {"taps": 0},
        "waveform": waveform,
        "mixer": {"iq_gain_db": 2 * to_db(abs(imbalance)), "iq_phase_deg": np.degrees(np.angle(imbalance))},
        "pa": pa | ({"noise_dbc": min(to_db(tx_noise / oversampling), 0.0)} if tx_noise > 1e-20 else {}),
        **({"lna": {"iip3_dbm": gains_db[1] - to_db(fit.compression)}} if fit.compression else {}),
        "noise": {"floor_dbm": max(floor_dbm, -200.0)},
        "adc": {"bits": 16, "full_scale_dbm": 0, "agc": True, "agc_min_gain_db": -120, "agc_max_gain_db": 120},
        "digital_canceller": {
            "model": "polynomial",
            "even_orders": any(each.envelope_power % 2 for each in fit.pa_terms),
            "training_symbols": 16384,
        },
    }
