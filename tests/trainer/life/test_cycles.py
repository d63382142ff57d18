import csv
from dataclasses import replace

import numpy as np
import pytest

from shared.model.duty import exposures
from shared.vehicle.config import load_vehicle
from tests.builders import NAN, published_drift, published_model, steady, vehicle, vehicle_file, write_drive
from tests.support import outside
from trainer.life.cycles import mix_cycles, read_cycle
from trainer.life.pressure_fit import fit_pressure_map
from trainer.simulate.truck import oil_pressure_bar

STEADY_WEAR = published_model(-30.0, 0.0)  # so that B50 is the threshold over the mean drift
MAP = "[pressure_map]\nengine_rpm = [600, 2200]\noil_temp_c = [100]\noutlet_bar = [[2, 6]]\n"
ENGINE = "[engine]\nidle_rpm = 600\nfull_rpm = 2200\n"


@pytest.fixture
def life(pumpwatch, tmp_path):
    def run(*words, extra=""):
        config = vehicle_file(tmp_path, extra, STEADY_WEAR)
        return pumpwatch("life", tmp_path / "model.json", "--config", config, "--json", *words)

    return run


def test_cycles_mix_by_share_of_time_or_else_by_length(life, tmp_path):
    city = write_drive(tmp_path / "city.csv", steady(300, 900, 3))
    hill = write_drive(tmp_path / "hill.csv", steady(100, 1700, 5))
    for shares, part in (((), 0.25), (("--share", 90, "--share", 10), 0.1)):
        result = life("--cycle", city, "--cycle", hill, "--explain", *shares).json
        wears = (1 - part) * published_drift(3, 900), part * published_drift(5, 1700)
        assert result["b50_h"] == pytest.approx(35 / sum(wears), rel=1e-5)
        top = result["damage"]["pressure_bar"][-1]
        assert (top["low"], top["time_share"]) == (5, pytest.approx(part))
        assert top["wear_share"] == pytest.approx(wears[1] / sum(wears))
    assert life("--cycle", city, "--cycle", hill, "--share", 1).status == 2


def test_engine_speed_alone_goes_through_the_map(life, tmp_path):
    log = tmp_path / "speed.csv"
    log.write_text("Time (s);Engine speed [rpm]\n" + "".join(f"{second};1400\n" for second in range(100)))
    assert life("--cycle", log, extra=MAP).json["b50_h"] == pytest.approx(35 / published_drift(4, 1400))
    assert life("--cycle", log).status == 2


def test_the_whtc(life):
    whtc = outside("cycles/whtc.csv")
    with whtc.open() as file:
        share = np.array([float(row["speed_pct"]) / 100 for row in csv.DictReader(file)])[1:]
    expected = 35 / published_drift(2 + 4 * share, 600 + 1600 * share).mean()
    assert life("--cycle", whtc, extra=MAP + ENGINE).json["b50_h"] == pytest.approx(expected, rel=2e-3)
    assert "Add [engine]" in life("--cycle", whtc, extra=MAP).err


def test_a_normalised_cycle_as_typed(life, tmp_path):
    cycle = tmp_path / "cycle.csv"
    cycle.write_text("My cycle\nTime [s];Speed [%]\n" + "".join(f"{t};50,0\n" for t in range(50, 0, -1)))
    assert life("--cycle", cycle, extra=MAP + ENGINE).json["b50_h"] == pytest.approx(
        35 / published_drift(4, 1400)
    )
    cycle.write_text("time_s,speed_pct\n1,0.5\n2,0.6\n")
    assert "look like fractions" in life("--cycle", cycle, extra=MAP + ENGINE).err


