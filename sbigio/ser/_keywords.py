"""From a SER header and its capture settings to SBFITSEXT keywords, and back."""

import json
import re
from collections.abc import Iterable
from typing import Any

from astropy.io import fits

from sbigio._base.errors import FormatError, check_choice, in_python, warn
from sbigio._base.text import fit_text, to_number
from sbigio._header.axes import has_colors
from sbigio._header.cards import Card, Keywords, keywords_of
from sbigio._header.standard import build_header
from sbigio._image.follow import shift_pattern
from sbigio._image.state import State
from sbigio._image.writing import Image, edits_to_store
from sbigio.ser import _times
from sbigio.ser._byteorder import ByteOrder
from sbigio.ser._header import (
    BAYER,
    BLANK,
    COLOR_IDS,
    TEXT_SIZE,
    Color,
    Header,
    parse,
    patch,
)

#: Keyword: the text field that holds it.
_TEXTS = {"OBSERVER": "observer", "INSTRUME": "instrument", "TELESCOP": "telescope"}
#: The keywords that ``color=`` stands in for.
OF_COLOR = ("BAYERPAT", "CTYPE3")
#: The standard keywords that SER has a field for.
_STORED_KEYWORDS = {*_TEXTS, "DATE-OBS"}
#: Frames that are 3 or 4 wide, and more than this many times as high, are refused.
_MAX_SLENDERNESS = 4
# Without an exponent, because the "e" of "exp=" can follow a number at once.
_NUMBER = r"([-+]?\d+(?:[.,]\d+)?)"
#: Programs fill the text fields with these when the user has not.
_PLACEHOLDER = r"(?i)(unknown ?)?(observer|instrument|telescope)?"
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
    packed = _packed_settings(header)
    # A sidecar has more digits, but the names in the video are its own.
    keywords = (
        packed | sidecar | {key: packed[key] for key in _TEXTS if packed.get(key)}
    )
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


def _packed_settings(header: Header) -> Keywords:
    """Return what the text fields say, unpacking FireCapture's settings from them."""
    found: Keywords = {}
    for keyword, field in _TEXTS.items():
        text = getattr(header, field)
        if not re.fullmatch(_PLACEHOLDER, text):
            found[keyword] = text
        # There are no separators, so that even a camera's name touches "temp=".
        values = re.findall(rf"(fps|gain|exp|temp|offset)={_NUMBER}", text, re.ASCII)
        numbers = {name: to_number(value) or 0.0 for name, value in values}
        camera = re.match(r"(?:ASI|QHY|TIS)=(.*?)(?:temp=.*)?$", text)
        if camera:
            found[keyword] = camera[1].strip()
        elif numbers and keyword == "INSTRUME":
            found[keyword] = text.partition("temp=")[0].strip()
        elif numbers:
            del found[keyword]
        if "exp" in numbers:
            found["EXPTIME"] = round(numbers["exp"] / 1000, 12)
        names = {"gain": "GAIN", "temp": "CCD-TEMP", "offset": "OFFSET"}
        found |= {names[name]: numbers[name] for name in names if name in numbers}
    return found


def bayer_pattern(keywords: Keywords) -> str:
    """Return the pattern at the first pixel, which an odd offset changes."""
    pattern = str(keywords.get("BAYERPAT") or "").strip().upper()
    x, y = (int(to_number(keywords.get(f"{axis}BAYROFF")) or 0) for axis in "XY")
    return shift_pattern(pattern, y, x) if len(pattern) == 4 else pattern


def check_colors_not_last(image: Image, *, has_times: bool) -> None:
    """Refuse a picture with its colours last, as most imaging libraries have them.

    One that is so small that it may as well be a video gives a warning.
    """
    shape = image.data.shape
    if len(shape) != 3 or shape[2] not in (3, 4):
        return
    is_from_video = "SERCOLOR" in image.keywords and image.old_shape is None
    if is_from_video or has_colors(image.keywords, shape):
        return
    frames = f"{shape[0]} frames {shape[2]} pixels wide"
    planes_first = "put the planes first with np.moveaxis(data[..., :3], -1, 0)"
    advice = in_python(f"{planes_first} and pass color='RGB', or else color='MONO'")
    if shape[1] > _MAX_SLENDERNESS * shape[2]:
        raise FormatError(
            f"an array of shape {shape} looks like one colour picture, but would "
            f"become {frames}; {advice}"
        )
    if not has_times and _may_be_small_picture(image):
        warn(
            f"an array of shape {shape} becomes {frames}; if it is one colour "
            f"picture, {advice}"
        )


