"""What is timed. Each maker yields a Job, or the reason why it cannot be run."""

import compileall
import importlib
import io
import os
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Callable
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

import numpy as np
from astropy.io import fits
from astropy.nddata import CCDData

import sbigio
from sbigio import _codecs

from ..builders import cwf_file, ir_raw, noise, sbig_file, ser_file, stamps

LARGE, SMALL, VIDEO = (2672, 4008), (510, 765), (480, 640)
GIGABYTE = 1628  # frames


class Job(NamedTuple):
    ours: Callable
    baseline: Callable
    #: Asserts that the two results say the same.
    agree: Callable | None = np.testing.assert_array_equal
    #: Runs, untimed, before each run.
    reset: Callable = lambda: None
    #: Measures memory where tracemalloc cannot.
    peak: Callable | None = None
    #: The most megabytes that the peak may be.
    peak_target: float | None = None


def frame_files(folder, shape, sigma, level=1000):
    ccd = CCDData.read(io.BytesIO(sbig_file([[0]])), dtype="stored")
    ccd = CCDData(noise(shape, level, sigma), unit="adu", meta=ccd.meta)
    ccd.write(folder / "a.sbig")
    sbigio.convert(folder / "a.sbig", folder / "a.fits")
    # The baseline gets an ordinary header, without the embedded native bytes.
    with fits.open(folder / "a.fits", "update") as hdulist:
        del hdulist[0].header["SBIO*"]
    return folder / "a.sbig", folder / "a.fits"


@contextmanager
def codec(name):
    before = _codecs.active
    _codecs.active = next(
        (each for each in _codecs.AVAILABLE if each.name == name), before
    )
    try:
        yield
    finally:
        _codecs.active = before


@contextmanager
def sbig_read(folder, dtype, shape=LARGE, sigma=20, level=1000, using=None):
    ours, theirs = frame_files(folder, shape, sigma, level)
    convert = (lambda data: data) if dtype else (lambda data: data.astype("f4"))
    with codec(using):
        yield Job(
            lambda: CCDData.read(ours, dtype=dtype).data,
            lambda: convert(CCDData.read(theirs).data),
        )


@contextmanager
def sbig_write(folder, dtype, shape=LARGE, sigma=20, using=None):
    ccd = CCDData.read(frame_files(folder, shape, sigma)[0], dtype=dtype)

    def write(format):
        ccd.write(stream := io.BytesIO(), format=format)
        stream.seek(0)
        return stream

    def agree(ours, theirs):
        np.testing.assert_array_equal(CCDData.read(ours).data, fits.getdata(theirs))

    with codec(using):
        yield Job(partial(write, "sbig"), partial(write, "fits"), agree)


