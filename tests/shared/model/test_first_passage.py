import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from shared.model.first_passage import crossing_probability, ln_quantile, normal_cdf, share_failed


def one(*values):
    return [np.array([float(value)]) for value in values]


def test_normal_cdf_matches_scipy_far_into_the_tail():
    x = np.linspace(-30, 8, 2001)
    np.testing.assert_allclose(normal_cdf(x), stats.norm.cdf(x), rtol=1e-9)


@given(st.floats(-6, 2), st.floats(-6, 1.5), st.floats(0.001, 0.999))
def test_without_spread_life_is_inverse_gaussian(ln_drift, ln_relative_sd, share):
    drift = np.exp(ln_drift)
    variance = np.exp(2 * ln_relative_sd) * 35 * drift
    shape = 35**2 / variance
    time = np.exp(ln_quantile(share, 35, *one(drift, variance, 0)))[0]
    assert stats.invgauss.cdf(time, 35 / drift / shape, scale=shape) == pytest.approx(share, rel=1e-4)


@pytest.mark.parametrize("variance", [1e-6, 0.01, 1.0, 100.0])
@pytest.mark.parametrize("spread", [0.01, 0.25, 1.0])
@pytest.mark.parametrize("time", [20, 35, 60])
def test_spread_matches_adaptive_quadrature(variance, spread, time):
    shape = 35**2 / variance

    def crossed(z):
        return stats.invgauss.cdf(time, 35 / np.exp(spread * z) / shape, scale=shape) * stats.norm.pdf(z)

    z = np.linspace(-7, 7, 200_001)
    expected = integrate.trapezoid(crossed(z), z)
    found = share_failed(*one(time), 35, *one(1, variance, spread))[0]
    assert found == pytest.approx(expected, abs=3e-4)


def test_doubt_about_the_distance_matches_averaging_over_it():
    distances = stats.norm.ppf(np.linspace(0.00005, 0.99995, 10_000), 10, 1.5)
    expected = crossing_probability(8, distances, 1.0, 0.3).mean()
    assert crossing_probability(8, 10, 1.0, 0.3, 1.5**2) == pytest.approx(expected, abs=1e-4)


@given(st.floats(-80, 80), st.floats(-80, 80), st.floats(0, 4))
def test_wild_parameters_still_give_ordered_finite_quantiles(ln_drift, ln_variance, spread):
    parameters = one(np.exp(ln_drift), np.exp(ln_variance), spread)
    b10, b50 = (ln_quantile(share, 35, *parameters)[0] for share in (0.1, 0.5))
    assert np.isfinite(b50)
    assert b10 <= b50 + 1e-8
