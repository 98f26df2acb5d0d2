"""W1 and LDPC decoding in Sionna, each at the batch size that suits it best, in its default single precision."""

import json
import sys
from functools import partial

from clock import speed

# isort: split
import torch
from sionna.phy import channel, mapping, signal
from sionna.phy.fec import ldpc

SYMBOLS = 4096
OVERSAMPLING = 4
DRIVE = 0.3


class SingleAntennaLink:
    """Sionna has no PA, ADC or gain estimate, so those are written in torch."""

    def __init__(self, batch, plain_slicer):
        self.size = batch * SYMBOLS
        self.shape = (batch, 4 * SYMBOLS)
        self.plain_slicer = plain_slicer
        self.pulse = signal.RootRaisedCosineFilter(span_in_symbols=16, samples_per_symbol=OVERSAMPLING, beta=0.25)
        self.source = mapping.BinarySource()
        self.mapper = mapping.Mapper("qam", 4)
        self.demapper = mapping.Demapper("maxlog", "qam", 4, hard_out=True)
        self.stuff = signal.Upsampling(OVERSAMPLING)
        self.pick = signal.Downsampling(OVERSAMPLING, offset=self.pulse.length - 1, num_symbols=SYMBOLS)
        samples = OVERSAMPLING * SYMBOLS + self.pulse.length - 1
        self.air = channel.ApplyTimeChannel(samples, 4)
        taps = torch.tensor([1, 0.1j, -0.05, 0.02])
        self.taps = (taps / torch.linalg.vector_norm(taps)).expand(batch, 1, 1, 1, 1, samples + 3, 4)
        self.noise = torch.tensor(OVERSAMPLING * DRIVE**2 * 10**-1.5)

    @staticmethod
    def amplify(samples):
        power = samples.real.square() + samples.imag.square()
        return samples / (1 + power.square()).sqrt().sqrt()

    @staticmethod
    def convert(samples):
        codes = (8192 * torch.view_as_real(samples)).floor().clamp(-8192, 8191)
        return torch.view_as_complex((codes + 0.5) / 8192)

    def decide(self, symbols):
        if not self.plain_slicer:
            return self.demapper(symbols, self.noise)
        rails = torch.view_as_real(symbols)
        return torch.cat([rails < 0, rails.abs() > 0.4**0.5], dim=-1).reshape(self.shape)

    def __call__(self):
        bits = self.source(self.shape)
        sent = self.mapper(bits)
        radiated = self.amplify(DRIVE * OVERSAMPLING**0.5 * self.pulse(self.stuff(sent)))
        at_receiver = self.air(radiated[:, None, None], self.taps, self.noise)[:, 0, 0]
        filtered = self.pick(self.pulse(self.convert(at_receiver)))
        gain = torch.linalg.vecdot(sent, filtered) / torch.linalg.vecdot(sent, sent)
        return (self.decide(filtered / gain[:, None]) != bits).float().mean()


class Decoding:
    """k = 4096 and n = 8192 at an Eb/N0 of 2.5 dB, with 20 sum-product iterations."""

    def __init__(self, batch):
        encoder = ldpc.LDPC5GEncoder(4096, 8192)
        variance = 10**-0.25
        self.size = batch * 4096
        self.bits = mapping.BinarySource()((batch, 4096))
        self.decoder = ldpc.LDPC5GDecoder(encoder, cn_update="boxplus-phi", num_iter=20)
        self.logits = torch.normal(2 * encoder(self.bits) - 1, variance**0.5) * 2 / variance

    def __call__(self):
        return (self.decoder(self.logits) != self.bits).float().mean()


if __name__ == "__main__":
    torch.set_num_threads(1)
    torch.set_grad_enabled(False)
    build, batches = {
        "w1": (partial(SingleAntennaLink, plain_slicer=False), (1, 2, 4, 8, 16, 64)),
        "w1-slicer": (partial(SingleAntennaLink, plain_slicer=True), (1, 4, 16)),
        "ldpc": (Decoding, (1, 8, 32)),
    }[sys.argv[1]]
    trials = (speed(work, work.size) for work in map(build, batches))
    print(json.dumps(max(trials, key=lambda trial: trial["rate"])))
