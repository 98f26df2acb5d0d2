"""The pulses do not depend on how the samples are cut, and hold a static channel exactly."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from linksim.dsp.seeds import complex_normal
from linksim.sensing.pulses import PulseLayout, Pulses
from linksim.sensing.static_clutter import StaticClutterFilter

LAYOUTS = st.sampled_from([PulseLayout(32, 40, 7, range(-10, 11)), PulseLayout.blocks(50, 9.0, (-0.5, 0.5))])


@given(LAYOUTS, st.lists(st.integers(0, 700), max_size=5), st.integers(-90, 30))
def test_any_cuts_give_the_same_pulses(layout, cuts, first):
    samples = complex_normal(np.random.default_rng(1), (2, 700))
    whole, pieces = (Pulses.empty(layout, 12, 2, 2) for _ in range(2))
    whole.add_received(samples, first)
    whole.add_sent(samples, first)
    for start, part in zip([0, *sorted(cuts)], np.hsplit(samples, sorted(cuts))):
        pieces.add_received(part, first + start)
        pieces.add_sent(part, first + start)
    for name in ("received", "sent", "reference"):
        np.testing.assert_allclose(getattr(pieces, name), getattr(whole, name), atol=1e-5)


@given(st.integers(0, 9), st.integers(1, 3))
def test_the_static_filter_leaves_nothing_that_a_block_correlates_with(delay, streams):
    generator = np.random.default_rng(2)
    layout = PulseLayout.blocks(50, 9.0, (-0.5, 0.5))
    sent = np.pad(complex_normal(generator, (streams, 100 * layout.step)), ((0, 0), (0, delay)))
    pulses = Pulses.empty(layout, 100, 1, streams)
    pulses.add_sent(sent, 0)
    pulses.add_received(complex_normal(generator, (1, streams)) @ sent, delay)

    def correlations():
        return np.abs(np.fft.ifft(pulses.received * pulses.reference.conj())[..., :10]) ** 2

    before = correlations().max()
    StaticClutterFilter(pulses).remove_from(pulses.received)
    assert correlations().max() < 1e-5 * before
