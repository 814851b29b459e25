from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import sbigio

from ...builders import noise, sbig_file, ser_file, stamps
from ...helpers import EXAMPLES, PIXELS, converted


def tree(folder):
    return sorted(
        p.relative_to(folder).as_posix() for p in folder.rglob("*") if p.is_file()
    )


def statuses(outcomes):
    return [outcome.status for outcome in outcomes]


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (
            ["M31.ST7", "x.001", "y.sbig.gz", "z"],
            ["M31.fits", "x.fits", "y.fits", "z.fits"],
        ),
        (["m31.001", "M31.002"], ["M31.002.fits", "m31.001.fits"]),
        (["a/m.st7", "b/m.st7"], ["a/m.fits", "b/m.fits"]),
        (["m.st7", "m.st7.gz"], ["m.st7-2.fits", "m.st7.fits"]),
        (["m.1", "m.2", "m.1.st7"], ["m.1-2.fits", "m.1.fits", "m.2.fits"]),
    ],
)
def test_names_never_clash(save, tmp_path, names, expected):
    for number, name in enumerate(names):
        save(sbig_file([[number]]), f"in/{name}")
    save(b"notes", "in/x.txt")
    outcomes = sbigio.convert_all(tmp_path / "in", tmp_path / "out")
    assert tree(tmp_path / "out") == expected
    for outcome in outcomes:
        number = names.index(outcome.source.relative_to(tmp_path / "in").as_posix())
        assert fits.getdata(outcome.target)[0, 0] == number


def test_separate_runs_do_not_clash_either(save, tmp_path):
    for path in [save(EXAMPLES["sbig"], f"in/m31.00{n}") for n in (1, 2)]:
        sbigio.convert_all(path, tmp_path / "out", overwrite=True)
    assert tree(tmp_path / "out") == ["m31.001.fits", "m31.002.fits"]


@pytest.mark.parametrize("output", ["in", "in/fits"])
def test_resuming_with_the_output_among_the_input(save, tmp_path, output):
    source, target = save(EXAMPLES["sbig"], "in/a.st7").parent, tmp_path / output
    assert statuses(sbigio.convert_all(source, target)) == ["converted"]
    save(EXAMPLES["ser"], "in/b.ser")
    resumed = sbigio.convert_all(source, target, skip_existing=True)
    assert statuses(resumed) == ["skipped", "converted"]
    assert statuses(sbigio.convert_all(source, target)) == ["failed"] * 2
    assert (
        statuses(sbigio.convert_all(source, target, overwrite=True))
        == ["converted"] * 2
    )
    assert sorted(path.name for path in source.rglob("*.fits")) == ["a.fits", "b.fits"]


def test_an_input_is_never_an_output(save, tmp_path):
    own = save(converted(sbig_file([[1]]), "fits"), "m.fits")
    other, before = save(sbig_file([[2]]), "m.st7"), own.read_bytes()
    assert statuses(sbigio.convert_all(own, tmp_path, overwrite=True)) == ["failed"]
    sbigio.convert_all([own, other], tmp_path, overwrite=True, layout="imset")
    assert own.read_bytes() == before


def test_failures_and_warnings_are_reported_and_the_rest_go_on(save, tmp_path):
    paths = [
        save(EXAMPLES["sbig"][:-1], "cut.st7"),
        tmp_path / "gone.st7",
        save(b"x", "x.txt"),
    ]
    paths.append(save(sbig_file(PIXELS, Temperature="?"), "odd.st7"))
    with ThreadPoolExecutor(2) as pool:
        outcomes = sbigio.convert_all(paths, tmp_path / "out", executor=pool)
    assert statuses(outcomes) == ["failed"] * 3 + ["converted"]
    assert all(
        outcome.error.startswith(f"{outcome.source}: ") for outcome in outcomes[:3]
    )
    assert "Temperature" in outcomes[3].warnings[0]
    assert tree(tmp_path / "out") == ["odd.fits"]


@pytest.mark.parametrize(
    "options", [{}, {"layout": "imset"}, {"format": "wfc3"}, {"split": True}], ids=str
)
def test_verify(save, tmp_path, options):
    for format, content in EXAMPLES.items():
        save(content, f"in/{format}")
    outcomes = sbigio.convert_all(
        tmp_path / "in", tmp_path / "out", verify=True, **options
    )
    assert [outcome.error for outcome in outcomes] == [""] * len(EXAMPLES)


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (ser_file(noise((3, 8, 8)), count=0), "differs at byte 38 "),
        (
            ser_file(noise((3, 99, 99)), stamps(3)) + bytes(5000),
            "5000 bytes at its end",
        ),
    ],
    ids=["count", "tail"],
)
def test_verify_can_fail(save, tmp_path, content, reason):
    (outcome,) = sbigio.convert_all(save(content, "in"), tmp_path / "out", verify=True)
    assert (outcome.status, reason in outcome.error) == ("failed", True)
    assert tree(tmp_path / "out") == []


def test_verify_compares_pixels_for_other_targets(tmp_path):
    fits.writeto(
        tmp_path / "sst.fits", np.array([[280.01, 281]]), fits.Header([("BUNIT", "K")])
    )
    (outcome,) = sbigio.convert_all(
        tmp_path / "sst.fits", tmp_path / "sst.cwf", verify=True
    )
    assert "the pixels differ" in outcome.error


@pytest.mark.parametrize(
    ("source", "format"), [("k", "sbig"), ("k", "fits"), ("k/*.sbig", "fits")]
)
def test_an_original_beside_a_source_is_never_replaced(save, tmp_path, source, format):
    save(EXAMPLES["sbig"], "k/m31.sbig")
    fits.writeto(tmp_path / "k/m31.fits", PIXELS)
    before = {path: path.read_bytes() for path in tmp_path.glob("k/*")}
    outcomes = sbigio.convert_all(
        tmp_path / source, tmp_path / "k", format=format, overwrite=True
    )
    assert statuses(outcomes) == ["converted"]
    assert {path: path.read_bytes() for path in before} == before


def test_fits_of_any_kind_into_the_folder_above(tmp_path):
    (raw := tmp_path / "raw").mkdir()
    Table({"a": [1]}).write(raw / "table.fits")
    fits.CompImageHDU(PIXELS, fits.Header([("BUNIT", "adu")])).writeto(
        raw / "x.fits.fz"
    )
    outcomes = sbigio.convert_all(raw, tmp_path, verify=True)
    assert [(o.target.name, o.error) for o in outcomes] == [
        ("table.fits", ""),
        ("x.fits", ""),
    ]
    assert sbigio.getheader(raw / "x.fits.fz")["NAXIS1"] == 70
    np.testing.assert_array_equal(sbigio.to_dask([raw / "x.fits.fz"])[0], PIXELS)
