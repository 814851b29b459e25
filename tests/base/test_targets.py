"""Whatever happens during a write, what was there stays whole."""

import errno
import gzip
import io
import json
import os
import stat
import subprocess
import sys
from contextlib import nullcontext

import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData, StdDevUncertainty
from astropy.wcs import WCS

import sbigio
from sbigio import FormatError, FormatWarning
from sbigio._base import disk
from sbigio._base.target import open_target

from ..builders import noise, ser_file, stamps
from ..descriptions import DESCRIPTIONS
from ..helpers import EXAMPLES, NATIVE, PIXELS, converted, read, written

#: For every writer, an image that it can store, and the shape of a large one.
WRITABLE = {name: DESCRIPTIONS[name].pixels.astype("u2") % 1000 for name in EXAMPLES}
WRITABLE["fits"] = PIXELS
LARGE_SHAPES = {name: DESCRIPTIONS[name].large_shape for name in EXAMPLES}
LARGE_SHAPES["fits"] = (300, 300)
WHOLE_NUMBERS_ONLY = [name for name in EXAMPLES if DESCRIPTIONS[name].largest]
posix = pytest.mark.skipif(os.name != "posix", reason="needs modes, links or rlimits")


def image(pixels=PIXELS, **parts):
    return CCDData(pixels, unit="adu", **parts)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("format", WHOLE_NUMBERS_ONLY)
def test_a_value_that_does_not_fit(save, tmp_path, format):
    path, largest = save(b"precious", "out"), DESCRIPTIONS[format].largest
    pixels = noise(LARGE_SHAPES[format], level=100, sigma=10).astype(float)
    nearest = {0.5: 0, 1.5: 2, -1: 0, largest + 1: largest, np.nan: 0, np.inf: largest}
    for value, rounded in nearest.items():
        pixels[-1, -1] = value
        with pytest.raises(FormatError, match=f"out: a pixel is {value}.*lossy=True"):
            image(pixels).write(path, format=format, overwrite=True)
        assert contents(tmp_path) == {"out": b"precious"}
        back = read(written(image(pixels), format, lossy=True), format)
        assert back.data.flat[-1] == rounded


@pytest.mark.parametrize("format", NATIVE)
@pytest.mark.parametrize(
    "rearrange",
    [lambda a: a.astype(">f8"), lambda a: a.astype("i8"), np.asfortranarray, np.flip],
    ids=["big-endian", "int64", "Fortran", "reversed"],
)
def test_any_array_will_do(format, rearrange):
    pixels = rearrange(WRITABLE[format])
    back = read(written(image(pixels), format), format)
    np.testing.assert_array_equal(np.squeeze(back.data), pixels)


@pytest.mark.parametrize("format", NATIVE)
def test_only_bottom_up_is_flipped(format):
    ccd = image(WRITABLE[format], meta={"ROWORDER": "BOTTOM-UP"})
    back = read(written(ccd, format), format)
    np.testing.assert_array_equal(np.squeeze(back.data), ccd.data[::-1])
    assert back.meta["ROWORDER"] == "TOP-DOWN"


@pytest.mark.parametrize(
    ("format", "name"),
    [
        (format, name)
        for format in EXAMPLES
        for name in DESCRIPTIONS[format].cannot_hold
    ],
)
def test_what_a_format_cannot_hold_is_a_warning(format, name):
    pixels = WRITABLE[format]
    parts = {
        "mask": pixels > pixels.mean(),
        "uncertainty": StdDevUncertainty(np.ones(pixels.shape)),
        "wcs": WCS({"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN"}),
    }
    ccd = image(pixels, **{name: parts[name]})
    for data in (ccd, ccd.to_hdu()):
        with pytest.warns(FormatWarning, match=f"(?i)cannot hold the {name}"):
            written(data, format)


