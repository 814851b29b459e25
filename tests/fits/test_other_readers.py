"""Other programs must get from a compressed file what they get from the plain one."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

import sbigio

from .tools import needs_fpack, stored_arrays

TYPES = ["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8"]
#: A tile would have 171 rows of 765 pixels, and no row of more than 131,072.
SHAPES = {
    "dot": (1, 1),
    "line": (1001,),
    "column": (7, 1),
    "odd": (33, 65),
    "tall": (174, 765),
    "prime": (173, 765),
    "wide": (2, 131_101),
    "cube": (3, 33, 65),
}
#: The library with which DS9 reads and shows images, where Debian has it.
TKSAO = sorted(Path("/usr/lib/tcltk").glob("*/tksao*/libtksao*.so"))
DS9_SCRIPT = """
load [lindex $argv 0] Tksao
canvas .c
pack .c
update
foreach file [lrange $argv 1 end] {
    .c create frametruecolor24 -command frame[incr n]
    catch {
        frame$n load fits "{$file}" mmapincr {}
        frame$n save array file "{$file.ds9}" big
        puts "$file [frame$n get fits size] [frame$n get minmax]"
    }
}
exit
"""


def images():
    random = np.random.default_rng(0)
    for dtype in TYPES:
        for kind, shape in SHAPES.items():
            pixels = random.normal(60, 9, shape).astype(dtype)
            yield f"{dtype}-{kind}", fits.PrimaryHDU(pixels)
        bits = np.frombuffer(random.bytes(33 * 65 * int(dtype[1])), dtype)
        yield f"{dtype}-bits", fits.PrimaryHDU(bits.reshape(33, 65).copy())
    sky = random.normal(60, 9, SHAPES["tall"])
    # gzip would do better than Rice on the first, and the second is left unshuffled.
    yield "u2-shifted", fits.PrimaryHDU(sky.astype("u2") << 4)
    yield "f4-levels", fits.PrimaryHDU(np.sqrt(sky.round()).astype("f4"))
    yield "f4-holes", fits.PrimaryHDU(np.where(sky > 70, np.nan, sky).astype("f4"))
    cold = sky.astype("i2")
    cold[-2, -1] = -5
    yield "i2-negative", fits.PrimaryHDU(cold)
    scaled = fits.PrimaryHDU(sky.astype("i2"))
    scaled.header.update(BSCALE=0.5, BZERO=3, BLANK=60)
    yield "i2-scaled", scaled


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("readers")
    for name, image in images():
        image.writeto(folder / f"{name}.fits")
        sbigio.convert(folder / f"{name}.fits", folder / f"{name}.fits.fz")
    yield folder
    shutil.rmtree(folder)


@pytest.fixture(scope="module")
def names(folder):
    return sorted(path.name for path in folder.glob("*.fits"))


def run(folder, *command):
    return subprocess.check_output(command, cwd=folder, text=True, timeout=300)


def differing(folder, names, first, second, read=stored_arrays):
    """List the names for which two files, named by patterns, do not read the same."""
    return [
        name
        for name in names
        if read(folder / first.format(name)) != read(folder / second.format(name))
    ]


def test_images_are_stored_as_all_readers_need(folder, names):
    for name in names:
        with fits.open(folder / f"{name}.fz", disable_image_compression=True) as hdus:
            header = hdus[-1].header
        if name.startswith(("u8", "i8")) or "line" in name:
            assert "ZIMAGE" not in header
        elif name.startswith("f"):
            assert header["ZQUANTIZ"] == "NONE"
            assert header["ZTILE1"] == header["ZNAXIS1"]
            assert header["ZNAXIS2"] % header["ZTILE2"] == 0
        else:
            assert header["ZCMPTYPE"] == "RICE_1"


def test_astropy(folder, names):
    assert differing(folder, names, "{}", "{}.fz") == []


@needs_fpack
def test_funpack(folder, names):
    run(folder, "funpack", "-P", "un-", *[f"{name}.fz" for name in names])
    assert differing(folder, names, "{}", "un-{}") == []


@pytest.mark.skipif(
    not (TKSAO and all(map(shutil.which, ["wish", "xvfb-run", "xauth"]))),
    reason="needs DS9's tksao, with tk, xvfb and xauth",
)
def test_ds9(folder, names):
    (folder / "ds9.tcl").write_text(DS9_SCRIPT)
    files = [*names, *[f"{name}.fz" for name in names]]
    screen = ["xvfb-run", "-a", "-s", "-screen 0 400x400x24 -nolisten tcp"]
    lines = run(folder, *screen, "wish", "ds9.tcl", TKSAO[0], *files).splitlines()
    shown = dict(line.split(" ", 1) for line in lines)
    assert list(shown) == files
    assert [name for name in names if shown[name] != shown[f"{name}.fz"]] == []
    assert differing(folder, names, "{}.ds9", "{}.fz.ds9", Path.read_bytes) == []


@pytest.mark.skipif(not shutil.which("siril-cli"), reason="needs Siril")
def test_siril(folder, names):
    # Siril 1.0.6 cannot read these even as plain FITS.
    names = [name for name in names if not re.search("[ui]8-|-line|i1-bits", name)]
    script = ["requires 1.0.0"]
    for name in names:
        script += [f"load {name}", f"save plain-{name}.fit"]
        script += [f"load {name}.fz", f"save packed-{name}.fit"]
    (folder / "job.ssf").write_text("\n".join(script) + "\n")
    run(folder, "siril-cli", "-d", folder, "-s", folder / "job.ssf")
    assert differing(folder, names, "plain-{}.fit", "packed-{}.fit") == []
