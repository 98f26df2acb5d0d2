"""W1, W2 and the OFDM radar in HermesPy, without starting Ray."""

import json
import sys

from clock import speed

# isort: split
import numpy as np
from hermespy import beamforming, channel, core, jcas, modem, radar, simulation

SYMBOLS = 4096
PREAMBLE = 64
OVERSAMPLING = 4
SYMBOL_RATE_HZ = 100e6
DRIVE = 0.3
RADAR_SUBCARRIERS = 1024
RADAR_SYMBOLS = 256
TAPS = np.array([1, 0.1j, -0.05, 0.02]) / np.sqrt(1.0129)


class MeanGain(modem.SingleCarrierLeastSquaresChannelEstimation):
    """One gain from the whole preamble. The stock estimator keeps only its last symbol, which adds errors."""

    def estimate_channel(self, symbols, *_, **__):
        known = self.waveform.pilot_symbols(PREAMBLE)
        gain = np.mean(symbols.raw[0, :PREAMBLE, 0] * known.conj()) / np.mean(np.abs(known) ** 2)
        return modem.StatedSymbols(symbols.raw, gain * np.ones((1, 1, symbols.num_blocks, 1)))


def device(senders, receivers, **options):
    hardware = simulation.RFChain(seed=1)
    for _ in range(senders):
        converter = hardware.new_block(simulation.DAC)
        amplifier = hardware.new_block(
            simulation.RappPowerAmplifier, gain=DRIVE, saturation_amplitude=1.0, smoothness_factor=2.0
        )
        hardware.connect(converter.o, amplifier.i)
    for _ in range(receivers):
        hardware.new_block(simulation.ADC, num_quantization_bits=14)
    baseband = {"bandwidth": SYMBOL_RATE_HZ, "oversampling_factor": OVERSAMPLING, "carrier_frequency": 0.0}
    return simulation.SimulatedDevice(rf=hardware, seed=1, **baseband, **options)


def error_counter(sender, receiver):
    waveform = modem.RootRaisedCosineWaveform(
        modulation_order=16,
        num_data_symbols=SYMBOLS,
        num_preamble_symbols=PREAMBLE,
        filter_length=16,
        roll_off=0.25,
        channel_estimation=MeanGain(),
        channel_equalization=modem.SingleCarrierZeroForcingChannelEqualization(),
    )
    link = modem.SimplexLink(waveform=waveform, seed=2)
    link.connect(sender, receiver)
    evaluator = modem.BitErrorEvaluator(link, link)
    return lambda: evaluator.evaluate().artifact().to_scalar()


def single_antenna_link():
    sender = device(1, 1)
    receiver = device(1, 1)
    ber = error_counter(sender, receiver)
    noise = simulation.AWGN(seed=3)
    delays_s = np.arange(len(TAPS)) / (OVERSAMPLING * SYMBOL_RATE_HZ)
    paths = channel.MultipathFadingChannel(
        delays_s, np.abs(TAPS) ** 2, np.full(len(TAPS), np.inf), num_sinusoids=1, seed=4
    )
    air = paths.realize().sample(sender, receiver)

    def work():
        arriving = air.propagate(sender.transmit())
        receiver.receive(noise.realize(OVERSAMPLING * DRIVE**2 * 10**-1.5).add_to(arriving))
        return ber()

    return work


def array_hearing_itself(senders=64, receivers=32):
    def line(mode, count, offset_m):
        places = (np.array([index * 0.5 * 3e8 / 28e9, offset_m, 0]) for index in range(count))
        return [simulation.SimulatedIdealAntenna(mode, core.Transformation.From_Translation(place)) for place in places]

    antennas = line(core.AntennaMode.TX, senders, 0.0) + line(core.AntennaMode.RX, receivers, 0.1)
    coupling = np.random.default_rng(5).normal(1, 0.1, (receivers, senders, 1)) * 0.3 / np.sqrt(senders)
    radio = device(
        senders,
        receivers,
        antennas=simulation.SimulatedCustomArray(antennas),
        isolation=simulation.SelectiveLeakage(coupling * TAPS),
    )
    for coding in (radio.transmit_coding, radio.receive_coding):
        coding[0] = beamforming.ConventionalBeamformer()
    ber = error_counter(radio, radio)
    world = simulation.SimulationScenario(seed=1)
    world.add_device(radio)
    world.channel(radio, radio).gain = 0.0

    def work():
        world.drop()
        return ber()

    return work


def ofdm_radar(detector):
    """The work returns 1 if the target is missed."""
    spacing_hz = 90.909e3
    elements = [modem.GridElement(modem.ElementType.DATA, RADAR_SUBCARRIERS)]
    waveform = modem.OFDMWaveform(
        grid_resources=[modem.GridResource(1, modem.PrefixType.CYCLIC, 0.125, elements)],
        grid_structure=[modem.SymbolSection(RADAR_SYMBOLS, [0])],
        num_subcarriers=RADAR_SUBCARRIERS,
        dc_suppression=False,
        modulation_order=16,
    )
    operator = jcas.OFDMRadar(waveform, detector=detector, seed=2)
    world = simulation.SimulationScenario(seed=1)
    radio = world.new_device(bandwidth=RADAR_SUBCARRIERS * spacing_hz, oversampling_factor=1, carrier_frequency=24e9)
    radio.noise_level = simulation.N0(1e-6)
    radio.add_dsp(operator)
    world.set_channel(radio, radio, channel.SingleTargetRadarChannel(50.0, 1.0, velocity=20.0, attenuate=False, seed=3))

    def work():
        (reception,) = world.drop().device_receptions[0].operator_receptions
        return not any(abs(np.linalg.norm(point.position) - 50) < 2 for point in reception.cloud.points)

    return work


WORKLOADS = {
    "w1": (single_antenna_link, SYMBOLS),
    "w2": (array_hearing_itself, SYMBOLS),
    "radar": (lambda: ofdm_radar(radar.CFARDetector((8, 8), (2, 2), 1e-6)), 1),
    "radar-peak": (lambda: ofdm_radar(radar.MaxDetector()), 1),
}

if __name__ == "__main__":
    workload, size = WORKLOADS[sys.argv[1]]
    print(json.dumps(speed(workload(), size)))
