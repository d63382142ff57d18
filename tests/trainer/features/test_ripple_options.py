import numpy as np
import pytest
import pywt

from shared.ripple.modwt import detail
from shared.ripple.settings import RippleSettings
from tests.ripple_signals import stored
from trainer.features.ripple import measure, scaling_filter


def omega(name, **options):
    return measure(stored(name), int(name[-3:]), RippleSettings(13, **options)).omega_rad_s


def test_fast_fit_follows_statsmodels():
    fast, exact = (omega("worn_746", fit=fit) - omega("new_746", fit=fit) for fit in ("fast", "exact"))
    assert fast != exact
    assert fast == pytest.approx(exact, rel=0.05)


@pytest.mark.parametrize(
    ("name", "expected"),
    [("new_746", 1031.5), ("worn_746", 1067.6), ("new_709", 1065.8), ("new_820", 1116.5)],
)
def test_untracked_feature_is_the_published_one(name, expected):
    # The expected values are statsmodels' with its default options.
    assert omega(name, tracked=False) == pytest.approx(expected, abs=2)


@pytest.mark.parametrize("wavelet", ["db8", "sym10", "coif3"])
def test_other_families_match_pywavelets_and_feel_wear(wavelet):
    x = np.random.default_rng(0).normal(size=1024)
    expected = pywt.mra(x, wavelet, level=5, transform="swt")[1]
    assert detail(x, scaling_filter(wavelet), 5) == pytest.approx(expected, abs=1e-9)
    assert omega("new_746", wavelet=wavelet) > omega("new_746") + 1
    assert omega("worn_746", wavelet=wavelet) - omega("new_746", wavelet=wavelet) > 30
