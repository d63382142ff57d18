"""The command, and the examples of docs/spectrum.md."""

import re
import runpy
import shlex
import shutil

import pytest
from pytest import approx

from tests.builders import steady, vehicle_file, write_drive
from tests.support import ROOT

EXAMPLES = ROOT / "examples" / "spectrum"
TRUTH = runpy.run_path(str(EXAMPLES / "simulate.py"))
WORKED = re.findall(
    r"```sh\n(.*?)```\s+```text\n(.*?)```", (ROOT / "docs" / "spectrum.md").read_text(), re.DOTALL
)
RAISED = "--raise flow_l_min=1.4x --raise pump_rpm=1.2x --raise oil_temp_c=100"
RAISED += " --limit pump_rpm=4640 --keep overspeed"
NUMBER = r"\d+(?:\.\d+)?"


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    shutil.copytree(EXAMPLES, tmp_path / "examples" / "spectrum")
    shutil.copy(EXAMPLES / "normal.csv", tmp_path)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("at", range(4))
def test_the_manuals_examples_print_what_it_shows(pumpwatch, tmp_path, at):
    commands, shown = WORKED[at]
    for command in commands.replace("\\\n", " ").splitlines():
        ran = pumpwatch(*shlex.split(command)[1:])
        assert ran.status == 0, ran.err
    printed = "\n".join(ran.out.splitlines()[: shown.count("\n")])
    assert re.sub(NUMBER, "", printed).split() == re.sub(NUMBER, "", shown).split()
    # The fit's sampler may differ a little from one machine to another.
    assert [*map(float, re.findall(NUMBER, printed))] == approx(
        [*map(float, re.findall(NUMBER, shown))], rel=0.01
    )
    for plot in re.findall(r"--plot (\S+)", commands):
        assert (tmp_path / plot).read_bytes().startswith(b"\x89PNG")


def test_the_example_files_are_what_the_script_writes(tmp_path):
    TRUTH["main"](tmp_path)
    for name in ("case-drain.csv", "normal-run.csv", "accelerated-run.csv"):
        assert (tmp_path / name).read_text() == (EXAMPLES / name).read_text()


def test_the_fit_recovers_the_law_of_case_drain_flow(pumpwatch):
    laws = "--stress flow_l_min:power --stress pump_rpm:power --stress oil_temp_c:arrhenius"
    fit = pumpwatch(
        "fit", EXAMPLES / "case-drain.csv", *f"--threshold 1.2 {laws} -o m.json --json".split()
    ).json
    for name, truth in {"flow_l_min": 1.2, "pump_rpm": 1.5, "oil_temp_c": -3000}.items():
        low, high = fit["intervals"][f"drift_slope.{name}"]
        assert low < truth < high and high - low < 0.25 * abs(truth)
    life = pumpwatch(
        *shlex.split("life m.json --at flow_l_min=20 --at pump_rpm=4035 --at oil_temp_c=80 --json")
    )
    assert life.json["b50_h"] == approx((3 - 1.8) / 0.002, rel=0.1)

    test = pumpwatch(*f"spectrum compile normal.csv --model m.json {RAISED} --json".split()).json
    rig = [(phase["test_h"], *phase["test_levels"].values()) for phase in test["phases"]]
    true_ratio = TRUTH["mean_drift"](rig) / TRUTH["mean_drift"](TRUTH["NORMAL"]) / test["factor"]
    low, high = test["mechanisms"][0]["damage_ratio_interval"]
    assert 0.9 < low < true_ratio < high < 1.1


def test_the_example_runs_follow_the_compiled_spectrum_and_show_their_true_factor(pumpwatch):
    test = pumpwatch(*f"spectrum compile normal.csv {RAISED} --json".split()).json
    for phase, row in zip(test["phases"], TRUTH["ACCELERATED"], strict=True):
        assert (phase["test_h"], *phase["test_levels"].values()) == approx(row, abs=0.005)
    truth = TRUTH["mean_drift"](TRUTH["ACCELERATED"]) / TRUTH["mean_drift"](TRUTH["NORMAL"])
    runs = (EXAMPLES / "normal-run.csv", EXAMPLES / "accelerated-run.csv")
    found = pumpwatch("spectrum", "compare", *runs, "--planned", truth, "--json").json
    assert (found["agrees_with_plan"], found["simulated"], found["normal_units"]) == (True, True, 3)


def test_cycles_are_mixed_by_share_with_a_steady_temperature(pumpwatch, tmp_path):
    vehicle_file(tmp_path)
    write_drive(tmp_path / "a.csv", steady(100, bar=2.0, temp_c=float("nan")))
    write_drive(tmp_path / "b.csv", steady(100, bar=4.0, temp_c=float("nan")))
    words = "--cycle a.csv --share 3 --cycle b.csv --share 1 --config vehicle.toml --hours 400 --match wear"
    more = "--at oil_temp_f=176 --raise pressure_bar=8 -o rig.csv --blocks 500 --json"
    ran = pumpwatch("spectrum", "compile", *words.split(), *more.split())
    assert ran.json["test_h"] == approx(300 / 256 + 100 / 16)
    assert ran.json["phases"][0]["test_levels"] == approx(
        {"pump_rpm": 1750, "pressure_bar": 8, "oil_temp_c": 80}
    )
    assert "shortest step lasts 9 s" in ran.err


def test_a_users_names_stay_text_in_the_plot(pumpwatch, tmp_path):
    (tmp_path / "odd.csv").write_text("phase,hours,Kraft ü\n$\\bad{<b>$,5,2\n", encoding="utf-8")
    words = ("--mechanism", "wear:kraft ü", "--raise", "Kraft ü=2x", "--plot", "odd.svg")
    assert "factor of 16.00" in pumpwatch("spectrum", "compile", "odd.csv", *words).out
    assert ">kraft_ü<" in (tmp_path / "odd.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("compile", "Give a SPECTRUM table"),
        ("compile normal.csv --cycle normal.csv", "Give a SPECTRUM table"),
        ("compile --cycle normal.csv", "Add --config"),
        ("compile gone.csv", "Check the path"),
        ("compile normal.csv -o normal.csv", "would overwrite an input"),
        ("compile normal.csv -o rig.xlsx", "End its name with .csv"),
        ("compile normal.csv -o rig.csv --plot a.gif", "SVG, PNG or PDF"),
        ("compile normal.csv -o rig.csv --blocks 99999", "1 to 20,000 blocks"),
        ("compile normal.csv --blocks 3", "Add -o"),
        ("compile normal.csv --phases 3", "Leave out --phases"),
        ("compile normal.csv --hours 1e300", "cannot last"),
        ("compile normal.csv --limit pump_rpm=fast", "is not a number"),
        ("compile normal.csv --raise pump_rpm", "NAME=1.3x"),
        ("compile normal.csv --model normal.csv", "normal.csv"),
        ("compare normal.csv normal.csv", "no column is called unit"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(pumpwatch, tmp_path, words, message):
    ran = pumpwatch("spectrum", *words.split())
    assert (ran.status, ran.out) == (2, "") and message in ran.err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["examples", "normal.csv"]
    assert (tmp_path / "normal.csv").read_text() == (EXAMPLES / "normal.csv").read_text()
