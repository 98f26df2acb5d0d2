"""W1 and W2 in HermesPy, without starting Ray."""

import json
import sys

from clock import speed

# isort: split
import numpy as np
from hermespy import beamforming, channel, core, modem, simulation

SYMBOLS = 4096
PREAMBLE = 64
OVERSAMPLING = 4
SYMBOL_RATE_HZ = 100e6
DRIVE = 0.3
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


if __name__ == "__main__":
    print(json.dumps(speed({"w1": single_antenna_link, "w2": array_hearing_itself}[sys.argv[1]](), SYMBOLS)))
