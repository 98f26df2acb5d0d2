"""GNU Radio's compiled blocks, on one core. The argument is w1, w1-pooled for noise from a table, or viterbi.

W1 works in single precision, and does a little less than linksim: Rapp's curve is taken to first order, the receiver
is given its gain, and errors are counted off the clock.
"""

import json
import os
import sys
import time

import numpy as np
from gnuradio import analog, blocks, digital, fec, gr
from gnuradio import filter as filters

SYMBOLS = 4_000_000
OVERSAMPLING = 4
SPAN_SYMBOLS = 16
AMPLITUDE = 0.3
SNR = 10**1.5
BLOCK_BITS = 4096
VITERBI_DEVIATION = 10**-0.15
PATHS = np.array([1, 0.1j, -0.05, 0.02]) / np.sqrt(1.0129)


def rapp(graph, source):
    """x (1 - |x|^4 / 4)."""
    power = blocks.complex_to_mag_squared()
    fourth = blocks.multiply_ff()
    output = blocks.multiply_cc()
    graph.connect(source, power)
    for port in (0, 1):
        graph.connect(power, (fourth, port))
    graph.connect(
        fourth, blocks.multiply_const_ff(-0.25), blocks.add_const_ff(1), blocks.float_to_complex(), (output, 1)
    )
    graph.connect(source, (output, 0))
    return output


def measure(noise_source):
    axis = np.array([-3, -1, 3, 1]) / np.sqrt(10)
    points = np.add.outer(axis, 1j * axis).ravel()
    labels = np.random.default_rng(0).integers(0, 16, 200_000, np.uint8)
    pulse = np.array(filters.firdes.root_raised_cosine(1, OVERSAMPLING, 1, 0.25, SPAN_SYMBOLS * OVERSAMPLING + 1))
    pulse = pulse / np.linalg.norm(pulse)
    scale = AMPLITUDE * np.sqrt(OVERSAMPLING)
    peak = 0.9925 * scale * np.convolve(np.convolve(pulse, pulse), PATHS)[SPAN_SYMBOLS * OVERSAMPLING]
    graph = gr.top_block()
    shaper = filters.interp_fir_filter_ccf(OVERSAMPLING, scale * pulse)
    graph.connect(
        blocks.vector_source_b(labels, True), blocks.head(1, SYMBOLS), digital.chunks_to_symbols_bc(points), shaper
    )
    graph.connect(rapp(graph, shaper), filters.fir_filter_ccc(1, PATHS), at_receiver := blocks.add_cc())
    graph.connect(noise_source(analog.GR_GAUSSIAN, scale / np.sqrt(SNR), 1), (at_receiver, 1))
    adc = blocks.complex_to_interleaved_short(True, 32767), blocks.interleaved_short_to_complex(True, False, 32767)
    step = 2 / np.sqrt(10)
    slicer = digital.constellation_rect(points, [], 4, 4, 4, step, step, digital.constellation.NO_NORMALIZATION)
    receiver = filters.fir_filter_ccf(OVERSAMPLING, pulse), blocks.multiply_const_cc(1 / peak)
    graph.connect(
        at_receiver,
        *adc,
        *receiver,
        digital.constellation_decoder_cb(slicer.base()),
        sink := blocks.vector_sink_b(1, SYMBOLS),
    )
    began = time.perf_counter()
    graph.run()
    seconds = time.perf_counter() - began
    wrong = np.array(sink.data()[SPAN_SYMBOLS:][: len(labels)], np.uint8) ^ labels
    return {"rate": SYMBOLS / seconds, "ber": float(np.unpackbits(wrong).sum() / 4 / len(labels))}


def run_through(source, block, sink):
    graph = gr.top_block()
    graph.connect(source, block, sink)
    began = time.perf_counter()
    graph.run()
    return time.perf_counter() - began


def viterbi():
    """Its vectorised decoder of the same code, on soft bits of one byte."""
    generator = np.random.default_rng(1)
    bits = generator.integers(0, 2, 2000 * BLOCK_BITS, np.uint8)
    encoder = fec.cc_encoder_make(BLOCK_BITS, 7, 2, [109, 79], 0, fec.CC_TERMINATED, False)
    run_through(blocks.vector_source_b(bits), fec.encoder(encoder, 1, 1), coded := blocks.vector_sink_b())
    signs = 2.0 * np.array(coded.data()) - 1
    received = signs + VITERBI_DEVIATION * generator.normal(size=len(signs))
    source = blocks.vector_source_b(np.clip(128 + 48 * received, 0, 255).astype(np.uint8))
    decoder = fec.cc_decoder.make(BLOCK_BITS, 7, 2, [109, 79], 0, -1, fec.CC_TERMINATED, False)
    seconds = run_through(source, fec.decoder(decoder, 1, 1), sink := blocks.vector_sink_b(1, len(bits)))
    decoded = np.array(sink.data())
    return {"rate": len(decoded) / seconds, "ber": float(np.mean(decoded != bits[: len(decoded)]))}


if __name__ == "__main__":
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    source = analog.fastnoise_source_c if sys.argv[1] == "w1-pooled" else analog.noise_source_c
    trials = [viterbi() if sys.argv[1] == "viterbi" else measure(source) for _ in range(3)]
    print(json.dumps(sorted(trials, key=lambda trial: trial["rate"])[1]))