def test_the_printed_map_is_a_section_that_gives_the_true_pressures(pumpwatch, tmp_path):
    time_s = np.arange(3000.0)
    rpm, temp_c = 1250 + 600 * np.sin(time_s / 20), 105 - 85 * np.exp(-time_s / 700)
    bar = oil_pressure_bar(rpm, temp_c) * np.random.default_rng(0).normal(1, 0.02, len(rpm))
    log = write_drive(
        tmp_path / "log.csv", np.column_stack([time_s, rpm, bar, temp_c, time_s * NAN]).tolist()
    )
    section = pumpwatch("pressure-map", log, "--config", vehicle_file(tmp_path)).out
    fitted = load_vehicle(vehicle_file(tmp_path, section)).pressure_map
    for load in ((700, 100), (1700, 100), (700, 30), (1300, 60)):
        assert fitted.outlet(*load) == pytest.approx(oil_pressure_bar(*np.array(load, float)), rel=0.02)


def test_a_map_of_a_real_truck_keeps_its_wear(tmp_path):
    config = vehicle(tmp_path)
    logs = [
        read_cycle(outside(f"j1939/truck_{name}.log"), config) for name in ("drive_warm", "cold_start_idle")
    ]
    fitted = fit_pressure_map(mix_cycles(logs))
    assert fitted.rms_error_bar < 0.3  # pressure lags speed on the road
    for cycle in logs:
        mapped = cycle.usage.copy()
        mapped[:, 2] = [fitted.map.outlet(rpm / 1.25, temp_c) for _, rpm, _, temp_c in cycle.usage]
        wears = [
            exposures(STEADY_WEAR, replace(cycle, usage=usage).duty(STEADY_WEAR)).sum()
            for usage in (mapped, cycle.usage)
        ]
        assert wears[0] == pytest.approx(wears[1], rel=0.1)


def test_one_speed_gives_no_map(pumpwatch, tmp_path):
    ran = pumpwatch(
        "pressure-map", write_drive(tmp_path / "idle.csv", steady(99)), "--config", vehicle_file(tmp_path)
    )
    assert (ran.status, "200 rpm apart" in ran.err) == (2, True)


def table(path, header, cells):
    path.write_text(f"{header}\n" + "".join(f"{second},{cells}\n" for second in range(100)))
    return path


def test_a_normalised_cycle_keeps_its_own_oil_columns(life, tmp_path):
    cold_map = (
        "[pressure_map]\nengine_rpm = [600, 2200]\noil_temp_c = [20, 100]\noutlet_bar = [[6, 6], [3, 3]]\n"
    )
    cold = table(tmp_path / "cold.csv", "time_s,speed_pct,oil_temp_f", "50,68")
    assert life("--cycle", cold, extra=cold_map + ENGINE).json["b50_h"] == pytest.approx(
        35 / published_drift(6, 1400)
    )
    measured = table(tmp_path / "measured.csv", "time_s,speed_pct,oil_pressure_kpa", "50,500")
    for extra in (ENGINE, ENGINE + MAP):
        assert life("--cycle", measured, extra=extra).json["b50_h"] == pytest.approx(
            35 / published_drift(5, 1400)
        )
    assert "has no oil pressure" in life("--cycle", cold, extra=ENGINE).err


@pytest.mark.parametrize(
    ("heading", "pressure", "extra", "said"),
    [
        ("P_oil (bar)", 5, MAP, "'P_oil (bar)' is not used"),
        ("oil_pressure_kpa", 5, "", "too low for an engine"),
        ("oil_pressure_bar", 500, "", "100 impossible values"),
        ("oil_pressure_bar", 500, MAP, "100 impossible values"),
    ],
)
def test_a_pressure_under_the_wrong_heading_is_pointed_out(life, tmp_path, heading, pressure, extra, said):
    log = table(tmp_path / "log.csv", f"time_s,engine_rpm,{heading}", f"1400,{pressure}")
    assert said in life("--cycle", log, extra=extra).err


def test_a_row_of_units_may_be_mostly_percent(life, tmp_path):
    cycle = table(tmp_path / "cycle.csv", "time_s,speed_pct,torque\ns,%,%", "50,20")
    assert life("--cycle", cycle, extra=MAP + ENGINE).json["b50_h"] == pytest.approx(
        35 / published_drift(4, 1400)
    )
