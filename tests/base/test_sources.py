"""Whatever a reader is given: the right data, or an error that names the cause."""

import bz2
import gc
import gzip
import io
import lzma
import os
import pickle
import struct
import subprocess
import sys
import tarfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from astropy.nddata import CCDData

import sbigio
from sbigio import FormatError, FormatWarning

from ..builders import (
    cwf_file,
    hst_primary,
    noise,
    null_hdu,
    raw_hdu,
    sbig_file,
    ser_file,
)
from ..descriptions import DESCRIPTIONS
from ..helpers import EXAMPLES, NATIVE, PIXELS, cards, read, warnings_allowed

COMPRESSIONS = {".gz": gzip, ".bz2": bz2, ".xz": lzma}
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs /proc or rlimits")


class Pipe(io.RawIOBase):
    """A stream that cannot seek, and gives a few bytes at a time."""

    def __init__(self, content):
        self.rest = io.BytesIO(content)

    def readable(self):
        return True

    def readinto(self, buffer):
        return self.rest.readinto(memoryview(buffer)[:5])


def assert_pixels(ccd, format):
    np.testing.assert_array_equal(np.squeeze(ccd.data), DESCRIPTIONS[format].pixels)


@pytest.mark.parametrize("suffix", ["", *COMPRESSIONS])
@pytest.mark.parametrize("format", EXAMPLES)
def test_paths_and_streams(save, format, suffix):
    content = (
        COMPRESSIONS[suffix].compress(EXAMPLES[format]) if suffix else EXAMPLES[format]
    )
    path = save(content, f"ночь 1/größe [x].dat{suffix}")
    opener = COMPRESSIONS[suffix].open if suffix else open
    with path.open("rb") as plain, opener(path, "rb") as unpacked:
        for source in (
            path,
            str(path),
            plain,
            unpacked,
            io.BytesIO(content),
            Pipe(content),
        ):
            assert_pixels(CCDData.read(source, format=format, dtype="stored"), format)
        assert (sbigio.identify(plain), plain.closed) == (format, False)
    with sbigio.open(Pipe(content), dtype="stored") as hdulist:
        assert_pixels(hdulist[DESCRIPTIONS[format].hdu], format)
    assert sbigio.getheader(path)["NAXIS1"] == DESCRIPTIONS[format].pixels.shape[1]


@pytest.mark.parametrize("suffix", COMPRESSIONS)
@pytest.mark.parametrize("format", NATIVE)
def test_a_compressed_file_is_detected(save, format, suffix):
    path = save(COMPRESSIONS[suffix].compress(EXAMPLES[format]), f"größe.dat{suffix}")
    assert_pixels(CCDData.read(path, dtype="stored"), format)


@pytest.mark.parametrize("suffix", COMPRESSIONS)
def test_a_detected_compressed_file_keeps_its_name(save, suffix):
    path = save(
        COMPRESSIONS[suffix].compress(EXAMPLES["sbig"][:-9]), f"cut.st7{suffix}"
    )
    with pytest.raises(FormatError) as caught:
        CCDData.read(path)
    assert caught.value.filename == str(path)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_damaged_compression():
    pixels = noise((200, 200))
    packed = gzip.compress(sbig_file(pixels))
    for content in (packed[:-5000], packed[:-8] + bytes(8)):
        with pytest.raises(FormatError, match="compressed data are cut or damaged"):
            read(content, "sbig")
    with pytest.warns(FormatWarning):
        ccd = read(packed[:-5000], "sbig", salvage=True)
    np.testing.assert_array_equal(ccd.data[:150], pixels[:150])


@pytest.mark.parametrize("format", EXAMPLES)
def test_what_is_no_such_file(save, tmp_path, format):
    with pytest.raises(FormatError, match=r"empty\.dat: the file is empty"):
        CCDData.read(save(b"", "empty.dat"), format=format)
    with pytest.raises(IsADirectoryError, match="Is a folder"):
        CCDData.read(tmp_path, format=format)
    with pytest.raises(FileNotFoundError, match="missing"):
        CCDData.read(tmp_path / "missing", format=format)
    with pytest.raises(TypeError, match="binary mode"):
        CCDData.read(io.StringIO("text"), format=format)
    for other in EXAMPLES.keys() - {format}:
        with pytest.raises(FormatError, match=r"other\.dat: not an? "):
            CCDData.read(save(EXAMPLES[other], "other.dat"), format=format)


def test_unknown_formats(save, tmp_path):
    path = save(b"Some notes on the night\n", "notes.txt")
    assert [sbigio.identify(p) for p in (path, tmp_path, save(b"", "empty"))] == [
        None
    ] * 3
    with pytest.raises(FormatError, match=r"notes\.txt: the content is none of"):
        sbigio.open(path)
    with pytest.raises(ValueError, match="format must be one of 'sbig'"):
        sbigio.open(path, format="SBIG")
    with pytest.raises(FormatError, match="pass format="):
        sbigio.convert(sbigio.data.SBIG_IMAGE, tmp_path / "out.xyz")
    with pytest.raises(TypeError, match="takes chip"):
        sbigio.convert(sbigio.data.SBIG_IMAGE, tmp_path / "out.fits", chip=1)


