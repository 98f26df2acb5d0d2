"""What the simulated radar shares with `sense`: the CFAR multiplier, the raised threshold, and a figure's pooling."""

import numpy as np
import pytest

from linksim.sensing.cfar import threshold_factor
from linksim.sensing.noise_level import threshold_increase
from linksim.sensing.range_doppler import max_pooled


@pytest.mark.parametrize("cells", [8, 64, 16384])
@pytest.mark.parametrize("pfa", [0.1, 1e-6, 1e-14])
def test_the_cfar_multiplier_of_one_channel_is_the_closed_form(cells, pfa):
    assert threshold_factor(cells, pfa) == pytest.approx(cells * np.expm1(-np.log(pfa) / cells), rel=1e-9)


def test_the_cfar_multiplier_of_several_channels_gives_its_false_alarms():
    rng = np.random.default_rng(1)
    sums = rng.gamma(4, size=200_000)
    means = rng.gamma(16, size=200_000) / 16
    assert np.mean(sums > threshold_factor(16, 0.01, 4) * means) == pytest.approx(0.01, rel=0.1)


def test_a_raised_line_counts_as_if_its_excess_came_from_one_direction():
    cells = np.array([20, 30])
    increase = threshold_increase(np.array([1.0, 3.0]), (2, 2), np.full((64, 64), 4.0), 4, cells, cells)
    assert increase.tolist() == [1, 9]


def test_pooling_keeps_a_peak_where_it_was():
    powers = np.ones((1001, 1500))
    powers[402, 901] = 50
    delays, dopplers, peaks = max_pooled(np.arange(1500.0), np.arange(1001.0), powers)
    row, column = np.unravel_index(peaks.argmax(), peaks.shape)
    assert peaks.shape == (250, 500)
    assert (peaks.max(), dopplers[row], delays[column]) == (50, 401.5, 901)
