import numpy as np
import pytest

from tests.ripple_signals import ripple
from tests.support import DATA

NEW, WORN = DATA / "ripple" / "new_709rpm.wav", DATA / "ripple" / "worn_746rpm.wav"
PUMP = ("--teeth", 13, "--pump-rpm", 730)


def test_measures_each_file(pumpwatch):
    new, worn = pumpwatch("ripple", NEW, WORN, *PUMP, "--json").json["captures"]
    assert (new["file"], new["accepted"], new["reason"]) == (str(NEW), True, None)
    assert worn["omega_rad_s"] - new["omega_rad_s"] == pytest.approx(35.1, abs=0.2)
    assert 0 < new["zeta"] < worn["zeta"] < 0.01
    assert "omega 1031.2 rad/s" in pumpwatch("ripple", NEW, *PUMP).out


def test_a_refused_capture_is_a_result(pumpwatch, tmp_path):
    np.save(tmp_path / "cut.npy", np.minimum(ripple().samples, 0.5))
    ran = pumpwatch("ripple", tmp_path / "cut.npy", *PUMP, "--rate-hz", 10_000, "--all-levels", "--json")
    (row,) = ran.json["captures"]
    assert (ran.status, row["accepted"], row["omega_rad_s"], row["levels"]) == (0, False, None, [])
    assert row["reason"].startswith("clipped")


def test_all_levels_holds_the_feature(pumpwatch):
    (row,) = pumpwatch("ripple", NEW, *PUMP, "--untracked", "--all-levels", "--json").json["captures"]
    fifth = row["levels"][4]
    assert [level["level"] for level in row["levels"]] == [1, 2, 3, 4, 5, 6, 7]
    assert (fifth["low_hz"], fifth["high_hz"], fifth["omega_rad_s"]) == (156.25, 312.5, row["omega_rad_s"])
    assert row["omega_rad_s"] > 1060
    (row,) = pumpwatch("ripple", NEW, *PUMP, "--all-levels", "--json").json["captures"]
    assert row["levels"][4]["omega_rad_s"] == row["omega_rad_s"] < 1032


@pytest.mark.parametrize(
    ("words", "named"),
    [
        (["absent.wav"], "absent.wav"),
        ([NEW, "--wavelet", "bior2.2"], "bior2.2"),
        ([NEW, "--reference-rpm", 1], "rpm"),
    ],
)
def test_bad_input_exits_2(pumpwatch, words, named):
    ran = pumpwatch("ripple", *words, *PUMP)
    assert ran.status == 2
    assert named in ran.err
