"""The rates and widths that follow from a waveform's settings."""

from linksim.modem.ofdm import fft_size
from linksim.modem.settings import WaveformSettings


class Timing:
    """A waveform's rates and widths.

    `bandwidth_hz` is the symbol rate, or the width of OFDM's subcarriers. Noise floors and rates refer to it.
    """

    def __init__(self, waveform: WaveformSettings) -> None:
        if waveform.type == "ofdm":
            self.bandwidth_hz = waveform.subcarriers * waveform.subcarrier_spacing_hz
            self.sample_rate_hz = fft_size(waveform) * waveform.subcarrier_spacing_hz
            self.roll_off = 0.0
        else:
            self.bandwidth_hz = waveform.symbol_rate_hz
            self.sample_rate_hz = waveform.symbol_rate_hz * waveform.samples_per_symbol
            self.roll_off = waveform.roll_off if waveform.samples_per_symbol > 1 else 0.0
        self.oversampling = self.sample_rate_hz / self.bandwidth_hz
        self.occupied_hz = self.bandwidth_hz * (1 + self.roll_off)

    def ticks(self, time_s: float) -> int:
        """A time in ticks of the link's clock, which counts samples."""
        return round(time_s * self.sample_rate_hz)
