"""What must hold for any bytes at all. The fuzzer and the tests both call these.

Each target returns True if it could parse its input.
"""

import io
import warnings
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

import sbigio
from sbigio import _codecs
from sbigio._base.errors import collect_warnings
from sbigio._base.source import Source
from sbigio._dispatch import FORMATS
from sbigio._hdu.nulls import parse_null
from sbigio._hdu.scan import scan
from sbigio.avhrr import _body as avhrr_body
from sbigio.avhrr._wcs import wcs_keywords
from sbigio.sbig import _body as sbig_body
from sbigio.sbig import _header as sbig_header
from sbigio.sbig import _keywords as sbig_keywords
from sbigio.ser._capture import Capture
from sbigio.ser._sidecar import read as _sidecar

from ..builders import (
    cwf_file,
    hst_primary,
    noise,
    null_hdu,
    raw_hdu,
    sbig_file,
    ser_file,
    st4_file,
    stamps,
)
from ..helpers import EXAMPLES, NATIVE, written

#: Small enough that a mutated size cannot make one run slow.
LIMITS = {
    "max_pixels": 2**15,
    "max_null_pixels": 2**14,
    "max_decompressed_bytes": 2**20,
}


def codecs(data):
    """Every implementation decodes alike, and encodes alike what it decoded."""
    if len(data) < 2:
        return False
    shape, coded = (data[0] % 3 + 1, data[1] + 1), np.frombuffer(data[2:], np.uint8)
    results = []
    for codec in _codecs.AVAILABLE:
        # Copies of the exact size, so that the sanitizer sees one byte too many.
        pixels, counts = np.zeros(shape, np.uint16), np.zeros(shape, np.int16)
        rows, used = codec.sbig_decode(coded.copy(), pixels)
        found, taken = codec.avhrr_decode(coded.copy(), counts)
        pixels[rows:], counts.reshape(-1)[found:] = np.resize(coded, shape[1]), 0
        first, second = (
            np.empty(pixels.nbytes + 2 * shape[0], "u1"),
            np.empty(counts.nbytes, "u1"),
        )
        first = first[: codec.sbig_encode(pixels, first)]
        second = second[: codec.avhrr_encode(counts, second)]
        results.append((rows, used, found, taken, first.tobytes(), second.tobytes()))
    assert len(set(results)) == 1
    return rows == len(pixels) or found == counts.size


def median(data):
    """Every implementation finds the same medians and deviations in any bits."""
    if len(data) < 16:
        return False
    dtype, images = np.dtype("BHfd"[data[0] % 4]), data[1] + 1
    pixels = (len(data) - 2) // (images * dtype.itemsize)
    if not pixels:
        return False
    values = (
        np.frombuffer(data, dtype, images * pixels, 2).reshape(images, pixels).copy()
    )
    results = []
    for codec in _codecs.AVAILABLE:
        alone, middle, mad = (np.empty(pixels) for _ in range(3))
        codec.stack_median(values, alone, None)
        codec.stack_median(values, middle, mad)
        np.testing.assert_array_equal(alone, middle)
        results.append([middle, mad])
        np.testing.assert_array_equal(results[-1], results[0])
    return True


