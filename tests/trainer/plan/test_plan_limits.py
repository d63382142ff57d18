import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.builders import steady, vehicle_file, write_drive
from trainer.plan import Bearing, Oil, bearing_limit, fatigue_test
from trainer.plan.limits.fatigue import PITTING_EXPONENT
from trainer.plan.limits.film import finite_load, short_load
from trainer.spectrum import read_spectrum

OIL = Oil(85.76, 10.58)
BEARING = (
    "bearing --test-rpm 1700 --oil-temp-c 110 --cst-40 85.76 --cst-100 10.58 --diameter-mm 20 --length-mm 20 "
    "--radial-clearance-um 15 --journal-rq-um 0.3 --bush-rq-um 0.4 --gear-diameter-mm 50 --gear-width-mm 40"
)
# Raimondi and Boyd's full bearing, as long as it is wide: the Sommerfeld number by eccentricity.
RAIMONDI_BOYD = {0.1: 1.33, 0.2: 0.631, 0.4: 0.264, 0.6: 0.121, 0.8: 0.0446, 0.9: 0.0188, 0.97: 0.00474}


def test_the_case_studys_oil():
    assert [OIL.viscosity_cst(c) for c in (40, 100, 110)] == pytest.approx([85.76, 10.58, 8.42], abs=0.005)


@given(st.floats(2, 100), st.floats(1.01, 50), st.floats(-20, 199))
def test_warmer_oil_is_thinner(cst_100, ratio, temp_c):
    oil = Oil(cst_100 * ratio, cst_100)
    assert 0 < oil.viscosity_cst(temp_c + 1) < oil.viscosity_cst(temp_c) < math.inf


@pytest.mark.parametrize(("eccentricity", "sommerfeld"), RAIMONDI_BOYD.items())
def test_the_film_agrees_with_the_published_table(eccentricity, sommerfeld):
    assert 1 / (math.pi * finite_load(eccentricity, 1)) == pytest.approx(sommerfeld, rel=0.02)


def test_the_short_solution_holds_only_for_a_short_bearing():
    assert short_load(0.5, 0.05) == pytest.approx(finite_load(0.5, 0.05), rel=0.005)
    overstated = [short_load(e, 1) * math.pi * RAIMONDI_BOYD[e] for e in (0.6, 0.8, 0.9)]
    assert overstated == pytest.approx([1.9, 3.2, 5.7], abs=0.05)


def test_the_safe_maximum_by_hand(pumpwatch, tmp_path):
    found = pumpwatch("plan", *BEARING.split(), "--json", "--plot", tmp_path / "film.svg").json
    assert (found["film_um"], found["eccentricity"]) == pytest.approx((1.5, 0.9))
    pa_s, newtons_per_bar = 8.416e-6 * 826, 1e5 * 0.050 * 0.040 / 2
    # Sommerfeld: (radius / clearance)^2 x viscosity x turns a second / (load / projected area).
    newtons = (10 / 0.015) ** 2 * pa_s * (1700 / 60) / RAIMONDI_BOYD[0.9] * 0.020 * 0.020
    assert found["max_bar"] == pytest.approx(newtons / newtons_per_bar, rel=0.005)
    # Ocvirk: viscosity x surface speed x length^3 / (4 clearance^2) x 96.02 at this eccentricity.
    newtons = pa_s * 1.7802 * 0.020**3 / (4 * 15e-6**2) * 96.02
    assert found["short_bearing_max_bar"] == pytest.approx(newtons / newtons_per_bar, rel=0.001)
    assert "safe maximum, 18.6 bar" in (tmp_path / "film.svg").read_text()


def test_the_limit_follows_speed_and_load():
    light, heavy = (Bearing(20, 10, 15, 0.3, 0.4, 50, 40, factor) for factor in (0.5, 1))
    ratio = bearing_limit(light, OIL, 3000, 90).max_bar / bearing_limit(heavy, OIL, 1000, 90).max_bar
    assert ratio == pytest.approx(6)


def test_miners_rule_by_hand(tmp_path):
    # Damage is hours x rpm x bar^3: 900 x 1000 x 8 + 100 x 2000 x 64 = 2e7. The steps do 1500 x 1250.
    (tmp_path / "duty.csv").write_text("hours,pressure_bar,pump_rpm\n900,2,1000\n100,4,2000\n")
    duty = read_spectrum(tmp_path / "duty.csv")
    found = fatigue_test(duty, [(5, 2), (10, 1)], test_rpm=1500, exponent=3)
    assert found.share_covered == pytest.approx(3 / 32)
    assert (found.life_h, found.hours, found.hours_at_highest) == pytest.approx((1000, 32, 40 / 3))
    assert np.ravel(found.steps) == pytest.approx([5, 64 / 3, 10, 32 / 3])
    assert found.equivalent_bar == pytest.approx((2e7 / 1.1e6) ** (1 / 3))
    assert fatigue_test(duty.lasting(5000), [(5, 2), (10, 1)], 1500, exponent=3).hours == pytest.approx(160)
    assert fatigue_test(duty, [(3, 1)], 1500, exponent=3).damage_share_above == pytest.approx(0.64)
    assert pytest.approx(math.log(5e7 / 1e5) / math.log(1.6) / 2, abs=0.005) == PITTING_EXPONENT


