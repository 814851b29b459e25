"""The jobs that combine stacks, and those on videos of very many frames."""

import importlib.util
import io
import shutil
import subprocess
from contextlib import contextmanager
from functools import partial

import numpy as np
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.stats import mad_std

import sbigio

from ..builders import noise, sbig_file, ser_file, stamps
from .jobs import VIDEO, Job, codec, remover, resident

DARK = (1020, 1530)
MEDIAN = {"method": "median"}
#: The recipe of the Astropy CCD guide.
GUIDE = {
    "method": "average",
    "sigma_clip": True,
    "sigma_clip_low_thresh": 5,
    "sigma_clip_high_thresh": 5,
    "sigma_clip_func": np.ma.median,
    "sigma_clip_dev_func": mad_std,
}


def dark_frames(count, shape):
    """Noise, with hot pixels that stay and cosmic rays that do not."""
    rng = np.random.default_rng(0)
    level = 1000 + rng.exponential(3000, shape) * (rng.random(shape) < 1e-3)
    for _ in range(count):
        frame = level + 20 * rng.standard_normal(shape, np.float32)
        frame.flat[rng.integers(0, frame.size, 50)] += 20000
        yield frame.clip(0, 65535).astype(np.uint16)


def dark_files(folder, count, suffix=".sbig"):
    meta = CCDData.read(io.BytesIO(sbig_file([[0]]))).meta
    del meta["SBIO*"], meta["NAXIS?"]
    paths = [folder / f"dark_{number + 1:05}{suffix}" for number in range(count)]
    for path, frame in zip(paths, dark_frames(count, DARK), strict=True):
        CCDData(frame, unit="adu", meta=meta).write(path)
    return paths


def dark_video(folder, count=1500):
    with (folder / "v.ser").open("wb") as file:
        file.write(ser_file(np.zeros((1, *VIDEO), np.uint16), count=count)[:178])
        for frame in dark_frames(count, VIDEO):
            file.write(frame.astype("<u2").data)
        file.write(np.array(stamps(count), "<i8").data)
    return folder / "v.ser"


def same_pixels(ours, theirs):
    np.testing.assert_allclose(ours.data, theirs.data, 1e-12)


@contextmanager
def against_ccdproc(folder, options, count=20, using=None):
    if not importlib.util.find_spec("bottleneck"):
        yield "pip install bottleneck, which makes ccdproc several times faster"
        return
    import ccdproc

    paths = dark_files(folder, count)
    with codec(using):
        yield Job(
            partial(sbigio.combine, paths, **options),
            partial(ccdproc.combine, paths, **options),
            same_pixels,
        )


def against_siril_median(folder, sequence, ours):
    """Time our call against the whole run of Siril, which has no other interface."""
    if not shutil.which("siril-cli"):
        return "Siril is not installed"
    script, made = folder / "job.ssf", [folder / "ours.fits", folder / "theirs.fit"]
    stack = f"stack {sequence} median -nonorm -out=theirs"
    script.write_text(f"requires 1.0.0\nset32bits\n{stack}\n")
    siril = ["siril-cli", "-d", folder, "-s", script]

    def agree(master, _):
        # Siril scales to 1, and has the bottom row of a video first.
        theirs = fits.getdata(made[1]) * 65535
        theirs = theirs[::-1] if sequence == "v" else theirs
        np.testing.assert_allclose(master.data, theirs, atol=0.51)

    return Job(
        partial(sbigio.combine, ours, "median", dtype="f4", output_file=made[0]),
        partial(subprocess.run, siril, check=True, capture_output=True, timeout=300),
        agree,
        remover(*made),
    )


@contextmanager
def files_against_siril(folder):
    dark_files(folder, 20, ".fit")  # Siril does not read SBIG files
    (folder / "sbig").mkdir()
    yield against_siril_median(folder, "dark_", dark_files(folder / "sbig", 20))


@contextmanager
def video_against_siril(folder):
    yield against_siril_median(folder, "v", dark_video(folder))


@contextmanager
def video_against_numpy(folder, using=None):
    path = dark_video(folder)

    def ours():
        with sbigio.ser.open(path) as video:
            return video.combine("median").data

    def theirs():
        return np.median(np.memmap(path, "<u2", "r", 178, (1500, *VIDEO)), axis=0)

    with codec(using):
        yield Job(ours, theirs)


@contextmanager
def cube_against_numpy(folder):
    path = folder / "v.fits"
    sbigio.convert(dark_video(folder), path)
    code = "sbigio.combine(sys.argv[1], 'median', mem_limit=128e6)"
    yield Job(
        lambda: sbigio.combine(path, "median", mem_limit=128e6).data,
        lambda: np.median(fits.getdata(path), axis=0),
        peak=partial(resident, code, path),
    )


@contextmanager
def many_files(folder, count=200):
    """The baseline is the same call, with all the memory that it can use."""
    dark_files(folder, count)
    code = "sbigio.combine(sys.argv[1], 'median', mem_limit=128e6)"
    yield Job(
        partial(sbigio.combine, folder, "median", mem_limit=128e6),
        partial(sbigio.combine, folder, "median"),
        same_pixels,
        peak=partial(resident, code, folder),
        peak_target=300,
    )


@contextmanager
def small_frames(folder, count=2000):
    frames = noise((count, 64, 64))
    (folder / "v.ser").write_bytes(ser_file(frames, stamps(count)))
    with sbigio.ser.open(folder / "v.ser") as video:
        header, floats = video[0].meta, frames.astype(np.float32)

        def theirs():
            ccds = (CCDData(data, meta=header.copy(), unit="adu") for data in floats)
            return [ccd.data[0, 0] for ccd in ccds]

        yield Job(lambda: [ccd.data[0, 0] for ccd in video], theirs)


@contextmanager
def many_frames(folder, count=2_000_000):
    """The baseline reads the file whole."""
    path = folder / "v.ser"
    path.write_bytes(ser_file(np.zeros((count, 8, 8), np.uint8), stamps(count)))

    def ours():
        with sbigio.open(path) as hdulist:
            return len(hdulist["FRAMES"].data)

    yield Job(
        ours,
        lambda: (len(path.read_bytes()) - 178) // (64 + 8),
        peak=partial(resident, "sbigio.open(sys.argv[1])", path),
        peak_target=439,
    )


#: Name: (maker, target for our time over the baseline's).
JOBS = {
    "Combine 20, median": (partial(against_ccdproc, options=MEDIAN), 0.1),
    "Combine 20, clipped average": (partial(against_ccdproc, options=GUIDE), 0.2),
    "Combine 20, median, against Siril": (files_against_siril, 1.0),
    "Combine 200 in 128 MB": (many_files, None),
    "Combine video, against Siril": (video_against_siril, 0.2),
    "Combine video, against np.median": (video_against_numpy, 0.2),
    "Combine FITS cube in 128 MB": (cube_against_numpy, None),
    "Combine 20, median, numpy codec": (
        partial(against_ccdproc, options=MEDIAN, using="numpy"),
        None,
    ),
    "Combine video, numpy codec": (partial(video_against_numpy, using="numpy"), None),
    "SER frames of 64 x 64 as CCDData": (small_frames, 0.6),
    "SER open two million frames": (many_frames, None),
}