def samples(data):
    """Every implementation reorders any samples alike, and back."""
    if len(data) < 16:
        return False
    dtype, frames, reverse = np.dtype("BH"[data[0] % 2]), data[1] % 2 + 1, data[2] > 127
    count = (len(data) - 4) // (3 * frames * dtype.itemsize)
    pixels = (
        np.frombuffer(data, dtype, 3 * frames * count, 4)
        .reshape(frames, count, 3)
        .copy()
    )
    words = np.frombuffer(data, "H", len(data) // 2).reshape(1, -1).copy()
    results = set()
    for codec in _codecs.AVAILABLE:
        planes = np.empty((frames, 3, count), dtype)
        joined, swapped = np.empty_like(pixels), np.empty_like(words)
        codec.split_colors(pixels, planes, reverse)
        codec.join_colors(planes, joined, reverse)
        codec.swap_bytes(words, swapped, int(words[0, 1]))
        assert joined.tobytes() == pixels.tobytes()
        results.add((planes.tobytes(), swapped.tobytes()))
    assert len(results) == 1
    return True


@contextmanager
def parsing(data):
    """Bad input may give warnings and a FormatError, and nothing else."""
    with (
        collect_warnings(),
        suppress(sbigio.FormatError),
        closing(Source(io.BytesIO(data))) as source,
    ):
        yield source


def sbig(data):
    with parsing(data) as source:
        header = sbig_header.parse_bytes(source.read(0, 2048))
        sbig_keywords.to_keywords(header)
        body = sbig_body.read_body(source, header, np.dtype("f4"), len(data) % 2)
        assert body.pixels.shape == (header.height, header.width)
        return True
    return False


def ser(data):
    with parsing(data) as source:
        capture = Capture(source, None, False)
        frames = capture.select(None)
        assert capture.map(frames).shape == (len(frames), *capture.header.frame_shape)
        assert len(capture.stamps(frames)) == len(frames)
        return True
    return False


def avhrr(data):
    with parsing(data) as source:
        _, header, layout = avhrr_body.read_head(source, None)
        body = avhrr_body.read_body(source, header, layout, len(data) % 2)
        assert body.counts.shape == header.shape
        wcs_keywords(header)
        return True
    return False


def st4(trailer):
    """Any trailer that is read is written back, even after a warning."""
    content, ccd = bytes(165 * 192) + trailer, None
    with parsing(content) as source:
        ccd = FORMATS["st4"].read_ccddata(source)
    if ccd is None:
        return False
    ccd.meta = fits.Header.fromstring(ccd.meta.tostring())
    assert written(ccd, "st4") == content
    return True


def round_trip(data):
    """A file is refused, or has a warning, or is written back byte for byte."""
    format, back = FORMATS.get(sbigio.identify(io.BytesIO(data))), io.BytesIO()
    if format is None or format.is_fits:
        return False
    with collect_warnings() as messages:
        try:
            format.read_ccddata(io.BytesIO(data))
            hdulist = format.read_hdulist(io.BytesIO(data))
        except sbigio.FormatError:
            return False
        hdulist.verify("exception")
        # Through the text of a FITS header, where a value could lose its meaning.
        header = hdulist[0].header = fits.Header.fromstring(
            hdulist[0].header.tostring()
        )
        if messages or 0 < header.get("SERSTAMP", 0) < header.get("SERCOUNT", 0):
            return True
        format.write(hdulist, back)
    assert (messages, back.getvalue()) == ([], data)
    return True


def nulls(data):
    """Our own FITS parser. The rest of a FITS file is astropy's to parse."""
    with parsing(data) as source:
        found = False
        for hdu in scan(source):
            if null := parse_null(hdu.text):
                assert null.array().shape == null.shape
                assert len(null.expanded_text()) % 80 == 0
                found = True
        return found
    return False


def wfc3(data):
    """The whole reader, astropy included."""
    with parsing(data) as source, warnings.catch_warnings():
        warnings.simplefilter("ignore", AstropyWarning)
        FORMATS["wfc3"].read_ccddata(source)
        return True
    return False


def sidecar(data):
    with collect_warnings():
        title, values = _sidecar._split(_sidecar._decode(data))
        program = _sidecar._recognise(Path("a.txt"), title, values, False)
        if program is None:
            return False
        settings = _sidecar._keywords(program, title, values, "a.txt")
    assert all(isinstance(value, str | int | float) for value in settings.values())
    return bool(settings)


def seeds(target):
    if target == "round_trip":
        examples = [EXAMPLES[format] for format in NATIVE]
        return [*examples, *seeds("sbig"), *seeds("ser"), *seeds("avhrr")]
    pixels, frames = noise((3, 70), sigma=60), noise((3, 4, 6))
    graphics = (pixels % 16 * (pixels % 5 == 0)).astype(np.uint8)
    extras = {
        "FITS_OBJECT": '"M1"',
        "FITS_HISTORY": '["x"]',
        "Other": "1",
        "History": "Dw",
    }
    packed = {"instrument": b"ASI=Camtemp=3.5", "telescope": b"fps=9gain=3exp=0.38"}
    imsets = [
        hst_primary()
        + raw_hdu(
            frames[0],
            CTYPE1="RA---TAN",
            CTYPE2="DEC--TAN",
            CD1_1=0.1,
            CD2_2=0.1,
            CCDCHIP=1,
        )
        + null_hdu("DQ", 4),
        hst_primary() + null_hdu("SCI", 2.5, BUNIT="COUNTS"),
    ]
    return {
        "codecs": [
            b"\2\x45" + sbig_file(pixels)[2048:],
            b"\2\x45" + cwf_file(pixels)[1024:],
        ],
        "sbig": [sbig_file(pixels, **extras), sbig_file(pixels, False, base={})],
        "ser": [
            ser_file(frames, stamps(3), **packed),
            ser_file(noise((2, 2, 2, 3), 99, 9, dtype="u1"), color=101, count=0),
        ],
        "avhrr": [
            *(
                cwf_file(pixels, graphics, layout, {42: 2})
                for layout in ("A", "B", "packed")
            ),
            *(
                cwf_file(pixels, None, layout, {3: 2})
                for layout in ("flat", "ancillary")
            ),
            cwf_file(np.ones((2, 137)), layout="cloud", words={3: 3}),
        ],
        # Trailers alone, or nearly every mutation would change only a pixel.
        "st4": [
            st4_file([]),
            st4_file([], b"\xe9 'M1' / &", b"1,5e2", b"", rest=b"\0"),
        ],
        "median": [
            bytes([kind, images - 1]) + noise((images, 67), 100).astype(code).tobytes()
            for kind, code in enumerate("BHfd")
            for images in (3, 6)
        ],
        "samples": [bytes([kind, 1, 200, 0]) + noise(300).tobytes() for kind in (0, 1)],
        "nulls": imsets,
        "wfc3": imsets,
        "sidecar": [
            b"FireCapture v2.7\nDate=080619\nDate_format=ddMMyy\nStart(UT)=174126.410\n"
            b"Shutter=2.5ms\nROI(Offset)=6x4\nSensor temperature=27 C\n",
            "[Cam]\nBinning=2\nPan=8\nStartCapture=2021-08-19T20:15:30Z\n".encode(
                "utf-16"
            ),
        ],
    }[target]


TARGETS = {
    f.__name__: f
    for f in (
        codecs,
        median,
        samples,
        sbig,
        st4,
        ser,
        avhrr,
        nulls,
        sidecar,
        wfc3,
        round_trip,
    )
}
