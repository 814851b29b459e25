"""Writing a night as a batch, in Python and on the command line."""

import os
import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData
from distributed import LocalCluster

import sbigio
from sbigio.cli import main

from ...helpers import assert_valid_fits

pytestmark = pytest.mark.usefixtures("here")


@pytest.fixture
def night(plain):
    (
        plain.several("dark", 160, at=20, EGAIN=2),
        plain.several("flat", 9160, at=21, EGAIN=2),
    )
    for n in (1, 2):
        plain.add(f"m51/{n}.fit", 1000 * n, at=22 + n, EGAIN=2)
    return plain


def calibrate(words):
    return main(["calibrate", *words.split()])


def files(folder):
    paths = filter(Path.is_file, Path(folder).rglob("*"))
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def statuses(*inputs, **options):
    outcomes = sbigio.Calibration(inputs or "in").write("out", **options)
    return [outcome.status for outcome in outcomes]


def test_the_command_prints_the_plan_and_a_count(night, capsys):
    assert calibrate("in -o out --dry-run") == 0
    plan, count = capsys.readouterr().out.split("\n\n")
    assert count == "2 lights among 8 files; nothing was written\n"
    assert (
        plan.splitlines()
        == str(sbigio.Calibration("in")).splitlines()
        == [
            "kind  files date       exposure temp filter  masters",
            "dark      3 2020-03-01     60 s              -> master_dark_60s",
            "flat      3 2020-03-01     60 s              -> master_flat,",
            "                                             less master_dark_60s",
            "light     2 2020-03-01     60 s              master_dark_60s, master_flat",
        ]
    )
    assert not Path("out").exists()
    assert calibrate("in -o out") == 0
    assert capsys.readouterr() == (f"{plan}\n\n2 calibrated, 0 skipped, 0 failed\n", "")
    assert sorted(files("out")) == [
        *("m51/1.fits", "m51/2.fits"),
        *("masters/master_dark_60s.fits", "masters/master_flat.fits"),
    ]


@pytest.mark.parametrize(
    "words",
    [
        "in",
        "in -o in",
        "in -o out --gain 0",
        "in -o out --overwrite --skip-existing",
        "in -o in/dark0.fits",
    ],
)
def test_wrong_arguments(night, words):
    before = files(".")
    with pytest.raises(SystemExit, match="2"):
        calibrate(words)
    assert files(".") == before


def test_a_plan_can_be_pickled(night):
    plan = sbigio.Calibration("in")
    pickled = pickle.dumps(plan)
    assert str(pickle.loads(pickled)) == str(plan)
    assert b"_tools" not in pickled
    assert b"_image" not in pickled


def test_a_mistyped_input_stops_the_run(night, capsys):
    assert calibrate("in libary -o out") == 1
    assert "libary: No such file" in capsys.readouterr().err
    assert not Path("out").exists()


def test_lights_alone_are_not_written_and_it_is_said_once(plain, capsys):
    plain.several("m51_", 1000, count=9)
    assert calibrate("in -o out") == 1
    printed = "".join(capsys.readouterr())
    assert printed.count("no bias or dark fits") == 1
    assert "0 calibrated, 0 skipped, 9 failed" in printed
    assert not Path("out").exists()
    with pytest.warns(
        sbigio.FormatWarning, match="9 files, such as .*: not calibrated"
    ):
        assert not list(sbigio.Calibration("in").ccds())


def test_a_night_without_lights(plain, capsys):
    plain.add("done.fits", 800, CALSTAT="BDF")
    assert calibrate("in -o out") == 1
    plain.several("dark", 160)
    assert calibrate("in -o out") == 0
    assert list(files("out")) == ["masters/master_dark_60s.fits"]


