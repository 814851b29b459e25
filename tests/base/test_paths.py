"""The home folder, URLs, streams with names, and what differs between systems."""

import gzip
import io
import os
import pickle
import tarfile
import threading
import zipfile
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from astropy.nddata import CCDData
from astropy.table import Table

import sbigio
from sbigio import FormatError
from sbigio._base import source as source_module
from sbigio._base.target import open_target

from ..builders import noise, ser_file, stamps
from ..helpers import EXAMPLES, PIXELS, converted, read

FRAMES = noise((3, 8, 12))
VIDEO = ser_file(FRAMES, stamps(3))
SETTINGS = b"[ZWO ASI224MC]\nGain=300\n"


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "home"))


def test_the_home_folder_in_every_argument(save):
    save(VIDEO, "home/v.ser")
    save(SETTINGS, "home/settings.txt")
    assert CCDData.read("~/v.ser", format="ser", sidecar="~/settings.txt").meta["GAIN"]
    sbigio.convert("~/v.ser", "~/converted.fits")
    sbigio.convert_all("~/*.ser", "~/batch")
    sbigio.ser.cut("~/v.ser", "~/cut.ser", slice(2))
    sbigio.ser.split("~/v.ser", "~/frames")
    sbigio.ser.join(["~/frames/v_000000.fits"], "~/joined.ser")
    sbigio.combine(["~/frames/v_000000.fits", "~/frames/v_000001.fits"])
    with sbigio.ser.create("~/cut.ser", append=True) as writer:
        writer.write(FRAMES[2], stamps(3)[2])
    assert Path("home/cut.ser").read_bytes() == VIDEO
    assert list(Path().iterdir()) == [Path("home")]


def test_a_name_that_only_starts_with_a_tilde(save):
    save(EXAMPLES["sbig"], "~m31.st7")
    sbigio.convert("~m31.st7", "~m31.fits")
    assert sbigio.identify(Path("~m31.fits").absolute()) == "fits"


@pytest.fixture(params=["file", "http"])
def address(request, tmp_path, monkeypatch):
    if request.param == "file":
        yield tmp_path.as_uri()
        return
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_a_url_with_and_without_a_format(save, address):
    for format, content in EXAMPLES.items():
        save(gzip.compress(content), f"{format}.gz")
        ccd = CCDData.read(f"{address}/{format}.gz", format=format, dtype="stored")
        np.testing.assert_array_equal(ccd.data, read(content, format, dtype="stored"))
    save(VIDEO, "v.ser")
    save(EXAMPLES["sbig"][:-9], "cut.st7")
    assert len(Table.read(f"{address}/v.ser", format="ser")) == 3
    for format in (None, "sbig"):
        with pytest.raises(FormatError) as caught:
            CCDData.read(f"{address}/cut.st7", format=format)
        assert caught.value.filename == f"{address}/cut.st7"


def test_a_member_of_an_archive_is_not_its_local_namesake(save):
    with tarfile.open("a.tar", "w") as archive:
        archive.add(save(VIDEO, "v.ser"), "v.ser")
    with zipfile.ZipFile("a.zip", "w") as archive:
        archive.write("v.ser")
    save(ser_file(FRAMES + 1), "v.ser")
    save(SETTINGS, "v.CameraSettings.txt")
    with zipfile.ZipFile("a.zip") as zipped, tarfile.open("a.tar") as tarred:
        for member in (zipped.open("v.ser"), tarred.extractfile("v.ser")):
            with member, sbigio.ser.open(member) as video:
                assert video[0].meta.get("GAIN") is None
                with pytest.raises(TypeError, match="from a stream"):
                    pickle.dumps(video)


@pytest.mark.parametrize(("name", "opener"), [("v.ser", open), ("v.ser.gz", gzip.open)])
def test_an_open_file_finds_its_sidecar(save, name, opener):
    save(SETTINGS, "v.CameraSettings.txt")
    with opener(name, "wb") as file:
        file.write(VIDEO)
    with opener(name, "rb") as file:
        assert sbigio.getheader(file)["GAIN"] == 300


