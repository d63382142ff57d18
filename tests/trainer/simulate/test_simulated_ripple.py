import numpy as np
import pytest

from shared.ripple.feature import measure
from shared.ripple.settings import RippleSettings
from trainer.simulate.ripple import simulate_capture


@pytest.mark.parametrize(("teeth", "reference_rpm"), [(13, 746), (9, 746), (11, 1200)])
def test_measured_omega_rises_by_the_wear_asked_for(teeth, reference_rpm):
    rng = np.random.default_rng(0)

    def omega(wear):
        rpm = rng.uniform(650, 1000)
        capture = simulate_capture(wear, pump_rpm=rpm, teeth=teeth, reference_rpm=reference_rpm, rng=rng)
        return measure(capture, rpm, RippleSettings(teeth, reference_rpm)).omega_rad_s

    wears = [0, -8, 1, 10, 35, 70, 200]
    means = np.array([np.mean([omega(wear) for _ in range(6)]) for wear in wears])
    assert means - means[0] == pytest.approx(wears, abs=0.4)


def test_a_seed_fixes_the_capture_and_it_fits_a_wav_file():
    a, b, c = (simulate_capture(1e4, pump_rpm=746, rng=np.random.default_rng(seed)) for seed in (1, 1, 2))
    assert np.array_equal(a.samples, b.samples)
    assert not np.array_equal(a.samples, c.samples)
    assert np.abs(a.samples).max() < 1
