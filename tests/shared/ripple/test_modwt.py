import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st

from shared.ripple.modwt import FEJER_KOROVKIN, detail, fast_length, inner_detail, spoilt_samples
from tests.ripple_signals import stored

FK22 = FEJER_KOROVKIN["fk22"]


@pytest.mark.parametrize("name", FEJER_KOROVKIN)
def test_every_level_matches_pywavelets(name):
    x = np.random.default_rng(0).normal(size=2048)
    wavelet = pywt.Wavelet(name, filter_bank=pywt.orthogonal_filter_bank(FEJER_KOROVKIN[name]))
    wavelet.orthogonal = True
    _, *details = pywt.mra(x, wavelet, level=6, transform="swt")
    for level, expected in enumerate(reversed(details), start=1):
        assert detail(x, FEJER_KOROVKIN[name], level) == pytest.approx(expected, abs=1e-7)


def test_matches_r_waveslim():
    x = stored("new_746").samples
    d = detail(x - x.mean(), FK22, 5)
    expected = [-0.0180356488, 0.0154883293, 0.0791737082]
    assert [d[0], d[5000], np.sqrt(np.mean(d**2))] == pytest.approx(expected, abs=1e-9)


@given(st.integers(2, 4000), st.integers(1, 6))
def test_inner_detail_is_the_middle_of_the_periodic_one_at_any_length(length, level):
    x = np.random.default_rng(length).normal(size=length)
    edge = spoilt_samples(FK22, level)
    np.testing.assert_allclose(inner_detail(x, FK22, level), detail(x, FK22, level)[edge:-edge], atol=1e-10)


@given(st.integers(100, 10**7))
def test_fast_length_is_even_and_near(least):
    assert least <= fast_length(least) <= 1.25 * least
    assert fast_length(least) % 2 == 0