@pytest.fixture
def fatigue(pumpwatch, tmp_path):
    def run(*words, table=None):
        if table:
            (tmp_path / "duty.csv").write_text(table)
            words += (tmp_path / "duty.csv",)
        return pumpwatch("plan", "fatigue", "--step", "8:1", "--test-rpm", 2000, "--json", *words)

    return run


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("duration_h,pump_rpm,pressure_bar\n750,1000,4\n250,0,0\n", ()),
        ("Time (min);Speed [rpm];Pressure [kPa]\n45000;1000;400,0\n15000;0;0\n", ()),
        ("Share (%),rpm,pressure_mpa\n75,1000,0.4\n25,0,0\n", ("--life-h", 1000)),
        ("Time %,rpm,pressure_mpa\n75,1000,0.4\n25,0,0\n", ("--life-h", 1000)),
        ("hours,pump_rpm,P\n3,1000,4\n1,0,0\n", ("--life-h", 1000, "--column", "pressure_bar=P")),
        (None, ("--at", "pressure_kpa=400", "--at", "pump_rpm=750", "--life-h", 1000)),
    ],
)
def test_one_duty_written_in_many_ways(fatigue, table, words):
    assert fatigue(*words, table=table).json["hours"] == pytest.approx(375 / 2**6.61)


def test_a_duty_without_speed_or_far_below_the_test_is_doubted(fatigue):
    found = fatigue("--at", "pressure_bar=0.5", "--life-h", 16, "--exponent", 1).json
    assert found["hours"] == pytest.approx(1)
    assert "Check the unit" in found["warnings"][0] and "test's 2000 rpm" in found["warnings"][1]
    assert "not pump_rmp" in fatigue("--at", "pressure_bar=4", "--at", "pump_rmp=9", "--life-h", 1).err


def test_a_schedules_table_reads_as_a_duty(fatigue, pumpwatch, tmp_path):
    pumpwatch("plan", "schedule", "--step", "4:3", "--step", "8:2", "-o", tmp_path / "rig.csv")
    assert fatigue(tmp_path / "rig.csv", "--exponent", 1).json["hours"] == pytest.approx(3.5)


def test_a_thin_film_is_not_called_safe(pumpwatch):
    assert "not safe" in pumpwatch("plan", *BEARING.split(), "--film-ratio", 1).err


def test_a_logged_cycle_is_not_averaged_first(fatigue, tmp_path):
    logs = [write_drive(tmp_path / f"{bar}.csv", steady(100, 800, bar)) for bar in (2, 6)]
    cycles = ("--cycle", logs[0], "--cycle", logs[1], "--config", vehicle_file(tmp_path))
    by_hand = 500 * (800 * 1.25 / 2000) * (0.25**6.61 + 0.75**6.61)
    assert fatigue(*cycles, "--life-h", 1000).json["hours"] == pytest.approx(by_hand)
    assert "--life-h" in fatigue(*cycles).err


@pytest.mark.parametrize(
    ("table", "said"),
    [
        ("hours,pump_rpm,pressure_bar\n1,900,2\n1,900,-2\n", "line 3: pressure_bar cannot be -2"),
        ("hours,pump_rpm,pressure_bar\n1,900,420000\n", "check its unit"),
        ("hours,pump_rpm,pressure_bar\n1,,2\n", "line 2: 'pump_rpm' has no value"),
        ("hours,pump_rpm,pressure\n1,900,2\n", "never guessed"),
        ("hours,engine_rpm,pressure_bar\n1,900,2\n", "not the engine's"),
        ("hours,pump_rpm,pressure_bar\n1,0,2\n", "no time with the pump turning"),
        ("Mode,hours,pump_rpm,pressure_bar\na,1,900,2\nTotal,1,900,2\n", "looks like a summary"),
        ("hours,pump_rpm,pressure_bar\n1e-300,900,1e-9\n", "no time with the pump"),
        ("hours,pump_rpm\n1,900\n", "no pressure"),
        ("share,pump_rpm,pressure_bar\n1,900,2\n", "--life-h"),
        ("time_s,pump_rpm,pressure_bar\n" + "".join(f"{s},900,2\n" for s in range(20)), "like a clock"),
        (None, "Give a DUTY table"),
    ],
)
def test_bad_duties(fatigue, table, said):
    ran = fatigue(table=table)
    assert (ran.status, said in ran.err) == (2, True), ran.err


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("--cst-40 10.58 --cst-100 85.76", "higher at 40 C"),
        ("--oil-temp-c 383", "from -20 to 200 C"),
        ("--oil-temp-c nan", "from -20 to 200 C"),
        ("--density-kg-m3 0.826", "kg/m3"),
        ("--radial-clearance-um 0.015", "micrometres"),
        ("--bush-rq-um 6", "no pressure is safe"),
        ("--film-ratio 0.01", "too thin"),
        ("--length-mm 200", "diameters"),
    ],
)
def test_bad_bearings(pumpwatch, words, said):
    ran = pumpwatch("plan", *BEARING.split(), *words.split())
    assert (ran.status, said in ran.err) == (2, True), ran.err
