"""Which name an output gets, what is skipped, and what may be replaced."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

import sbigio

from ...builders import noise, sbig_file, ser_file, stamps
from ...helpers import EXAMPLES, converted

pytestmark = pytest.mark.usefixtures("here")
posix = pytest.mark.skipif(os.name != "posix", reason="needs symbolic links")
FRAMES = noise((3, 8, 12))


def frame(value):
    """An SBIG file whose header is the same for every value."""
    return sbig_file(np.full((4, 4), value))


def plain(value):
    return converted(frame(value), "fits").replace(b"SBIO", b"MINE")


def values(folder):
    return {path.name: first_pixel(path) for path in Path(folder).iterdir()}


def first_pixel(path):
    with sbigio.open(path) as hdulist:
        return next(hdu.data.flat[0] for hdu in hdulist if hdu.data is not None)


def statuses(*arguments, **options):
    return [outcome.status for outcome in sbigio.convert_all(*arguments, **options)]


@pytest.mark.parametrize("sources", [["a", "b"], ["b", "a"], ["a/*", "b/*"]])
def test_an_input_is_not_replaced_by_anothers_output(save, sources):
    save(plain(1), "a/m31.fits")
    save(plain(7), "b/m31.fits")
    for _ in range(2):
        (outcome,) = sbigio.convert_all(sources, "b", overwrite=True)
        assert values("b") == {"m31.fits": 7, "m31-2.fits": 1}
        assert outcome.target == Path("b/m31-2.fits")


@pytest.mark.parametrize("option", ["overwrite", "skip_existing"])
@pytest.mark.parametrize("link", [os.link, pytest.param(os.symlink, marks=posix)])
def test_a_link_to_an_input_is_no_output(save, link, option):
    original = save(plain(1), "in/m31.fits")
    Path("out").mkdir()
    link(original, "out/m31.fits")
    (outcome,) = sbigio.convert_all("in", "out", verify=True, **{option: True})
    assert "is an input of this run" in outcome.warnings[0]
    assert statuses("in", "out/m31.fits", **{option: True}) == ["failed"]
    original.unlink()
    assert outcome.target.read_bytes() == plain(1)


@posix
def test_two_outputs_that_are_one_file(save):
    save(frame(1), "in/a.st7")
    save(frame(2), "in/b.st7")
    Path("out").mkdir()
    Path("out/b.fits").symlink_to("a.fits")
    outcomes = sbigio.convert_all("in", "out", overwrite=True)
    assert [first_pixel(outcome.target) for outcome in outcomes] == [1, 2]


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [("M31", "m31"), ("\u00c9ta", "e\u0301ta")],
    ids=["case", "accent"],
)
def test_names_that_some_file_systems_take_for_one(save, ours, theirs):
    save(frame(1), f"a/{ours}.st7")
    save(plain(7), f"b/{theirs}.fits")
    sbigio.convert_all(["a", "b"], "b", overwrite=True)
    assert values("b") == {f"{theirs}.fits": 7, f"{ours}.st7.fits": 1}


@pytest.mark.parametrize("edit", ["pixel", "card", "extension"])
@pytest.mark.parametrize(
    ("source", "target"), [("k", "k"), ("k/*.st7", "k"), ("k/a.st7", "k"), ("k", "k/f")]
)
def test_an_edited_output_is_an_original(save, source, target, edit):
    save(frame(1), "k/a.st7")
    (first,) = sbigio.convert_all(source, target)
    with fits.open(first.target, "update", memmap=False) as hdulist:
        if edit == "pixel":
            hdulist[0].data[2, 2] = 9
        elif edit == "card":
            hdulist[0].header["CRVAL1"] = 10.68
        else:
            hdulist.append(fits.ImageHDU(np.ones((4, 4)), name="SKY"))
    edited = first.target.read_bytes()
    for _ in range(2):
        (again,) = sbigio.convert_all(source, target, overwrite=True, verify=True)
        assert (again.status, again.target.name) == ("converted", "a.st7.fits")
    assert first.target.read_bytes() == edited


@pytest.mark.parametrize("verify", [False, True])
@pytest.mark.parametrize(
    ("make", "suffix", "options"),
    [
        (frame, "st7", {}),
        (frame, "st7", {"format": "fz"}),
        (frame, "st7", {"layout": "imset"}),
        (plain, "fits", {}),
        (plain, "fits", {"checksum": True}),
        (plain, "fits", {"format": "fz"}),
        (plain, "fits", {"format": "sbig"}),
        (plain, "fits", {"format": "sbfitsext"}),
        (lambda value: ser_file(np.full((1, 4, 4), value, "u1")), "ser", {}),
        (
            lambda value: ser_file(np.full((1, 4, 4), value, "u1")),
            "ser",
            {"split": True},
        ),
    ],
    ids=lambda value: "" if callable(value) else str(value),
)
def test_adding_a_night_converts_just_that(save, make, suffix, options, verify):
    def resume(pattern):
        return statuses(pattern, "f", skip_existing=True, verify=verify, **options)

    for night in (2, 3):
        save(make(night), f"r/n{night}/m31.{suffix}")
    assert resume("r/*/*") == ["converted"] * 2
    save(make(1), f"r/n1/m31.{suffix}")
    assert resume("r/*/*") == ["converted", "skipped", "skipped"]
    save(make(4), f"r/n4/m31.{suffix}")
    assert resume("r/n4") == ["converted"]
    assert resume("r/*/*") == ["skipped"] * 4
    assert sorted(values("f").values()) == [1, 2, 3, 4]


def test_copies_of_one_frame_each_have_an_output(save):
    for night in (3, 2, 1):
        save(frame(5), f"r/n{night}/m31.st7")
        assert statuses("r/*/*", "f", skip_existing=True).count("converted") == 1
    assert len(values("f")) == 3


def test_overwriting_keeps_the_names_of_earlier_nights(save):
    for night in (2, 3):
        save(sbig_file([[night]], Note=night), f"r/n{night}/m31.st7")
    sbigio.convert_all("r/*/*", "f")
    save(sbig_file([[1]], Note=1), "r/n1/m31.st7")
    save(sbig_file([[2]], Note=2)[:-1], "r/n2/m31.st7")
    before = values("f")
    assert statuses("r/*/*", "f", overwrite=True) == [
        "converted",
        "failed",
        "converted",
    ]
    assert values("f") == before | {"m31.st7-3.fits": 1}


def test_the_same_pixels_under_another_header_are_not_skipped(save):
    for format in ("fits", "sbig"):
        for note in ("first", "second"):
            save(converted(sbig_file([[1]], Note=note), "fits"), "in/m.fits")
            result = statuses("in", format, format=format, skip_existing=True)
            assert result == ["converted"]


@pytest.mark.parametrize("content", [b"", converted(frame(1), "fits")[:-2880]], ids=len)
def test_a_damaged_output_is_not_skipped(save, content):
    save(frame(1), "in/a.st7")
    damaged = save(content, "out/a.fits")
    (outcome,) = sbigio.convert_all("in", "out", skip_existing=True)
    assert (outcome.status, outcome.target.name) == ("converted", "a.st7.fits")
    assert "edited or damaged" in outcome.warnings[0]
    assert statuses("in", damaged, skip_existing=True) == ["failed"]
    assert damaged.read_bytes() == content


def test_verify_looks_at_all_of_what_is_skipped(save):
    save(ser_file(FRAMES, stamps(3)), "in/v.ser")
    sbigio.convert_all("in", "out")
    fits.setval("out/v.fits", "OBSERVER", value="someone else")
    assert statuses("in", "out", skip_existing=True) == ["skipped"]
    (outcome,) = sbigio.convert_all("in", "out", skip_existing=True, verify=True)
    assert (outcome.status, "from an earlier run" in outcome.error) == ("failed", True)


def test_frames_do_not_take_the_name_of_an_input_or_an_output(save):
    save(ser_file(FRAMES), "k/v.ser")
    save(plain(7), "k/v_000001.fits")
    save(ser_file(FRAMES), "k/w.ser")
    save(frame(8), "k/w_000002.st7")
    for _ in range(2):
        result = statuses("k", "k", split=True, overwrite=True, verify=True)
        assert result == ["converted"] * 3
        made = [v for name, v in values("k").items() if name.endswith(".fits")]
        assert sorted(made) == sorted([7, 8, *FRAMES[:, 0, 0], *FRAMES[:, 0, 0]])


def test_a_split_resumes_and_equals_that_of_the_function(save):
    source = save(ser_file(FRAMES, stamps(3)), "v.ser")
    sbigio.convert_all(source, "out", split=True)
    Path("out/v_000000.fits").unlink()
    for expected in ("converted", "skipped"):
        assert statuses(source, "out", split=True, skip_existing=True) == [expected]
    for path in sbigio.ser.split(source, "twin"):
        assert path.read_bytes() == Path("out", path.name).read_bytes()
    shutil.copy("out/v_000000.fits", "out/v_000002.fits")
    assert statuses(source, "out", split=True, skip_existing=True) == ["failed"]
    with pytest.raises(sbigio.FormatError, match="does not hold frame 2"):
        sbigio.ser.split(source, "out", skip_existing=True)


@pytest.mark.parametrize("name", ["o.png", "o.CSV", "o.avi", "o.xisf", "o.png.gz"])
def test_a_target_named_like_another_kind_of_file(name):
    with pytest.raises(ValueError, match="cannot convert to"):
        sbigio.convert_all(sbigio.data.SBIG_IMAGE, name)
    assert not Path(name).exists()


@pytest.mark.parametrize("name", ["night.2024", "M31.Ha", "set.001", "o.png/"])
def test_a_target_that_is_a_folder(name):
    sbigio.convert_all(sbigio.data.SBIG_IMAGE, name)
    assert Path(name, "cluster.fits").is_file()


@pytest.mark.parametrize("name", ["o.fits.fz", "o.fits.gz", "o.sbig.xz"])
def test_a_compressed_target_is_verified_and_resumed(save, name):
    source = save(EXAMPLES["sbig"], "a.st7")
    for expected in ("converted", "skipped"):
        assert statuses(source, name, verify=True, skip_existing=True) == [expected]
    assert converted(Path(name).read_bytes(), "sbig") == EXAMPLES["sbig"]


def test_compressing_in_place(save):
    save(frame(1), "k/M31.ST7")
    save(plain(2), "k/flat.fit")
    for option, expected in [("skip_existing", "skipped"), ("overwrite", "converted")]:
        sbigio.convert_all("k", "k", format="fz")
        result = statuses("k", "k", format="fz", verify=True, **{option: True})
        assert result == [expected] * 2
    assert values("k") == {
        "M31.ST7": 1,
        "M31.fits.fz": 1,
        "flat.fit": 2,
        "flat.fits.fz": 2,
    }


def test_backups_and_solved_copies_are_converted_too(save):
    for value, name in enumerate(["m.st7", "m.new", "m.fits.bak", "m.fits~"]):
        save(plain(value) if value else frame(value), f"in/{name}")
    sbigio.convert_all("in", "out")
    expected = {"m.fits": 0, "m.new.fits": 1, "m.fits.bak.fits": 2, "m.fits~.fits": 3}
    assert values("out") == expected


def test_images_that_are_all_in_place_are_reported(save):
    save(plain(1), "k/a.fits")
    (outcome,) = sbigio.convert_all("k", "k", overwrite=True)
    assert (outcome.status, "already" in outcome.warnings[0]) == ("skipped", True)