@pytest.mark.parametrize("format", NATIVE)
def test_other_extensions_are_a_warning(format):
    pixels = WRITABLE[format]
    hdulist = fits.HDUList([fits.PrimaryHDU(pixels), fits.ImageHDU(pixels, name="SKY")])
    with pytest.warns(FormatWarning, match="extension SKY"):
        written(hdulist, format)


@pytest.mark.parametrize("format", WRITABLE)
def test_text_cannot_forge_a_card(format):
    text = "x'" + " " * 67 + "EVIL    = 1".ljust(80) + "END".ljust(80) + "\n\0é"
    ccd = image(WRITABLE[format], meta={"OBJECT": text, "HISTORY": text, text: 1})
    content = written(ccd, format)
    with sbigio.open(io.BytesIO(content), layout="imset") as hdulist:
        hdulist.verify("exception")
        assert not any("EVIL" in hdu.header for hdu in hdulist)


@pytest.mark.parametrize("format", NATIVE)
@pytest.mark.parametrize(
    ("card", "message"),
    [
        (("SBIOVERS", 2), "upgrade sbigio"),
        (("SBIOHEAD", "%00{9999999}"), "SBIOHEAD is damaged"),
    ],
)
def test_native_cards_that_cannot_be_used(format, card, message):
    ccd = read(EXAMPLES[format], format)
    ccd.meta.set(*card)
    with pytest.warns(FormatWarning, match=message):
        back = read(written(ccd, format), format)
    np.testing.assert_array_equal(back.data, ccd.data)
    keyword = DESCRIPTIONS[format].kept_keyword
    assert back.meta[keyword] == ccd.meta[keyword]


@pytest.mark.parametrize("format", WRITABLE)
def test_a_compressed_target(tmp_path, format):
    ccd = image(WRITABLE[format])
    sbigio.write(ccd, tmp_path / "out.gz", format=format)
    assert gzip.decompress((tmp_path / "out.gz").read_bytes()) == written(ccd, format)


FULL_DISK = """
import json, resource, signal, sys, numpy as np, sbigio
from astropy.nddata import CCDData
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
for format, shape in json.loads(sys.argv[2]).items():
    ccd = CCDData(np.arange(np.prod(shape)).reshape(shape) % 251, unit="adu")
    try:
        sbigio.write(ccd, sys.argv[1], format=format, overwrite=True)
    except OSError as error:
        print(error.errno, error.filename)
"""


@posix
def test_a_full_disk(save, tmp_path):
    path = save(b"precious", "out")
    output = subprocess.check_output(
        [sys.executable, "-B", "-c", FULL_DISK, path, json.dumps(LARGE_SHAPES)],
        text=True,
    )
    assert output.splitlines() == [f"{errno.EFBIG} {path}"] * len(LARGE_SHAPES)
    assert contents(tmp_path) == {"out": b"precious"}


KILLED = """
import os, sys
from sbigio._base.target import open_target
with open_target(sys.argv[1], overwrite=True) as file:
    file.write(bytes(100_000))
    os._exit(9)
"""


def test_a_kill_and_an_interrupt(save, tmp_path):
    path = save(b"precious", "out")
    with pytest.raises(KeyboardInterrupt), open_target(path, overwrite=True):
        raise KeyboardInterrupt
    assert contents(tmp_path) == {"out": b"precious"}
    assert subprocess.run([sys.executable, "-c", KILLED, path]).returncode == 9
    assert path.read_bytes() == b"precious"


def test_a_file_that_appears_meanwhile_is_not_replaced(tmp_path):
    with pytest.raises(FileExistsError), open_target(tmp_path / "out", overwrite=False):
        (tmp_path / "out").write_bytes(b"theirs")
    assert contents(tmp_path) == {"out": b"theirs"}


def test_a_file_system_without_hard_links(tmp_path, monkeypatch):
    def refuse(*paths):
        raise OSError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(os, "link", refuse)
    image().write(tmp_path / "out.sbig")
    assert contents(tmp_path) == {"out.sbig": written(image(), "sbig")}