@pytest.mark.parametrize("format", ["fits", "fz"])
@pytest.mark.parametrize("pixels_only", [False, True])
def test_formats(night, format, pixels_only):
    plan = sbigio.Calibration("in")
    first, _ = plan.write("out", format=format, pixels_only=pixels_only)
    with fits.open(first.target) as hdulist:
        images = [hdu for hdu in hdulist if hdu.shape]
        assert [hdu.name for hdu in images[1:]] == ["MASK", "UNCERT"] * (
            not pixels_only
        )
        assert (images[0].data == 840).all()
        assert isinstance(images[0], fits.CompImageHDU) == (format == "fz")
    assert (CCDData.read(first.target).uncertainty is None) == pixels_only
    assert_valid_fits(first.target)
    before = {path: path.stat().st_mtime_ns for path in Path("out").rglob("*.f*")}
    assert (
        statuses(format=format, pixels_only=pixels_only, skip_existing=True)
        == ["skipped"] * 2
    )
    assert {
        path: path.stat().st_mtime_ns for path in Path("out").rglob("*.f*")
    } == before


def test_a_second_run_replaces_nothing_unless_told(night, capsys):
    calibrate("in -o out")
    before = files("out")
    night.several("dark", 200, at=20)
    assert calibrate("in -o out") == 1
    assert capsys.readouterr().err.count("--skip-existing") == 2
    assert files("out") == before
    assert calibrate("in -o out --overwrite") == 0
    assert files("out").keys() == before.keys()
    assert (fits.getdata("out/m51/1.fits") == 800).all()


def test_resuming_does_only_what_is_missing(night):
    statuses()
    before = files("out")
    Path("out/m51/2.fits").unlink(), Path("out/masters/master_flat.fits").unlink()
    assert statuses(skip_existing=True) == ["skipped", "converted"]
    assert files("out") == before


@pytest.mark.parametrize("change", ["dark", "new master", "header", "option"])
def test_resuming_renews_a_result_that_is_out_of_date(night, change):
    statuses()
    options = {}
    if change == "dark":  # with nothing but the pixels to tell
        times = [path.stat() for path in sorted(night.folder.glob("dark*"))]
        night.several("dark", 200, at=20, EGAIN=2)
        for path, old in zip(sorted(night.folder.glob("dark*")), times, strict=True):
            os.utime(path, ns=(old.st_atime_ns, old.st_mtime_ns))
    elif change == "new master":
        night.several(
            "flat_b", [9160] * 5 + [5160], count=4, at=21.5, EGAIN=2, FILTER="V"
        )
        for path in night.folder.glob("flat?.fits"):
            path.unlink()
    elif change == "header":
        for n in (1, 2):
            fits.setval(night.folder / f"m51/{n}.fit", "EGAIN", value=3)
    else:
        options["pixels_only"] = True
    assert statuses(skip_existing=True, **options) == ["converted"] * 2
    sbigio.Calibration("in").write("fresh", **options)
    assert files("fresh/m51") == files("out/m51")
    dark = "masters/master_dark_60s.fits"
    np.testing.assert_array_equal(
        fits.getdata(f"out/{dark}"), fits.getdata(f"fresh/{dark}")
    )
    assert statuses(skip_existing=True, **options) == ["skipped"] * 2


def test_another_night_takes_no_names_from_the_first(night):
    statuses()
    before = files("out")
    night.folder = Path("later")
    night.several("dark", 200, at=200), night.add("m51/1.fit", 3000, at=201)
    (outcome,) = sbigio.Calibration("later").write("out", skip_existing=True)
    assert before.items() < files("out").items()
    assert fits.getval(outcome.target, "DARKFILE") == "master_dark_60s-2"
    assert (fits.getdata("out/masters/master_dark_60s-2.fits") == 200).all()


def test_no_input_is_replaced(plain):
    plain.add("a/x.fit", 1000, at=1), plain.add("b/x.fits", 160, IMAGETYP="DARK", at=1)
    plain.add("b/masters/master_dark_60s.fits", 150, at=500)
    before = files("in")
    plan = sbigio.Calibration(list(Path("in").rglob("*.fit*")))
    (outcome,) = plan.write("in/b", overwrite=True)
    assert before.items() < files("in").items()
    assert (fits.getdata(outcome.target) == 840).all()