@contextmanager
def avhrr_read(folder, side=512, using=None):
    counts = noise((side, side), 1300, 12)
    graphics = np.where(np.arange(side) > side // 3 + noise((side, 1), 9, 3), 0, 8)
    (folder / "a.cwf").write_bytes(cwf_file(counts, graphics))
    ccd = CCDData.read(folder / "a.cwf")
    del ccd.meta["SBIO*"]
    ccd.write(folder / "a.fits")

    def agree(ours, theirs):
        np.testing.assert_array_equal(ours.data, theirs.data)
        np.testing.assert_allclose(
            *(c.wcs.wcs_pix2world(9, 9, 0) for c in (ours, theirs))
        )

    with codec(using):
        yield Job(
            *(partial(CCDData.read, folder / f"a.{end}") for end in ("cwf", "fits")),
            agree,
        )


def video_frames(colors=1, dtype="<u2", size=VIDEO):
    """Four frames as a SER file stores them."""
    shape = (4, *size) if colors == 1 else (4, *size, colors)
    return noise(shape).astype(dtype)


def video_file(path, count, sparse=False, **kind):
    frames = video_frames(**kind)
    color = 100 if frames.ndim == 4 else 0  # RGB, or mono
    with path.open("wb") as file:
        file.write(ser_file(frames[:1], color=color, count=count)[:178])
        for index in (0, count // 2) if sparse else range(count):
            file.seek(178 + index * frames[0].nbytes)
            file.write(frames[index % 4].data)
        file.seek(178 + count * frames[0].nbytes)
        file.write(np.array(stamps(count), "<i8").data)
        file.flush()
        os.fsync(file.fileno())
    return path


def our_frames(path):
    with sbigio.ser.open(path) as video:
        return [frame[-1, -1] for frame in video.arrays()]


@contextmanager
def ser_iterate(folder, count=GIGABYTE):
    path = video_file(folder / "v.ser", count)

    def bare():
        frame = np.empty(VIDEO, "<u2")
        with path.open("rb", 0) as file:
            file.seek(178)
            return [file.readinto(frame) and frame[-1, -1] for _ in range(count)]

    yield Job(partial(our_frames, path), bare)


@contextmanager
def ser_open(folder, count=50 * GIGABYTE):
    def one_frame(path):
        with sbigio.ser.open(path) as video:
            return video[len(video) // 2].data.shape

    sizes = [count // 8 * 8, GIGABYTE // 160 * 8]
    paths = [video_file(folder / f"{size}.ser", size, sparse=True) for size in sizes]
    yield Job(*(partial(one_frame, path) for path in paths))


def remover(*paths):
    def remove():
        for path in paths:
            shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)

    return remove


def python(code, *arguments):
    return subprocess.check_output([sys.executable, "-c", code, *arguments])


def command(*arguments):
    """Run the installed command, as a user does."""
    program = shutil.which("sbigio", path=sysconfig.get_path("scripts"))
    return subprocess.check_output([program, *arguments])


RESIDENT = """
print(*[line.split()[1] for line in open("/proc/self/status") if "VmHWM" in line])
"""


def resident(code, *arguments):
    """Return the most megabytes of a whole process, Python and astropy included."""
    if sys.platform != "linux":
        return None
    return int(python(f"import sys, sbigio; {code}{RESIDENT}", *arguments)) * 1024 / 1e6


@contextmanager
def ser_convert(folder, count=GIGABYTE, back=False, using=None, **kind):
    source, target = video_file(folder / "v.ser", count, **kind), folder / "v.fits"
    if back:
        sbigio.convert(source, target)
        source.unlink()
        source, target = target, source

    def agree(*_):
        with sbigio.open(target) as hdulist:
            last = hdulist[0].data[-1] if back else hdulist[0].section[count - 1]
            stored = last if last.ndim == 2 else np.moveaxis(last, 0, -1)
            np.testing.assert_array_equal(stored, video_frames(**kind)[(count - 1) % 4])

    def peak():
        code = "sbigio.convert(*sys.argv[1:], overwrite=True)"
        # A new process has the fastest codec, whichever is being timed.
        return None if using else resident(code, source, target)

    with codec(using):
        yield Job(
            partial(sbigio.convert, source, target),
            partial(shutil.copyfile, source, folder / "copy"),
            agree,
            remover(target, folder / "copy"),
            peak,
            peak_target=150,
        )


@contextmanager
def ir_read(folder, names, baseline, side=1024):
    (path := folder / "raw.fits").write_bytes(ir_raw(noise((16, side, side))))
    sbigio.convert(path, path.with_name("a.fits"), format="wfc3")  # BITPIX for stpyfits

    def touch(reader):
        with reader.open(str(path.with_name("a.fits"))) as hdulist:
            return [hdulist[name, n].data.max() for n in range(1, 17) for name in names]

    yield Job(partial(touch, sbigio), partial(touch, importlib.import_module(baseline)))


def night(folder, count, shape):
    sbig, fits_file = frame_files(folder, shape, 20)
    for source in (sbig, fits_file):
        (folder / source.suffix[1:]).mkdir()
        for number in range(count):
            shutil.copyfile(
                source, folder / source.suffix[1:] / f"{number}{source.suffix}"
            )
    return folder / "sbig", folder / "fits"


@contextmanager
def summary(folder, count=300):
    import ccdproc

    ours, theirs = night(folder, count, SMALL)
    yield Job(
        lambda: sbigio.ImageFileCollection(ours).values("exptime"),
        lambda: ccdproc.ImageFileCollection(theirs).values("exptime"),
    )


@contextmanager
def importing(folder):
    compileall.compile_dir(sbigio.__path__[0], quiet=1)  # as installing does
    codes = "import sbigio", "import astropy.nddata, astropy.table"
    yield Job(*(partial(python, code) for code in codes), peak=lambda: None)


@contextmanager
def two_jobs(folder):
    source, target = night(folder, 600, SMALL)[0], folder / "out"

    def convert(jobs):
        remover(target)()
        return command("convert", source, "-o", target, "--jobs", jobs)

    yield Job(
        partial(convert, "2"),
        partial(convert, "1"),
        reset=remover(target),
        peak=lambda: None,
    )


@contextmanager
def against_fpack(folder, verify=False):
    if not shutil.which("fpack"):
        yield "fpack is not installed"
        return
    compileall.compile_dir(sbigio.__path__[0], quiet=1)
    source, target = folder / "in", folder / "out"
    source.mkdir()
    frame = fits.PrimaryHDU(noise((1020, 1530), 1000, 20))
    paths = [source / f"{number}.fits" for number in range(120)]
    for path in paths:
        frame.writeto(path)
    packed = [path.with_suffix(".fits.fz") for path in paths]
    flags = ["--verify"] if verify else []
    arguments = ["convert", *paths, "-o", target, "--format", "fz", *flags]
    in_python = f"sbigio.convert_all(sys.argv[2:], sys.argv[1], format='fz', {verify=})"

    def agree(*_):
        for path in packed[::17]:
            ours = fits.getdata(target / path.name)
            np.testing.assert_array_equal(ours, fits.getdata(path))

    yield Job(
        partial(command, *arguments),
        partial(subprocess.check_output, ["fpack", *paths]),
        agree,
        remover(target, *packed),
        partial(resident, in_python, target, *paths),
    )


@contextmanager
def against_serfilesreader(folder):
    try:
        from serfilesreader import Serfile
    except ImportError:
        yield "pip install serfilesreader opencv-python-headless"
        return
    path = video_file(folder / "v.ser", GIGABYTE)

    def theirs():
        video = Serfile(str(path))
        return [video.readFrameAtPos(index)[-1, -1] for index in range(GIGABYTE)]

    yield Job(partial(our_frames, path), theirs)


SUM = (
    "import sys, sbigio; sbigio.ser.open(sys.argv[1]).combine('sum').write(sys.argv[2])"
)


@contextmanager
def against_siril(folder):
    if not shutil.which("siril-cli"):
        yield "Siril is not installed"
        return
    path = video_file(folder / "v.ser", GIGABYTE)
    ours, theirs = folder / "ours.fits", folder / "sum.fit"
    (folder / "job.ssf").write_text("requires 1.0.0\nset16bits\nstack v sum -out=sum\n")
    siril = ["siril-cli", "-d", folder, "-s", folder / "job.ssf"]

    def agree(*_):
        # Siril scales its sum to 16 bits, and has the bottom row first.
        total = fits.getdata(ours)[::-1]
        np.testing.assert_allclose(
            fits.getdata(theirs), total * 65535 / total.max(), atol=1
        )

    yield Job(
        partial(python, SUM, path, ours),
        partial(subprocess.run, siril, check=True, capture_output=True, timeout=60),
        agree,
        remover(ours, theirs),
        lambda: None,
    )


@contextmanager
def against_sbigtopgm(folder):
    if not shutil.which("sbigtopgm"):
        yield "netpbm is not installed"
        return
    path = frame_files(folder, LARGE, 20)[0]
    theirs = partial(
        subprocess.run,
        ["sbigtopgm", path],
        check=True,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    yield Job(
        partial(CCDData.read, path, dtype="stored"), theirs, agree=None
    )  # it is wrong


def sbig_jobs(label, target=None, **options):
    return {
        f"SBIG {action}, {kind}, {label}": (
            partial(make, dtype=dtype, **options),
            target,
        )
        for action, make in [("read", sbig_read), ("write", sbig_write)]
        for kind, dtype in [("stored", "stored"), ("float32", None)]
    }


def conversion_jobs(label, count, target=1.5, **kind):
    make = partial(ser_convert, count=count, **kind)
    return {
        f"SER to FITS 1 GB, {label}": (make, target),
        f"FITS to SER 1 GB, {label}": (partial(make, back=True), target),
    }


EVERY = partial(
    ir_read, names=["SCI", "ERR", "DQ", "SAMP", "TIME"], baseline="stsci.tools.stpyfits"
)
SCI = partial(ir_read, names=["SCI"], baseline="astropy.io.fits")

#: Name: (maker, target for our time over the baseline's).
JOBS = {
    **sbig_jobs("sigma 20", 0.6),
    **sbig_jobs("sigma 60", 1.2, sigma=60),
    "AVHRR read": (avhrr_read, 0.7),
    "SER iterate 1 GB": (ser_iterate, 1.1),
    "SER open 50 GB": (ser_open, 1.5),
    "SER to FITS 1 GB": (ser_convert, 1.5),
    "IR raw, every array": (EVERY, 0.5),
    "IR raw, SCI only": (SCI, 1.4),
    "Summary of 300 files": (summary, 1.0),
    "Import": (importing, 1.2),
    "FITS to SER 1 GB": (partial(ser_convert, back=True), 1.5),
    **conversion_jobs("8-bit", 2 * GIGABYTE, dtype="u1"),
    **conversion_jobs("colour", GIGABYTE // 3, colors=3),
    **conversion_jobs("8-bit colour", 2 * GIGABYTE // 3, colors=3, dtype="u1"),
    **conversion_jobs("HD colour", 80, colors=3, size=(1080, 1920)),
    **conversion_jobs("mono, numpy", GIGABYTE, None, using="numpy"),
    **conversion_jobs("colour, numpy", GIGABYTE // 3, None, colors=3, using="numpy"),
    **sbig_jobs("765 x 510", shape=SMALL),
    **sbig_jobs("portable C", using="c-portable"),
    **sbig_jobs("numpy codec", using="numpy"),
    "SBIG read, stored, numpy codec": (
        partial(sbig_read, dtype="stored", using="numpy"),
        4,
    ),
    "SBIG read, sigma 60, numpy codec": (
        partial(sbig_read, dtype="stored", sigma=60, using="numpy"),
        None,
    ),
    "SBIG read, flat field, numpy codec": (
        partial(sbig_read, dtype="stored", sigma=60, level=32900, using="numpy"),
        None,
    ),
    "AVHRR read, numpy codec": (partial(avhrr_read, using="numpy"), None),
    "Two jobs against one": (two_jobs, None),
    "Against serfilesreader": (against_serfilesreader, None),
    "Against fpack": (against_fpack, 1.0),
    "Against fpack, verified": (partial(against_fpack, verify=True), 1.6),
    "Against Siril": (against_siril, None),
    "Against sbigtopgm": (against_sbigtopgm, None),
    **sbig_jobs("tenfold", shape=(8450, 12674)),
    "AVHRR read, tenfold": (partial(avhrr_read, side=1619), None),
    "SER iterate, tenfold": (partial(ser_iterate, count=10 * GIGABYTE), None),
    "SER open, tenfold": (partial(ser_open, count=500 * GIGABYTE), None),
    "SER to FITS, tenfold": (partial(ser_convert, count=10 * GIGABYTE), None),
    "IR raw, every array, tenfold": (partial(EVERY, side=3238), None),
    "IR raw, SCI only, tenfold": (partial(SCI, side=3238), None),
    "Summary, tenfold": (partial(summary, count=3000), None),
}