@posix
def test_modes_and_links_are_kept(save, tmp_path):
    real, link = save(b"old", "archive/real.sbig"), tmp_path / "link.sbig"
    real.chmod(0o640)
    link.symlink_to(real)
    image().write(link, overwrite=True)
    assert (link.is_symlink(), stat.S_IMODE(real.stat().st_mode)) == (True, 0o640)
    assert real.read_bytes() == written(image(), "sbig")
    image().write(tmp_path / "new.sbig")
    assert (tmp_path / "new.sbig").stat().st_mode == save(b"", "usual").stat().st_mode


UNPRIVILEGED = """
import io, os, sys, sbigio
ccd = sbigio.open(sbigio.data.SBIG_IMAGE)
sbigio.write(ccd, io.BytesIO(), format="sbig")  # imports all that it needs
os.chdir(sys.argv[1])
os.path.realpath = os.path.normpath  # the folders above may be closed to this user
if os.geteuid() == 0:
    os.setuid(65534)
for name in ("closed/new.sbig", "open/locked.sbig"):
    try:
        sbigio.write(ccd, name, overwrite=True)
    except PermissionError as error:
        print(error.filename)
"""


@posix
def test_read_only_folders_and_files(save, tmp_path):
    save(b"precious", "open/locked.sbig").chmod(0o444)
    (tmp_path / "closed").mkdir(0o555)
    for folder in (tmp_path, tmp_path / "open"):
        folder.chmod(0o777)
    output = subprocess.check_output(
        [sys.executable, "-c", UNPRIVILEGED, tmp_path], text=True
    )
    assert output.split() == ["closed/new.sbig", "open/locked.sbig"]
    assert contents(tmp_path / "open") == {"locked.sbig": b"precious"}


def test_targets_that_cannot_be(tmp_path):
    with pytest.raises(IsADirectoryError):
        sbigio.write(image(), tmp_path, format="sbig", overwrite=True)
    with pytest.raises(FileNotFoundError, match=r"nowhere.+out\.sbig"):
        image().write(tmp_path / "nowhere" / "out.sbig")
    with pytest.raises(TypeError, match="binary mode"):
        sbigio.write(image(), io.StringIO(), format="sbig")
    with pytest.raises(TypeError, match="expected CCDData"):
        sbigio.write(PIXELS, io.BytesIO(), format="sbig")


@posix
def test_writing_over_the_file_that_is_mapped(save):
    frames = noise((20, 100, 100))
    path = save(ser_file(frames, stamps(20)), "video.ser")
    cube = CCDData.read(path)
    cube[::-1].write(path, overwrite=True)
    assert path.read_bytes() == ser_file(frames[::-1], stamps(20)[::-1])
    np.testing.assert_array_equal(cube.data, frames)
    path = save(converted(EXAMPLES["avhrr"], "fits"), "map.fits")
    with sbigio.open(path) as hdulist:
        hdulist[0].header["OBJECT"] = "changed"
        sbigio.write(hdulist, path, overwrite=True)
        np.testing.assert_array_equal(
            hdulist["COUNTS"].data, fits.getdata(path, "COUNTS")
        )


@pytest.mark.skipif(sys.platform == "win32", reason="needs flock")
@pytest.mark.parametrize("code", [errno.EAGAIN, errno.EACCES, errno.ENOLCK])
def test_a_lock_is_held_unless_the_system_has_none(tmp_path, monkeypatch, code):
    def refuse(*args):
        raise OSError(code, "refused")

    monkeypatch.setattr(disk.fcntl, "flock", refuse)
    held = pytest.raises(BlockingIOError, match="in use by another writer")
    with (
        (tmp_path / "x").open("wb") as file,
        nullcontext() if code == errno.ENOLCK else held,
        disk.locked(file, "x"),
    ):
        file.write(b"1")
    assert (tmp_path / "x").stat().st_size == (code == errno.ENOLCK)
