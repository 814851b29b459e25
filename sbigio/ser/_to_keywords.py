"""From a SER header and its capture settings to SBFITSEXT keywords."""

from collections.abc import Iterable

from astropy.io import fits

from sbigio._header.cards import Card, Keywords
from sbigio._header.standard import build_header
from sbigio.ser._header import BAYER, Header
from sbigio.ser._packed_settings import TEXTS, packed_settings

_COMMENTS = {
    "CALSTAT": "Applied during capture: D for dark, F for flat",
    "CTYPE3": "The third axis is red, green, blue",
    "DATAMAX": "Largest value at the declared depth",
    "DATE-AVG": "UTC at the middle of the exposure",
    "DATE-END": "UTC at the end of the exposure",
    "DATE-OBS": "UTC; start, middle or end is not recorded",
    "GAIN": "Gain setting, in the camera's own units",
    "NCOMBINE": "Number of frames combined",
    "OFFSET": "Offset setting, in the camera's own units",
    "SERCOLOR": "How the file stores colour",
    "SERCOUNT": "Frames in the file",
    "SERDEPTH": "Declared bits per sample",
    "SEREXPOS": "[s] Exposure with which SERMARK was applied",
    "SERFRAME": "First frame of this image, from 0",
    "SERMARK": "Moment of the exposure that a stamp marks",
    "SERORDER": "Byte order in which the pixels were read",
    "SERSHIFT": "[s] Subtracted from stamps in local time",
    "SERSTAMP": "Stamps in the file's trailer",
    "SERSTART": "Start of the capture",
    "SERTIMES": "Source of the times, if not the trailer",
}


def to_keywords(header: Header, sidecar: Keywords) -> Keywords:
    """Return what all frames of a video have in common."""
    packed = packed_settings(header)
    # A sidecar has more digits, but the names in the video are its own.
    keywords = packed | sidecar | {key: packed[key] for key in TEXTS if packed.get(key)}
    keywords.pop("DATE-OBS", None)
    # Up to 8 bits are stored at the top of their byte; more, at the bottom of two.
    largest = 2**header.depth - 1
    if header.depth < 8:
        largest <<= 8 - header.depth
    return keywords | {
        "DATAMAX": largest,
        "BAYERPAT": BAYER.get(header.color_id),
        "CTYPE3": "RGB" if header.planes == 3 else None,
        "SERCOLOR": header.color,
        "SERDEPTH": header.depth,
    }


def fits_header(
    header: Header, frames: int | None, keywords: Keywords, native: Iterable[Card] = ()
) -> fits.Header:
    """Return the FITS header of a cube of ``frames``, or if None, of one frame."""
    shape = header.frame_shape if frames is None else (frames, *header.frame_shape)
    comments = _COMMENTS
    if "SERMARK" in keywords:
        comments = comments | {"DATE-OBS": "UTC at the start of the exposure"}
    return build_header(shape, header.dtype, keywords, comments, native)
