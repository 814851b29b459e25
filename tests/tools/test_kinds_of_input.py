"""Every function that takes many images takes them in the same ways."""

from pathlib import Path

import ccdproc
import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData

import sbigio

from ..builders import sbig_file, ser_file

pytestmark = pytest.mark.usefixtures("night")

#: Each file has one level, so a sum or a frame tells which files were read.
LEVELS = {"a.fits": 1, "b.ST7": 10, "c.001": 100}


@pytest.fixture
def night(here):
    Path("night").mkdir()
    Path("empty").mkdir()
    for name, level in LEVELS.items():
        pixels = np.full((4, 6), level, np.uint16)
        if name.endswith(".fits"):
            fits.writeto(f"night/{name}", pixels, fits.Header({"BUNIT": "adu"}))
        else:
            Path("night", name).write_bytes(sbig_file(pixels))
    Path("night/log.txt").write_text("clear all night")
    Path("night/b.ST7.bak").write_bytes(Path("night/b.ST7").read_bytes())


def combined(argument):
    total = int(sbigio.combine(argument, "sum").data[0, 0])
    return [level for level in (1, 10, 100) for _ in range(total // level % 10)]


def previewed(argument):
    pytest.importorskip("matplotlib")
    return [axes.images[0].get_array()[0, 0] for axes in sbigio.preview(argument).axes]


def stacked(argument):
    pytest.importorskip("dask.array")
    return sbigio.to_dask(argument)[:, 0, 0].compute().tolist()


def joined(argument):
    sbigio.ser.join(argument, "joined.ser")
    pixels = np.frombuffer(Path("joined.ser").read_bytes()[178:], "<u2")
    return pixels[::24][: sbigio.ser.read_header("joined.ser").frame_count].tolist()


FUNCTIONS = [combined, previewed, stacked, joined]
KINDS = {
    "file": (lambda: "night/b.ST7", [10]),
    "folder": (lambda: Path("night"), [1, 10, 100]),
    "pattern": (lambda: "night/[bc].*", [10, 100]),
    "collection": (lambda: sbigio.ImageFileCollection("night"), [1, 10, 100]),
    "ccdproc's collection": (lambda: ccdproc.ImageFileCollection("night"), [1]),
    "list of a folder": (lambda: ["night"], [1, 10, 100]),
    "mixed list": (
        lambda: [ccdproc.ImageFileCollection("night"), "n*/b*", Path("night/c.001")],
        [1, 10, 100],
    ),
    "generator": (lambda: (f"night/{letter}*" for letter in "ac"), [1, 100]),
}
each_function = pytest.mark.parametrize("function", FUNCTIONS)
# The files differ in date and pedestal, which is not the subject here.
quiet = pytest.mark.filterwarnings("ignore::sbigio.FormatWarning")


@quiet
@each_function
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_gives_its_images(function, kind):
    argument, levels = KINDS[kind]
    assert function(argument()) == levels


@quiet
@each_function
def test_only_a_preview_drops_a_repeated_file(function):
    levels = [1, 10, 100] if function is previewed else [1, 1, 10, 100]
    assert function(["night/a.fits", "night"]) == levels


@each_function
@pytest.mark.parametrize("nothing", ["empty", "*.ser"])
def test_a_search_that_finds_nothing_is_an_error(function, nothing):
    with pytest.raises(FileNotFoundError, match=r"(?i)no image") as error:
        function(nothing)
    assert error.value.filename == nothing
    assert not Path("joined.ser").exists()


@quiet
def test_a_video_can_be_written_into_the_folder_of_its_frames():
    sbigio.ser.join("night", "night/all.ser")
    assert sbigio.ser.read_header("night/all.ser").frame_count == 3


@pytest.mark.parametrize(
    ("planes", "cards", "drawn", "of_one", "of_two"),
    [
        (3, {}, [(4, 6)] * 3, (4, 6), (3, 4, 6)),
        (3, {"CTYPE3": "RGB"}, [(4, 6, 3)], (3, 4, 6), (3, 4, 6)),
        (3, {"SERDEPTH": 16}, [(4, 6)] * 3, (4, 6), (4, 6)),
        (4, {"CTYPE3": "RGB"}, [(4, 6, 4)], (4, 6), (4, 6)),
    ],
)
def test_planes_are_frames_or_colours(planes, cards, drawn, of_one, of_two):
    pytest.importorskip("matplotlib")
    ccd = CCDData(np.ones((planes, 4, 6)), unit="adu", meta=fits.Header(cards))
    pictures = [axes.images[0].get_array() for axes in sbigio.preview(ccd).axes]
    assert [picture.shape for picture in pictures] == drawn
    assert sbigio.combine(ccd).shape == of_one
    assert sbigio.combine([ccd, ccd]).shape == of_two


def test_an_open_video_is_not_replaced_from_another_folder(monkeypatch):
    content = ser_file(np.ones((2, 4, 6), np.uint16))
    Path("night/v.ser").write_bytes(content)
    with sbigio.ser.open("night/v.ser") as video:
        monkeypatch.chdir("night")
        with pytest.raises(ValueError, match="is one of the images"):
            sbigio.combine(video, output_file="v.ser", overwrite_output=True)
    assert Path("v.ser").read_bytes() == content
