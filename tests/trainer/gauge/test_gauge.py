import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from trainer.api import InputError, gauge_study, read_measurements


def sample(mean, sd, count=36, seed=0):
    """Values with exactly this mean and standard deviation."""
    return mean + sd * stats.zscore(np.random.default_rng(seed).normal(size=count), ddof=1)


def test_values_derived_by_hand():
    study = gauge_study([9.9, 10.0, 10.1], tolerance=6, reference=9.85)  # sd 0.1, bias 0.15
    assert (study.cg, study.cgk, study.bias) == pytest.approx((1.2 / 0.6, 0.45 / 0.3, 0.15))
    assert study.band == pytest.approx((9.25, 10.45))
    assert study.capable
    assert study.smallest_tolerance == pytest.approx((1.33 * 0.6 + 0.3) / 0.2)


@pytest.mark.parametrize(
    ("tolerance", "bias", "sd", "sigmas", "cg", "cgk", "usual_cg"),
    [
        (4, 0.08, 0.100, 40, 1.00, 0.96, 1.33),
        (2.8, -0.014, 0.184, 15, 1.01, 1.00, 0.51),
        (0.13, 0.0131, 0.029, 4, 1.12, 100 / 111.93, 0.15),
    ],
)
def test_the_thesis_appendix(tolerance, bias, sd, sigmas, cg, cgk, usual_cg):
    values = sample(50 + bias, sd)
    study = gauge_study(values, tolerance=tolerance, reference=50, share_pct=100, sigmas=sigmas)
    assert (study.cg, study.cgk) == pytest.approx((cg, cgk), abs=0.006)
    assert gauge_study(values, tolerance=tolerance, reference=50).cg == pytest.approx(usual_cg, abs=0.005)


def test_the_thesis_bias_test_of_torque():
    study = gauge_study(sample(3.2631, 0.029), tolerance=0.13, reference=3.25)
    assert study.bias_t == pytest.approx(2.69525, rel=0.01)
    assert study.bias_p == pytest.approx(0.011, abs=0.001)


@given(st.integers(0, 999), st.integers(3, 60), st.floats(-2, 2))
def test_bias_and_drift_agree_with_scipy(seed, count, reference):
    values = np.random.default_rng(seed).normal(size=count)
    study = gauge_study(values, tolerance=10, reference=reference)
    test, line = stats.ttest_1samp(values, reference), stats.linregress(np.arange(count), values)
    assert (study.bias_t, study.bias_p) == pytest.approx((test.statistic, test.pvalue))
    assert np.add(study.bias_interval, reference) == pytest.approx(tuple(test.confidence_interval()))
    assert (study.drift, study.drift_p) == pytest.approx((line.slope * (count - 1), line.pvalue))
    assert study.cgk <= study.cg


def test_the_interval_on_cg_holds_the_truth_as_often_as_it_says():
    runs = np.random.default_rng(0).normal(size=(1000, 10))
    intervals = [gauge_study(run, tolerance=30, reference=0).cg_interval for run in runs]
    assert np.mean([low < 1 < high for low, high in intervals]) == pytest.approx(0.95, abs=0.02)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (sample(0, 0.1, count=10), "Only 10"),
        (sample(0, 0.1) + np.linspace(0, 1, 36), "drift"),
        ([0, 1, 0] * 12, "steps of 1"),
    ],
)
def test_warnings(values, words):
    assert words in gauge_study(values, tolerance=10, reference=0).warnings[0]
    assert not gauge_study(sample(0, 0.1, seed=1), tolerance=10, reference=0).warnings


@pytest.mark.parametrize(
    "text",
    [
        "value\n9.9\n10\n10.1\n",
        "9.9\n10\n10.1\n",
        "Flow (l/min)\r\n9,9\r\n10\r\n10,1\r\n",
        "trial;who;Flow [l/min]\n1;a;9,9\n2;a;10\n3;a;\n4;a;10,1\n",
        "temp_c,value\n101,9.9\n102,10\n99,10.1\n",
    ],
)
def test_the_column_is_found(tmp_path, text):
    (tmp_path / "g.csv").write_text(text)
    assert read_measurements(tmp_path / "g.csv").values.tolist() == [9.9, 10, 10.1]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("flow,torque\n1.5,7\n1.6,8\n1.4,5\n", "--column value=HEADING"),
        ("value\n0.1\n0.1\n0.1\n", "every measurement is the same"),
        ("n,flow\n1,5 l\n2,6 l\n3,5 l\n", "'5 l' under 'flow' is not a number"),
        ("n,flow\n1.0,\n2.0,\n3.0,\n", "3 measurements or more"),
        ("value\n1\n2\n", "3 measurements or more"),
        ("value\n1\nabout 2\n3\n", "line 3"),
        ("value\n" + "1.5\n" * 100_001, "at most 100,000"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_files_are_refused(pumpwatch, tmp_path, text, words):
    (tmp_path / "g.csv").write_text(text)
    ran = pumpwatch("gauge", tmp_path / "g.csv", "--tolerance", 1, "--reference", -2)
    assert ran.status == 2
    assert words in ran.err
    assert "g.csv" in ran.err


def test_values_that_are_not_finite_are_refused():
    with pytest.raises(InputError, match="finite"):
        gauge_study([1, 2, np.nan], tolerance=1, reference=0)
    with pytest.raises(InputError, match="list of numbers"):
        gauge_study(["a", "b", "c"], tolerance=1, reference=0)
    with pytest.raises(InputError, match="sigmas is"):
        gauge_study([1, 1.1, 1.2], tolerance=1, reference=0, sigmas=1e-323)


def test_the_verdict_is_no_error_and_empty_rows_are_reported(pumpwatch, tmp_path):
    (tmp_path / "g.csv").write_text("n,value\n1,9.9\n2,\n3,10\n4,10.1\n")
    good, bad = (
        pumpwatch("gauge", tmp_path / "g.csv", "--tolerance", t, "--reference", 10, "--json")
        for t in (4, 3.9)
    )
    assert (good.json["capable"], bad.json["capable"], bad.status) == (True, False, 0)  # Cg is T / 3
    assert "left out: 1" in good.json["warnings"][0]


def test_the_command_gives_json_and_marks_points_outside_the_band(pumpwatch, tmp_path):
    (tmp_path / "g.csv").write_text("flow,torque\n9.9,7\n10,8\n10.1,5\n")
    words = ["--tolerance", 1, "--reference", 9.9, "--column", "value=flow", "--plot", tmp_path / "run.svg"]
    answer = pumpwatch("gauge", tmp_path / "g.csv", *words, "--json").json
    assert (answer["cg"], answer["cgk"], answer["outside_band"]) == pytest.approx((1 / 3, 0, 1))
    assert "outside the band" in (tmp_path / "run.svg").read_text()