def _may_be_small_picture(image: Image) -> bool:
    """Say whether nothing shows that an array of a few columns is a video."""
    rows, _, colors = image.data.shape
    if colors != 3 or bayer_pattern(image.keywords):
        return False
    if _times.FRAMES in image.extensions:
        return False
    # Pictures as small as icons come as bytes or floats, and cameras give 16 bits.
    pixel_type = image.data[:1, :1, :1].dtype
    is_16_bit = pixel_type.kind in "iu" and pixel_type.itemsize == 2
    return rows > _MAX_SLENDERNESS * colors or not is_16_bit


def choose_color(
    keywords: Keywords,
    shape: tuple[int, ...],
    color: Color | None,
    *,
    is_frame: bool = False,
) -> str:
    """Return how to store colour. Three planes are colour only if something says so.

    That an array ``is_frame`` does, unless its header is that of a mono video.
    """
    check_choice("color", color, None, *COLOR_IDS)
    if color is not None:
        return color
    stated = keywords.get("SERCOLOR")
    pattern = bayer_pattern(keywords)
    assume = stated in ("RGB", "BGR") or len(shape) == 4 or (is_frame and not stated)
    if has_colors(keywords, shape, assume=assume):
        return "BGR" if stated == "BGR" else "RGB"
    if not pattern:
        return "MONO"
    if pattern in BAYER.values():
        return pattern
    warn(f"SER has no colour pattern {pattern!r}, so the frames are marked as mono")
    return "MONO"


def choose_depth(keywords: Keywords, depth: int | None, *, one_byte: bool) -> int:
    """Return the depth to declare: that of the source, if it suits the samples."""
    check_choice("depth", depth, None, *range(1, 17))
    if depth is not None:
        return depth
    suitable = range(1, 9) if one_byte else range(9, 17)
    stated = keywords.get("SERDEPTH")
    return next((bits for bits in suitable if bits == stated), suitable[-1])


def from_keywords(
    keywords: Keywords,
    native: dict[str, bytes],
    frame_shape: tuple[int, ...],
    color: str,
    depth: int,
    *,
    spec_flag: bool | None,
) -> tuple[bytes, ByteOrder]:
    """Return a header, but for its count and dates, and the pixels' byte order."""
    planar = color in ("RGB", "BGR")
    plane_axes = (3,) if planar else ()
    if frame_shape[:-2] != plane_axes or len(frame_shape) < 2 or 0 in frame_shape:
        expected = "(3, rows, columns)" if planar else "(rows, columns)"
        raise FormatError(
            f"a {color} frame has the shape {expected}, not {frame_shape}; for colour, "
            + in_python("put the planes first and pass color='RGB'")
        )
    as_read = _with_cropped_origin(_as_read(native), keywords) if native else None
    changed = edits_to_store("SER", keywords, as_read, _STORED_KEYWORDS)
    fields: dict[str, Any] = {
        field: fit_text(str(changed[keyword] or ""), TEXT_SIZE, keyword)
        for keyword, field in _TEXTS.items()
        if keyword in changed
    }
    order: ByteOrder = "little"
    if spec_flag is not None:
        fields["little_endian"] = int(spec_flag)
    elif native and keywords.get("SERORDER") == "big":
        order = "big"
    color_id = COLOR_IDS[color]
    height, width = frame_shape[-2:]
    fields |= {"color_id": color_id, "width": width, "height": height, "depth": depth}
    return patch(native.get("head", BLANK), **fields), order


def _with_cropped_origin(as_read: Keywords, keywords: Keywords) -> Keywords:
    """Move the subframe's origin as a crop has, so that it passes for no edit."""
    state = State.in_header(keywords)
    return as_read | {
        keyword: keywords.get(keyword)
        for keyword in ("XORGSUBF", "YORGSUBF")
        if as_read.get(keyword) is not None
        if state.shape and not state.was_edited(keywords, keyword)
    }


def _as_read(native: dict[str, bytes]) -> Keywords:
    """Return the keywords that the reader gave for this video."""
    header = parse(native["head"])
    try:
        keywords = to_keywords(header, dict(json.loads(native.get("side", b"{}"))))
        return keywords_of(fits_header(header, None, keywords))
    except (RecursionError, TypeError, ValueError):  # the card is damaged
        return {}
