"""All that follows from one sweep point's scenario before any channel is drawn."""

import functools
import math
from typing import Literal

import numpy as np

from linksim.arrays import Real
from linksim.channel.links import excess_delay_s
from linksim.design.hardware import DigitalCancellation, HardwareModel, ReceiverLosses
from linksim.design.signal_band import SignalBand
from linksim.dsp.delay import LATENCY_SAMPLES, is_whole
from linksim.dsp.error_rates import exact_ber
from linksim.dsp.modulations import BITS_PER_SYMBOL
from linksim.dsp.units import from_db, thermal_noise_dbm
from linksim.modem.blocks import BlockFormat
from linksim.modem.digital_canceller import canceller_structure
from linksim.modem.framing import Framing
from linksim.modem.ofdm import Ofdm, all_subcarriers, pilot_places, sub_bands
from linksim.modem.phase_tracking import HALF_WIDTHS
from linksim.modem.settings import ReceiverSettings, WaveformSettings
from linksim.modem.single_carrier import SingleCarrier
from linksim.rf.analog_canceller import tap_delays_s
from linksim.rf.phase_noise import phase_spectrum
from linksim.rf.receive_chain import ReceiveHardware
from linksim.rf.transmit_chain import TransmitHardware
from linksim.scenario.files import PointFiles
from linksim.scenario.model import Scenario
from linksim.scenario.timing import Timing

Direction = Literal["dl", "ul"]
_single_carrier = functools.lru_cache(maxsize=16)(SingleCarrier)


@functools.lru_cache(maxsize=16)
def _ofdm(
    waveform: WaveformSettings,
    receiver: ReceiverSettings,
    split: tuple[int, int] | None,
    block_symbols: int,
    pilots: bool,
    delay_samples: int,
) -> tuple[Ofdm, Ofdm]:
    """The DL's and the UL's frames, which last equally long and each hold at least one block."""

    def data_subcarriers(count: int) -> int:
        return count - pilots * len(pilot_places(count, receiver.pilot_spacing))

    bands = sub_bands(waveform, *split) if split else (all_subcarriers(waveform),)
    length = max(
        math.ceil(waveform.symbols_per_frame / waveform.subcarriers),
        *(math.ceil(block_symbols / data_subcarriers(len(band))) for band in bands),
    )
    frames = [Ofdm(waveform, receiver, band, length, pilots=pilots, delay_samples=delay_samples) for band in bands]
    return frames[0], frames[-1]


