import numpy as np
import pytest
from scipy.signal import lfilter

from shared.ripple.arma import Arma, fit_arma


@pytest.mark.parametrize("theta", [-0.7, 0.0, 0.5])
def test_recovers_a_known_process(theta):
    x = lfilter([1, theta], [1, -1.2, 0.8], np.random.default_rng(0).normal(size=40_000))
    fit = fit_arma(x)
    assert [fit.phi1, fit.phi2, fit.theta] == pytest.approx([1.2, -0.8, theta], abs=0.02)


def test_oscillator_inverts_the_sampled_poles():
    pole = np.exp(1000 * (-0.3 + 1j * np.sqrt(1 - 0.3**2)) / 10_000)
    assert Arma(2 * pole.real, -(abs(pole) ** 2), 0).oscillator(10_000) == pytest.approx((1000, 0.3))


@pytest.mark.parametrize("phi", [(0.5, 0.2), (1.5, -0.5), (0, 0), (np.nan, np.nan)])
def test_real_poles_are_no_oscillator(phi):
    assert Arma(*phi, 0).oscillator(10_000) is None
