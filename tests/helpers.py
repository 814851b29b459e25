"""What many tests do with sbigio, or with other programs."""

import hashlib
import io
import shutil
import subprocess
import warnings
from contextlib import contextmanager

import numpy as np
from astropy.io import fits
from astropy.nddata import CCDData

import sbigio

from .builders import cwf_file, ir_raw, noise, sbig_file, ser_file, stamps

PIXELS = noise((6, 70))
#: A small file of each format, whose first image is PIXELS in stored values.
EXAMPLES = {
    "sbig": sbig_file(PIXELS),
    "ser": ser_file(PIXELS[None], stamps(1)),
    "avhrr": cwf_file(PIXELS),
    "wfc3": ir_raw([PIXELS]),
}
NATIVE = ["sbig", "ser", "avhrr"]


def read(content, format, **options):
    return CCDData.read(io.BytesIO(content), format=format, **options)


def written(data, format, **options):
    stream = io.BytesIO()
    sbigio.write(data, stream, format=format, **options)
    return stream.getvalue()


def converted(content, format, **options):
    stream = io.BytesIO()
    sbigio.convert(io.BytesIO(content), stream, format=format, **options)
    return stream.getvalue()


def through_fits(content, format, **options):
    return converted(converted(content, "fits", **options), format)


def cards(header):
    """The values of a header, without the bytes that ride along."""
    return [(key, value) for key, value in header.items() if key[:4] != "SBIO"]


def sha256(array):
    little = np.ascontiguousarray(array, array.dtype.newbyteorder("<"))
    return hashlib.sha256(little.tobytes()).hexdigest()


@contextmanager
def warnings_allowed():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", sbigio.FormatWarning)
        yield caught


def assert_valid_fits(path):
    """Verify with astropy, and with fitsverify too where it is installed."""
    with fits.open(path) as hdulist:
        hdulist.verify("exception")
    if shutil.which("fitsverify"):
        report = subprocess.run(["fitsverify", path], capture_output=True, text=True)
        assert " and 0 error(s)" in report.stdout, report.stderr