class Plan:
    """Powers are in mW."""

    def __init__(self, scenario: Scenario, files: PointFiles) -> None:
        self.scenario, self.files, self.timing = scenario, files, Timing(scenario.waveform)
        array, downlink, uplink = scenario.array, scenario.downlink, scenario.uplink
        self.directions: tuple[Direction, ...] = ("dl", "ul") if uplink.enabled else ("dl",)
        self.streams = {
            "dl": downlink.streams or min(array.tx_chains, downlink.antennas),
            "ul": uplink.streams or min(array.rx_chains, uplink.antennas),
        }
        self.power_mw = {
            direction: from_db(scenario.tx_power_dbm if table.tx_power_dbm is None else table.tx_power_dbm)
            for direction, table in (("dl", downlink), ("ul", uplink))
        }
        self.code_rate = scenario.coding.rate if scenario.coding.scheme != "none" else None
        self.adaptive = scenario.waveform.modulation == "adaptive"
        self.estimates = scenario.receiver.knowledge == "estimated"
        self.has_pilots = self.estimates or scenario.mixer.phase_noise != "none"
        self.sub_band = uplink.enabled and scenario.duplex.mode == "sub-band"
        self.transmit = TransmitHardware(
            scenario.dac, scenario.mixer, scenario.pa, files.amplifier, self.timing.oversampling
        )
        self.receive = ReceiveHardware(scenario.lna, scenario.mixer, scenario.adc)
        self.phase_spectrum = phase_spectrum(scenario.mixer, scenario.carrier_hz)

    @functools.cached_property
    def dl_arriving_mw(self) -> float:
        """The DL's mean power at one antenna, before any array gain."""
        measured = self.files.channels.get("dl_channel")
        if measured is None:
            return self.power_mw["dl"] * from_db(-self.scenario.dl_channel.path_loss_db)
        return self.power_mw["dl"] * float(np.mean(np.sum(np.abs(measured.gains) ** 2, axis=1)))

    @functools.cached_property
    def noise_mw(self) -> float:
        """In each RX chain, after the matched filter."""
        scenario = self.scenario
        if scenario.ebn0_db is not None:
            bits = BITS_PER_SYMBOL[scenario.waveform.modulation] * (self.code_rate or 1) * self.streams["dl"]
            return self.dl_arriving_mw / (bits * from_db(scenario.ebn0_db))
        if scenario.lna.noise_figure_db is not None:
            return from_db(thermal_noise_dbm(self.timing.bandwidth_hz, scenario.lna.noise_figure_db))
        return from_db(scenario.noise.floor_dbm)

    @functools.cached_property
    def fixed_block(self) -> BlockFormat | None:
        """The block of `coding.block_bits`, unless adaptation chooses its own."""
        bits = self.scenario.coding.block_bits
        if bits is None or self.adaptive:
            return None
        return BlockFormat.holding(self.scenario.waveform.modulation, self.code_rate, bits)

    def delays_s(self, table: str) -> Real:
        """The delays of a channel's paths, or the bounds of those that are drawn."""
        settings = getattr(self.scenario, table)
        if table in self.files.channels:
            later_s = self.files.channels[table].delays_s
        elif settings.model in ("delayed", "fixed", "rayleigh"):
            later_s = np.array([0.0] * (table == "si_channel") + list(settings.delays_ns)) * 1e-9
        else:
            later_s = np.unique([0.0, 0.0 if table == "si_channel" else excess_delay_s(settings)])
        return settings.delay_ns * 1e-9 + later_s

    @functools.cached_property
    def link_delays_samples(self) -> list[Real]:
        return [self.delays_s(f"{direction}_channel") * self.timing.sample_rate_hz for direction in self.directions]

    @functools.cached_property
    def si_delays_samples(self) -> Real:
        """Of every path that may ever carry SI: the channel, the taps and scripted reflectors."""
        reflectors = [event.delay_ns * 1e-9 for event in self.scenario.events if event.kind == "reflector"]
        delays_s = [self.delays_s("si_channel"), tap_delays_s(self.scenario.canceller), np.array(reflectors)]
        return np.concatenate(delays_s) * self.timing.sample_rate_hz

    @functools.cached_property
    def canceller_lags(self) -> range:
        """The digital canceller's window. A delay between samples spreads over the samples on both sides of it."""
        delays, memory = self.si_delays_samples, self.scenario.digital_canceller.memory_samples
        spread = 0 if is_whole(delays).all() else 8 if self.timing.oversampling > 3 else LATENCY_SAMPLES
        if memory is not None:
            spread = min(spread, memory // 4)
        first = max(LATENCY_SAMPLES + math.floor(delays.min() + 1e-9) - spread, 0)
        last = LATENCY_SAMPLES + math.ceil(delays.max() - 1e-9) + spread + self.transmit.memory_samples
        return range(first, last + 1 if memory is None else first + memory)

    def framings(self, *, half_duplex: bool) -> dict[Direction, Framing]:
        waveform, receiver, duplex = self.scenario.waveform, self.scenario.receiver, self.scenario.duplex
        memory, links = self.transmit.memory_samples, self.link_delays_samples
        if self.estimates:
            delay_samples = math.ceil(receiver.search_symbols * self.timing.oversampling)
        else:
            delay_samples = math.ceil(max(delays.max() for delays in links)) + memory
        block_symbols = self.fixed_block.symbols if self.fixed_block else 1
        if waveform.type == "ofdm":
            split = (duplex.ul_subcarriers, duplex.guard_subcarriers) if self.sub_band and not half_duplex else None
            return dict(
                zip(self.directions, _ofdm(waveform, receiver, split, block_symbols, self.has_pilots, delay_samples))
            )
        flat = not memory and all(len(delays) == 1 and is_whole(delays).all() for delays in links)
        framing = _single_carrier(
            waveform,
            receiver,
            math.ceil(waveform.symbols_per_frame / block_symbols) * block_symbols,
            pilots=self.has_pilots,
            delay_samples=delay_samples,
            dispersive=self.estimates or not flat,
        )
        return dict.fromkeys(self.directions, framing)

    @functools.cached_property
    def fades(self) -> bool:
        """Whether drops differ in more than their noise and data."""
        scenario = self.scenario
        single = {name for name, channel in self.files.channels.items() if len(channel.gains) == 1}
        drawn = (
            name not in single if table.file else table.model != "fixed" for name, table in scenario.channels.items()
        )
        return any(drawn) or bool(scenario.events) or scenario.design.knowledge == "estimated"

    @functools.cached_property
    def exact_ber(self) -> float | None:
        """With ideal hardware, if this is an uncoded one-antenna link in white noise or in Rayleigh fading."""
        scenario, channel = self.scenario, self.scenario.dl_channel
        if scenario.uplink.enabled or scenario.channel_shape("dl_channel") != (1, 1) or channel.file:
            return None
        flat = channel.model in ("fixed", "rayleigh") and len(channel.delays_ns) == 1
        fades_by_subcarrier = scenario.waveform.type == "ofdm" and channel.model in (
            "rayleigh",
            "tdl-a",
            "tdl-b",
            "tdl-c",
        )
        if self.adaptive or self.code_rate is not None or not (flat or fades_by_subcarrier):
            return None
        return exact_ber(
            scenario.waveform.modulation, self.dl_arriving_mw / self.noise_mw, rayleigh=channel.model != "fixed"
        )

    @functools.cached_property
    def hardware(self) -> HardwareModel:
        """The radio as designs and predictions see it."""
        scenario, timing, framings = self.scenario, self.timing, self.framings(half_duplex=False)
        modulation = "64qam" if self.adaptive else scenario.waveform.modulation
        band = SignalBand(
            timing.bandwidth_hz, timing.roll_off, timing.oversampling, modulation, scenario.waveform.type == "ofdm"
        )
        training_s = scenario.digital_canceller.training_symbols / timing.bandwidth_hz
        return HardwareModel(
            band,
            self.transmit,
            self.receive,
            self.phase_spectrum,
            self._digital_cancellation(),
            self._receiver_losses(framings["dl"]),
            (framings["dl"].band_share, framings[self.directions[-1]].band_share),
            training_s + scenario.frames * framings["dl"].frame_samples / timing.sample_rate_hz,
        )

    def _digital_cancellation(self) -> DigitalCancellation:
        settings = self.scenario.digital_canceller
        if settings.model == "none":
            return DigitalCancellation(0, False, 0.0, False)
        structure = canceller_structure(settings, self.canceller_lags)
        in_band = len(structure.lags_by_term) * max(1.0, len(self.canceller_lags) / self.timing.oversampling)
        symbols = 2 * settings.tracking_symbols if settings.tracking_symbols else settings.training_symbols
        under_uplink = settings.training == "under-uplink" or settings.tracking_symbols is not None
        return DigitalCancellation(
            structure.order, structure.image, in_band * self.scenario.array.tx_chains / symbols, under_uplink
        )

    def _receiver_losses(self, framing: Framing) -> ReceiverLosses:
        receiver, timing = self.scenario.receiver, self.timing
        # Few drawn paths are both late and strong, so about half of the bound on the delays needs taps.
        spread = max(np.ptp(delays) for delays in self.link_delays_samples) / timing.oversampling / 2
        taps = 1 + (8 + spread) * (spread > 0)
        if isinstance(framing, Ofdm):
            known = framing.preamble_symbols * len(framing.subcarriers)
            interval, pilots, count = framing.step_samples, len(framing.pilot_places), framing.data_ofdm_symbols
        else:
            assert isinstance(framing, SingleCarrier)
            taps, known = min(taps, receiver.channel_taps), framing.preamble_symbols
            interval, pilots, count = receiver.pilot_spacing * framing.step_samples, 1, framing.pilot_count
        # A triangle of half-width h averages about like a rectangle of 1.5 h.
        lengths = [min(1.5 * width - 0.5, count) for width in HALF_WIDTHS] if self.has_pilots else []
        trackers = tuple((length * interval / timing.sample_rate_hz, length * pilots) for length in lengths)
        return ReceiverLosses(float(taps / known) if known else 0.0, trackers)


plan_for = functools.lru_cache(maxsize=256)(Plan)
