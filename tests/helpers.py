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
from sbigio._dispatch import FORMATS

from .descriptions import DESCRIPTIONS
from .descriptions import PIXELS as PIXELS

#: A small file of each format in the table that has a description.
EXAMPLES = {
    name: DESCRIPTIONS[name].example for name in FORMATS if name in DESCRIPTIONS
}
#: Those formats that are no dialect of FITS.
NATIVE = [name for name in EXAMPLES if not FORMATS[name].is_fits]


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
    """The values of a header, without the copy of the native bytes."""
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