@pytest.mark.parametrize("inputs", ["in", "in in/out"])
def test_the_output_folder_is_not_searched(night, capsys, inputs):
    calibrate("in -o in/out")
    first, before = capsys.readouterr(), files("in")
    assert calibrate(f"{inputs} -o in/out --overwrite") == 0
    assert capsys.readouterr() == first
    assert len(sbigio.Calibration("in").write("in/out", overwrite=True)) == 2
    assert files("in") == before


def test_raw_frames_in_the_output_folder_are_named(night, capsys):
    night.add("more/3.fit", 3000)
    assert calibrate("in -o in/more") == 0
    assert "it is in the folder for the results" in " ".join(
        capsys.readouterr().out.split()
    )


def test_results_in_another_folder_are_not_calibrated_again(night):
    calibrate("in -o in/one --exclude flat*")
    assert statuses() == ["converted"] * 2
    assert calibrate("in/one/m51 in/one/masters in/flat0.fits -o two") == 0
    assert fits.getval("two/1.fits", "CALSTAT") == "BDF"
    assert (fits.getdata("two/1.fits") == 840).all()


def test_a_bad_file_costs_only_itself(night, capsys):
    for name in ("dark1.fits", "m51/1.fit"):
        (path := night.folder / name).write_bytes(path.read_bytes()[:2900])
    night.add("m51/scaled.fit", 0.02, dtype="f4", at=23)
    assert calibrate("in -o out") == 1
    out, err = capsys.readouterr()
    assert "dark1.fits: left out of master_dark_60s: the file is cut" in err
    assert "1.fit: the file is cut" in err
    assert "scaled.fit: its values have been scaled to 1" in err
    assert out.endswith("1 calibrated, 0 skipped, 2 failed\n")
    assert list(files("out/m51")) == ["2.fits"]
    assert fits.getval("out/masters/master_dark_60s.fits", "NCOMBINE") == 2


def test_without_a_master_that_fails_the_next_best_is_taken(night, capsys):
    night.several("dark_old", 150, at=-100), night.several("flat", 65535, at=21)
    for path in night.folder.glob("dark?.fits"):
        path.write_bytes(path.read_bytes()[:2900])
    assert calibrate("in -o out") == 0
    assert capsys.readouterr().err.count("no flat fits") == 1
    assert (fits.getdata("out/m51/1.fits") == 850).all()
    assert fits.getval("out/m51/1.fits", "CALSTAT") == "BD"


def test_processes_and_a_cluster_write_the_same_files(night):
    (
        night.add("library.fits", 130, 30, IMAGETYP="Master Dark"),
        night.add("m13.fit", 900, 30),
    )
    assert calibrate("in -o here") == calibrate("in -o there --jobs 2") == 0
    options = {"n_workers": 2, "processes": False, "dashboard_address": None}
    with LocalCluster(protocol="tcp", host="127.0.0.1", **options) as cluster:
        assert calibrate(f"in -o cluster --scheduler {cluster.scheduler_address}") == 0
    assert len(files("here")) == 5
    assert files("here") == files("there") == files("cluster")


@pytest.mark.parametrize("how", ["write", "ccds"])
def test_memory_does_not_grow_with_the_lights(plain, how):
    frame = np.full((500, 500), 160)
    plain.several("dark", frame, EGAIN=1)

    def peak(count):
        plain.several("m51_", frame + 1000, count=count, EGAIN=1)
        plan = sbigio.Calibration("in")
        tracemalloc.start()
        done = plan.ccds() if how == "ccds" else plan.write("out", overwrite=True)
        assert sum(1 for _ in done) == count
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    few = peak(10)
    assert peak(50) < few + 10e6  # 40 raw frames are 20 MB
