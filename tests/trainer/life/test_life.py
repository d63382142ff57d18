from dataclasses import replace

import numpy as np
import pytest

from shared.model.duty import Duty, mean_factors, steady_duty
from shared.model.wear_model import Parameters
from tests.builders import published_drift, published_model, steady, vehicle_file, write_drive
from tests.support import DATA, outside
from trainer.life.estimate import estimate_life


@pytest.mark.parametrize(("method", "b10_h"), [("mle", 29_367), ("bu", 25_457)])
def test_b10_of_the_published_laws(pumpwatch, tmp_path, method, b10_h):
    model = tmp_path / "model.json"
    pumpwatch(
        "fit",
        DATA / "ssadt_stand_in.csv",
        "--threshold",
        35,
        "--test-rpm",
        1700,
        "--method",
        method,
        "-o",
        model,
    )
    life = pumpwatch("life", model, "--at", "pressure_bar=3.27", "--json").json
    assert life["b10_h"] == pytest.approx(b10_h, rel=1e-3)
    assert life["b10_interval_h"][0] < b10_h / 2 < b10_h * 2 < life["b10_interval_h"][1]
    assert life["extrapolation"][0]["wear_share_below"] == 1
    in_kpa = pumpwatch("life", model, "--at", "pressure_kpa=327", "--at", "pump_rpm=1700", "--json").json
    assert in_kpa["b10_h"] == pytest.approx(life["b10_h"])


@pytest.mark.parametrize(("spread", "exponent"), [(0.0, 1.0), (0.3, 1.0), (0.2, 0.7)])
def test_the_closed_form_matches_simulated_paths_over_a_cycle(spread, exponent):
    model = published_model(-6.0, 3.0, unit_spread=spread, time_exponent=exponent)
    hours, bar, rpm = np.array([0.5, 0.3, 0.2]), np.array([3.0, 6.0, 9.0]), np.array([800.0, 1700.0, 2200.0])
    life = estimate_life(model, Duty(hours, {"pressure_bar": bar}, rpm))

    # The cycle is driven step by step, and the laws are written out again here.
    rng, paths, repeats = np.random.default_rng(5), 4000, 600
    step_h = np.tile(hours, repeats) * life.quantile_h(0.7).value / repeats
    rate = np.tile(bar**6.56652 * rpm / 1700, repeats)
    elapsed = np.diff(np.append(0, np.cumsum(rate * step_h)) ** exponent)
    variance = np.exp(-12.0) * np.tile(bar**6.0, repeats) / rate * elapsed
    kappa, wear, ends = np.exp(rng.normal(0, spread, paths)), np.zeros(paths), np.full(paths, np.inf)
    for step, time_h in enumerate(np.cumsum(step_h)):
        before = wear
        wear = (
            wear + kappa * np.exp(-14.58690) * elapsed[step] + rng.normal(0, np.sqrt(variance[step]), paths)
        )
        # A Brownian bridge gives the chance that a path crossed between two steps.
        bridge = np.exp(-2 * np.maximum(35 - before, 0) * np.maximum(35 - wear, 0) / variance[step])
        ends[np.isinf(ends) & (rng.random(paths) < bridge)] = time_h
    for share in (0.1, 0.5):
        time_h = life.quantile_h(share).value
        assert np.mean(ends <= time_h) == pytest.approx(share, abs=3.5 * np.sqrt(share * (1 - share) / paths))
        assert life.reliability(time_h).value == pytest.approx(1 - share, abs=1e-5)


def test_a_cycle_is_folded_after_the_power_law_and_in_engine_hours(pumpwatch, tmp_path):
    config = vehicle_file(tmp_path, model=published_model(-30.0, 0.0))
    samples = steady(900, 700, 2) + steady(99, 1600, 6, start_s=901) + steady(5000, 0, 0, start_s=1001)
    log = write_drive(tmp_path / "drive.csv", samples)
    life = pumpwatch("life", tmp_path / "model.json", "--cycle", log, "--config", config, "--json").json
    assert life["b50_h"] == pytest.approx(
        35 / (0.9 * published_drift(2, 700) + 0.1 * published_drift(6, 1600)), rel=1e-4
    )


def test_life_over_a_real_log_agrees_with_the_agents_wear(pumpwatch, agent, tmp_path):
    config = vehicle_file(tmp_path, model=published_model(-30.0, 0.0))
    log = outside("j1939/truck_drive_warm.log")
    life = pumpwatch("life", tmp_path / "model.json", "--cycle", log, "--config", config, "--json").json
    status = agent("replay", log, "--config", config, "--json").json
    assert life["b50_h"] == pytest.approx(35 * status["engine_hours"] / status["wear"], rel=0.01)


def test_many_draws_over_a_long_cycle_lose_no_accuracy():
    rng, model = np.random.default_rng(0), published_model()
    slopes, bar = rng.normal(6.5, 1, (50, 1)), np.append(rng.uniform(1, 6, 9999), 0)
    draws = replace(Parameters.single(0, (), 0, ()), drift_slopes=slopes, diffusion_slopes=slopes / 2)
    ln_a, _ = mean_factors(model, draws, Duty(np.ones(10_000), {"pressure_bar": bar}))
    np.testing.assert_allclose(ln_a, np.log((bar**slopes).mean(axis=1)), atol=1e-5)


def test_half_the_speed_doubles_the_life():
    model = published_model(-30.0, 0.0)
    slow, fast = (
        estimate_life(model, steady_duty(model, {"pressure_bar": 4, **speed})).quantile_h(0.5).value
        for speed in ({"pump_rpm": 850}, {})
    )
    assert slow == pytest.approx(2 * fast)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "Add --at pressure_bar=VALUE"),
        (["--at", "presure=3"], "Did you mean 'pressure_bar'"),
        (["--at", "pressure=3"], "never guessed"),
        (["--at", "pressure_bar=3bar"], "not a number"),
        (["--at", "pressure_bar=-3"], "above 0"),
        (["--at", "pressure_bar=nan"], "above 0"),
        (["--at", "pressure_bar=3", "--at", "pressure_kpa=300"], "given twice"),
        (["--at", "pressure_bar=3", "--at", "engine_rpm=1400"], "not the engine's"),
        (["--cycle", "drive.csv"], "Add --config"),
    ],
)
def test_a_bad_load_is_refused(pumpwatch, tmp_path, words, message):
    vehicle_file(tmp_path)
    ran = pumpwatch("life", tmp_path / "model.json", *words)
    assert (ran.status, message in ran.err) == (2, True)