@pytest.mark.filterwarnings("always:File may have been truncated")  # in the padding
@pytest.mark.parametrize("format", EXAMPLES)
def test_a_file_cut_at_any_length(format):
    content, loaded = EXAMPLES[format], []
    for length in range(0, len(content), DESCRIPTIONS[format].cut_step):
        with warnings_allowed() as caught, suppress(FormatError):
            assert_pixels(read(content[:length], format, dtype="stored"), format)
            loaded.append((length, bool(caught)))
    silent = [length for length, warned in loaded if not warned]
    # Only what a reader does not need may be lost unnoticed.
    needed = len(content) - DESCRIPTIONS[format].spare_bytes
    assert min(silent, default=len(content)) == needed


def test_a_warning_points_at_the_caller():
    with pytest.warns(FormatWarning) as caught:
        CCDData.read(io.BytesIO(sbig_file(PIXELS, Temperature="?")))
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("limit", "content", "format"),
    [
        *[("max_pixels", EXAMPLES[format], format) for format in NATIVE],
        ("max_frames", ser_file(noise((101, 2, 2))), "ser"),
        ("max_decompressed_bytes", gzip.compress(EXAMPLES["sbig"]), "sbig"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_limits_say_how_to_raise_them(limit, content, format):
    with (
        sbigio.conf.set_temp(limit, 100),
        pytest.raises(FormatError, match=f"conf.{limit}"),
    ):
        read(content, format)


CAPPED = """
import resource, sys, tracemalloc
import sbigio
resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))
tracemalloc.start()
for path in sys.argv[1:]:
    try:
        with sbigio.open(path, frame=0) if path.endswith("ser") else sbigio.open(path):
            print("opened", path)
    except sbigio.FormatError:
        pass
assert tracemalloc.get_traced_memory()[1] < 10**7
"""


@linux
def test_huge_claims_are_refused_before_allocating(save):
    def ser(width, height):
        return (
            EXAMPLES["ser"][:26]
            + struct.pack("<2i", width, height)
            + EXAMPLES["ser"][34:]
        )

    contents = [
        *[
            ("sbig", sbig_file(PIXELS, c, Height=n, Width=n))
            for c in (0, 1)
            for n in (16000, 10**9)
        ],
        *[("ser", ser(n, n)) for n in (16000, 2**31 - 1)],
        *[("cwf", cwf_file(PIXELS, words={17: n, 18: n})) for n in (16000, 32767)],
        ("fits", hst_primary() + null_hdu("TIME", 1.0, (10**5, 10**5))),
        ("fits", hst_primary() + raw_hdu(PIXELS, NAXIS1=10**9)),
        ("fits", hst_primary(NAXIS=10**9)),
    ]
    paths = [
        save(content, f"{i}.{suffix}") for i, (suffix, content) in enumerate(contents)
    ]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-c", CAPPED, *paths]
    result = subprocess.run(command, capture_output=True, text=True, env=environment)
    assert (result.returncode, result.stdout) == (0, ""), result.stderr


@linux
def test_no_descriptor_leaks(save):
    good = {format: save(content, format) for format, content in EXAMPLES.items()}
    bad = {
        format: save(content[:150], f"{format}.cut")
        for format, content in EXAMPLES.items()
    }
    gc.collect()
    gc.disable()  # a leak must not wait for the collector
    try:
        before = len(list(Path("/proc/self/fd").iterdir()))
        for format in EXAMPLES:
            for _ in range(100):
                CCDData.read(good[format], format=format)
                with pytest.raises(FormatError):
                    CCDData.read(bad[format], format=format)
        assert len(list(Path("/proc/self/fd").iterdir())) == before
    finally:
        gc.enable()


def test_threads(save):
    paths = {format: save(content, format) for format, content in EXAMPLES.items()}
    frames = noise((50, 40, 40))
    with (
        ThreadPoolExecutor(8) as pool,
        sbigio.ser.open(save(ser_file(frames), "shared.ser")) as video,
    ):
        reads = pool.map(
            lambda f: CCDData.read(paths[f], format=f, dtype="stored"), [*paths] * 20
        )
        shared = pool.map(video.array, [*range(50)] * 10)
        for format, ccd in zip([*paths] * 20, reads, strict=True):
            assert_pixels(ccd, format)
        np.testing.assert_array_equal(list(shared), np.tile(frames, (10, 1, 1)))


@pytest.mark.parametrize("format", EXAMPLES)
def test_results_pickle(save, format):
    path = save(EXAMPLES[format], format)
    ccd = CCDData.read(path, format=format)
    twin = pickle.loads(pickle.dumps(ccd))
    np.testing.assert_array_equal(twin.data, ccd.data)
    assert cards(twin.meta) == cards(ccd.meta)
    with sbigio.open(path) as hdulist:
        twins = pickle.loads(pickle.dumps(hdulist))
        for hdu, other in zip(hdulist, twins, strict=True):
            np.testing.assert_array_equal(other.data, hdu.data)


@pytest.mark.parametrize("format", NATIVE)
def test_native_headers_are_public_and_pickle(save, format):
    module = getattr(sbigio, format)
    header = module.read_header(save(EXAMPLES[format], format))
    assert type(header) is module.Header
    assert pickle.loads(pickle.dumps(header)) == header


def test_a_member_of_a_streamed_archive(save, tmp_path):
    with tarfile.open(tmp_path / "night.tgz", "w:gz") as archive:
        archive.add(save(EXAMPLES["sbig"], "a.st7"))
    with tarfile.open(tmp_path / "night.tgz", "r|gz") as archive:
        ccd = CCDData.read(archive.extractfile(archive.next()), format="sbig")
    assert_pixels(ccd, "sbig")