def test_a_stream_is_read_though_its_name_now_means_another_file(save, monkeypatch):
    save(converted(EXAMPLES["sbig"], "fits"), "a.fits")
    other = save(converted(VIDEO, "fits"), "other/a.fits")
    with Path("a.fits").open("rb") as file:
        monkeypatch.chdir(other.parent)
        with sbigio.open(file) as hdulist:
            np.testing.assert_array_equal(hdulist[0].data, PIXELS)


def test_a_zip_archive_of_one_file(save):
    with zipfile.ZipFile("a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("night/a.st7", EXAMPLES["sbig"])
    content = Path("a.zip").read_bytes()
    assert converted(content, "sbig") == EXAMPLES["sbig"]
    with pytest.raises(FormatError, match="cut or damaged"):
        converted(content[:300] + bytes(20) + content[320:], "sbig")
    with zipfile.ZipFile("a.zip", "a") as archive:
        archive.writestr("b.st7", EXAMPLES["sbig"])
    with pytest.raises(FormatError, match=r"a\.zip: the zip archive holds 2 files"):
        sbigio.open("a.zip")


def test_a_video_larger_than_the_address_space(save, monkeypatch):
    frames = noise((30, 100, 100))
    path = save(ser_file(frames[:29], stamps(29)), "v.ser")
    monkeypatch.setattr(source_module, "sys", SimpleNamespace(maxsize=100_000))
    with sbigio.ser.create(path, append=True) as writer:
        writer.write(frames[29], stamps(30)[29])
    assert path.read_bytes() == ser_file(frames, stamps(30))
    with pytest.raises(MemoryError, match=r"v\.ser: .*frame=.*sbigio\.ser\.open"):
        CCDData.read(path)
    np.testing.assert_array_equal(CCDData.read(path, frame=slice(28, 30)), frames[28:])
    (outcome,) = sbigio.convert_all(path, "out", verify=True)
    assert (outcome.status, outcome.warnings) == ("converted", ())


@pytest.mark.parametrize("name", ["a.ser", "m31_light_0001.fits", "m" * 50 + ".fits"])
def test_the_temporary_name_is_within_windows_limit(tmp_path, name):
    folder = tmp_path.resolve()
    folder /= "f" * (259 - len(str(folder / name)) - 1)
    folder.mkdir()
    with open_target(folder / name, overwrite=False):
        (temporary,) = folder.iterdir()
        assert (len(str(temporary)) <= 259, temporary.name[0]) == (True, ".")
    assert [len(str(path)) for path in folder.iterdir()] == [259]


@pytest.mark.parametrize(
    "options", [{}, {"layout": "imset"}, {"format": "ser"}], ids=str
)
@pytest.mark.parametrize("name", ["v.fits", "v.fits.fz", "v.ser"])
def test_a_file_is_converted_onto_itself(name, options):
    sbigio.convert(io.BytesIO(VIDEO), name)
    sbigio.convert(name, name, overwrite=True, **options)
    assert converted(Path(name).read_bytes(), "ser") == VIDEO
    assert list(Path().iterdir()) == [Path(name)]


def test_a_file_that_is_in_use(save, monkeypatch):
    def refuse(*paths):
        error = PermissionError(13, "Access is denied")
        error.winerror = 5
        raise error

    if os.name != "nt":
        monkeypatch.setattr(os, "replace", refuse)
    path = save(b"precious", "a.fits")
    with path.open("rb"), pytest.raises(PermissionError, match=r"in use.*Close it"):
        sbigio.convert(io.BytesIO(VIDEO), path, overwrite=True)
    assert [each.read_bytes() for each in Path().iterdir()] == [b"precious"]


if os.name == "nt":  # no other system keeps readers out

    def test_a_source_that_another_program_keeps_to_itself(save):
        import _winapi

        path = save(VIDEO, "v.ser")
        no_sharing = 0
        handle = _winapi.CreateFile(
            str(path), _winapi.GENERIC_WRITE, no_sharing, 0, _winapi.OPEN_EXISTING, 0, 0
        )
        (outcome,) = sbigio.convert_all(path, "out")
        _winapi.CloseHandle(handle)
        assert "The file is in use" in outcome.error
