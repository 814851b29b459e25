"""What a search of folders and patterns finds."""

import ctypes
import os
from pathlib import Path

import pytest

import sbigio
from sbigio._image.inputs import find_images

from ..helpers import EXAMPLES

pytestmark = pytest.mark.usefixtures("here")
posix = pytest.mark.skipif(os.name != "posix", reason="needs symbolic links")


@pytest.fixture
def images(save):
    def images(*names):
        for name in names:
            save(EXAMPLES["sbig"], name)

    return images


def found(*sources, **options):
    return [file.path.as_posix() for file in find_images(sources, **options)]


@posix
def test_linked_folders_are_followed_once(images):
    images("n/a.st7", "n/real/b.st7", "disk2/c.st7")
    for link, folder in [("alias", "real"), ("loop", "."), ("x", "../disk2")]:
        Path("n", link).symlink_to(folder)
    Path("n/y").symlink_to("../disk2")
    assert found("n") == ["n/a.st7", "n/real/b.st7", "n/x/c.st7"]


@posix
def test_a_link_to_a_disk_that_is_gone_is_reported(images):
    images("n/a.st7")
    Path("n/night2").symlink_to("/no/such/disk")
    _, missing = sbigio.convert_all("n", "out")
    assert (
        missing.error == "n/night2: It links to /no/such/disk, which cannot be reached"
    )


@pytest.mark.parametrize("source", ["d", "d/**/*.st7", "d/*"])
def test_hidden_and_system_folders_are_passed_over(images, source):
    images("d/a.st7", "d/$RECYCLE.BIN/b.st7", "d/.Trash/c.st7", "d/@eaDir/d.st7")
    if os.name == "nt":
        images("d/secret/e.st7")
        assert ctypes.windll.kernel32.SetFileAttributesW("d\\secret", 2)
    assert found(source) == ["d/a.st7"]
    assert found("d/$RECYCLE.BIN", "*/.Trash/*") == [
        "d/$RECYCLE.BIN/b.st7",
        "d/.Trash/c.st7",
    ]


def test_backups_and_a_solvers_files_are_passed_over(images):
    extras = ["m.ST7.bak", "m.ST7~", "m.axy", "m.new", "m.wcs"]
    images("d/m.ST7", "d/only.new", *(f"d/{name}" for name in extras))
    assert found("d") == found("d/*") == ["d/m.ST7", "d/only.new"]
    assert len(found("d", by_products=True)) == 7
    assert found("d/m.new") == ["d/m.new"]


@pytest.mark.parametrize(
    ("pattern", "count"),
    [
        ("M31 [Ha]/*.st7", 3),
        ("M31 [Ha]/f[12].st7", 2),
        ("*/M31 [Ha]/*.st7", 1),
        ("M31 [Ha]/f [L]*", 1),
    ],
)
def test_brackets_in_a_pattern(images, pattern, count):
    images("M31 [Ha]/f1.st7", "M31 [Ha]/f2.st7", "M31 [Ha]/f [L] 3.st7")
    images("2024/M31 [Ha]/f.st7", "M31 H/f1.st7")
    names = found(pattern)
    assert [("[Ha]" in name, Path(name).exists()) for name in names] == [
        (True, True)
    ] * count


@pytest.mark.parametrize("pattern", ["d/*.st8", "d/*.txt", "nowhere/*.st7"])
def test_a_pattern_that_matches_no_image_says_so(images, save, pattern):
    images("d/a.st7")
    save(b"notes", "d/notes.txt")
    good, bad = sbigio.convert_all(["d/*.st7", pattern], "out")
    assert (good.status, "no image matches" in bad.error) == ("converted", True)
