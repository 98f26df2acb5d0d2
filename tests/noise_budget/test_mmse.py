"""The prediction's compiled combiners, and its sums of noise, against plain NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.signals import gaussian

from linksim.dsp.matrices import hermitian, powers_of
from linksim.noise_budget.link_model import TrainingNoise
from linksim.noise_budget.mmse import mmse_combiners, mmse_sinr, relative_errors
from linksim.noise_budget.terms import NoiseBudget, NoiseTerm

sizes = st.integers(1, 4)


def covariances(*shape, seed):
    mixing = gaussian(*shape, shape[-1], seed=seed)
    return mixing @ hermitian(mixing) + 0.1 * np.eye(shape[-1])


@given(st.sampled_from([(1, 3), (3, 1), (3, 3)]), sizes, sizes, sizes)
def test_combiners_are_the_textbook_formula(cases, frequencies, chains, streams):
    signal = gaussian(cases[0], frequencies, chains, streams)
    noise = covariances(cases[1], 1, chains, seed=1)
    matched = hermitian(signal) @ np.linalg.inv(noise)
    inverse = np.linalg.inv(np.eye(streams) + matched @ signal)
    weights, errors = mmse_combiners(signal, noise)
    np.testing.assert_allclose(weights, inverse @ matched, atol=1e-10)
    np.testing.assert_allclose(errors, powers_of(inverse), atol=1e-10)


def test_streams_and_chains_200_db_apart_keep_their_own_sinrs():
    signal = np.diag([1e10, 3e10, 0])[None, None]
    noise = np.diag([1, 1e20, 1])[None, None]
    np.testing.assert_allclose(mmse_sinr(signal, noise, multicarrier=False)[0, 0], [1e20, 9, 0], atol=1e-9)


@given(sizes, sizes, sizes, st.sampled_from([1, 3]), st.booleans(), st.booleans())
def test_the_error_is_all_but_the_mean_gain(frequencies, chains, streams, instants, multicarrier, tracks_phase):
    weights = gaussian(2, frequencies, streams, chains)
    signals = gaussian(instants, frequencies, chains, streams, seed=1)
    noise = covariances(2, frequencies, chains, seed=2)
    shares = np.random.default_rng(0).dirichlet(np.ones(instants))
    gains = weights[:, None] @ signals
    if tracks_phase:
        gains *= np.exp(-1j * np.angle(np.einsum("cifss->ci", gains)))[..., None, None, None]
    mean = np.einsum("i,cifss->cfs", shares, gains)
    power = np.einsum("i,cifso->cfs", shares, np.abs(gains) ** 2) + powers_of(weights @ noise @ hermitian(weights))
    if not multicarrier:
        mean = mean.mean(axis=1, keepdims=True)
        power = power.mean(axis=1, keepdims=True)
    errors = relative_errors(weights, signals, noise, shares, multicarrier=multicarrier, tracks_phase=tracks_phase)
    np.testing.assert_allclose(errors, power / np.abs(mean) ** 2 - 1, rtol=1e-9)


@pytest.mark.parametrize("in_quiet_slot", [False, True])
def test_each_removal_leaves_the_other_terms(in_quiet_slot):
    signal = gaussian(1, 3, 2, 1)
    (si, clipping, relieved, own) = covariances(4, 1, 1, 2, seed=1)
    own = own * np.arange(1, 4)[:, None, None] * (not in_quiet_slot)
    terms = [
        NoiseTerm("si", si),
        NoiseTerm("clipping", clipping, {"si": relieved}),
        NoiseTerm("pa", own + in_quiet_slot, {}, True),
    ]
    budget = NoiseBudget(signal, terms, np.ones((1, 2)), TrainingNoise(0.5, 0.25))
    learnt = 0.25 * signal @ hermitian(signal)
    expected = {
        None: 1.5 * (si + clipping) + learnt + own,
        "si": 1.5 * relieved + learnt + own,
        "clipping": 1.5 * si + learnt + own,
        "pa": 1.5 * (si + clipping) + learnt,
        "canceller_training": si + clipping + own,
    }
    np.testing.assert_allclose(budget.noises(list(expected), in_quiet_slot=in_quiet_slot), list(expected.values()))
