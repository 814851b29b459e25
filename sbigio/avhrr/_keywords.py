"""From a CoastWatch header to SBFITSEXT keywords, and back."""

import struct
from collections.abc import Iterable
from datetime import datetime
from typing import Any

import numpy as np
from astropy import units as u
from astropy.io import fits

from sbigio._base.errors import (
    FormatError,
    check_choice,
    collect_warnings,
    in_python,
    warn,
)
from sbigio._codecs import AVHRR_MAX_COUNT
from sbigio._header.cards import Card, Keywords, edits
from sbigio._header.standard import build_header
from sbigio._image.reading import parse_unit
from sbigio._image.state import state_cards
from sbigio._image.writing import Image, warn_lost_edits
from sbigio.avhrr._body import (
    FLAT,
    LAYOUTS,
    PACKED,
    TYPE_A,
    TYPE_B,
    Compression,
    Layout,
)
from sbigio.avhrr._calibration import scale_of
from sbigio.avhrr._counts import holds_counts
from sbigio.avhrr._header import (
    COLUMNS,
    COMPRESSION,
    END,
    KNOWN_SIZE,
    ROWS,
    SATELLITES,
    SIZE,
    SSTMAP_COMPRESSION,
    SSTMAP_SHAPE,
    START,
    VARIABLES,
    WORDS,
    Header,
    Product,
    time_of,
    time_words,
)
from sbigio.avhrr._slicing import OF_WHOLE, PLACE, SHIFTS, has_moved, same_pixels
from sbigio.avhrr._wcs import gives_wcs, grid_words

_COMMENTS = {word.keyword: word.comment for word in WORDS.values()} | {
    "CWCOUNTS": "Pixels are the stored counts, unshifted",
    "CWGRAPH": "The file has graphics",
    "CWLAYOUT": "How the file stores its pixels",
    "CWPROD": "Program that made the file",
    "CWSAT": "Letters that stand for the satellite",
    "DATAMAX": "Top of the scale",
    "DATE-END": "End of the pass, UTC",
    "DATE-OBS": "Start of the pass, UTC",
    "INSTRUME": "Radiometer",
    "OBJECT": "Channel or product",
    "TELESCOP": "Satellite",
}

#: Stands for a satellite that the image does not name. It is none of NOAA's codes.
_NO_SATELLITE = "NX"
#: The standard keywords that the header has words for.
_STORED = ("TELESCOP", "DATE-OBS")
#: For words that have no code for "unknown", and in which NOAA's library refuses 0.
_PLACEHOLDERS = {"data_set": "hrpt", "orbit_direction": "both"}
#: The words that count a file's images, for a file that has none.
_NO_IMAGES = dict.fromkeys(
    [
        "channel_images",
        "channel_pixel_size",
        "ancillary_images",
        "ancillary_pixel_size",
    ],
    0,
)
#: The cards that say what kind of data a file holds, which ``variable`` overrules.
_KIND_KEYWORDS = {
    WORDS[name].keyword for name in ("data_id", "calibration", *_NO_IMAGES)
}


def to_keywords(header: Header) -> Keywords:
    """Return what a header's words record."""
    return {
        "OBJECT": header.variable if isinstance(header.variable, str) else None,
        "TELESCOP": header.satellite,
        "INSTRUME": "AVHRR",
        "DATE-OBS": _iso_time(header.start),
        "DATE-END": _iso_time(header.end),
        "CWPROD": header.product,
        "CWSAT": header.satellite_code,
    } | {word.keyword: getattr(header, name) for name, word in WORDS.items()}


def _iso_time(time: datetime | None) -> str | None:
    return None if time is None else time.isoformat(timespec="milliseconds")


def fits_header(
    header: Header,
    layout: Layout,
    calibrate: bool,
    extra_keywords: Keywords,
    native: Iterable[Card],
) -> fits.Header:
    """Return the FITS header of the physical values, or of the counts."""
    scale = scale_of(header, layout)
    dtype = layout.dtype
    keywords = to_keywords(header) | {
        "CWLAYOUT": layout.name,
        "CWCOUNTS": not calibrate,
    }
    if scale is None:
        keywords["BUNIT"] = "1"
    elif calibrate:
        keywords |= {"BUNIT": scale.unit, "DATAMAX": scale.largest}
        dtype = np.dtype(np.float32)
    if layout.planes and "DATAMAX" not in keywords:
        keywords["DATAMAX"] = AVHRR_MAX_COUNT
    keywords |= extra_keywords
    native = [*native, *state_cards(header.shape, keywords)]
    return build_header(header.shape, dtype, keywords, _COMMENTS, native)


def with_words(header: Header, **values: Any) -> Header:
    """Return a header with some named words changed."""
    return _with_words_at(
        header, {WORDS[k].place: WORDS[k].encode(v) for k, v in values.items()}
    )


def _with_words_at(header: Header, changes: dict[int, int]) -> Header:
    return header._replace(
        words=tuple(changes.get(i, w) for i, w in enumerate(header.words))
    )


def from_keywords(
    image: Image,
    old: Header | None,
    product: Product,
    variable: str | None,
    compression: Compression | None,
) -> tuple[Header, Layout]:
    """Return the header and the layout for an image: the old ones, unless edited."""
    rows, columns = shape = image.data.shape
    size = f"the image has {rows} x {columns} pixels"
    if product == "sstmap" and shape != SSTMAP_SHAPE:
        raise FormatError(f"{size}, but sstmap is always 512 x 512")
    if max(shape) >= 2**15:
        raise FormatError(f"{size}, but imgmap has at most 32767 each way")
    header = old or Header((0,) * (SIZE // 2), product)
    if product == "imgmap":
        header = _with_words_at(header, {ROWS: rows, COLUMNS: columns})
        header = _store_keywords(header, image.keywords, variable, is_new=old is None)
        if old and not same_pixels(old, image):
            header = _forget_removed(header, image.keywords)
        header = _store_wcs(header, image, old)
    elif image.has_wcs:
        warn("sstmap cannot hold the WCS; write FITS to keep it")
    layout = _choose_layout(header, image.keywords.get("CWLAYOUT"), compression)
    # Files that are never compressed keep their flag, which scales their angles.
    same_kind = old is not None and old.data_id == header.data_id
    keeps_flag = same_kind and header.data_id in ("ancillary", "cloud")
    if not keeps_flag:
        place = COMPRESSION if product == "imgmap" else SSTMAP_COMPRESSION
        header = _with_words_at(header, {place: layout.flag})
    return header, layout


def _store_keywords(
    header: Header, keywords: Keywords, variable: str | None, *, is_new: bool
) -> Header:
    """Put what the keywords say, or what has been changed in them, into the words."""
    check_choice("variable", variable, None, *VARIABLES.values())
    changed = keywords if is_new else edits(keywords, to_keywords(header))
    # Reading FITS as CCDData moves DATE-END into the WCS, so removal is no edit.
    changed = {key: value for key, value in changed.items() if value not in (None, "")}
    if changed.get("OBJECT") in VARIABLES.values():
        changed.setdefault("CWVAR", changed.pop("OBJECT"))
    if variable:
        changed = {k: v for k, v in changed.items() if k not in _KIND_KEYWORDS}
        changed["CWVAR"] = variable
    if not is_new:
        warn_lost_edits("CoastWatch", changed, _STORED)
    values = _word_values(changed)
    if is_new or "variable" in values:
        old = None if is_new else header
        as_counts = holds_counts(keywords, variable)
        values = (
            _data_kind_words(values.get("variable"), keywords, old, as_counts) | values
        )
    if is_new:
        for name, placeholder in _PLACEHOLDERS.items():
            if not values.get(name):
                values[name] = placeholder
    words = _satellite_word(changed, is_new)
    for keyword, place in [("DATE-OBS", START), ("DATE-END", END)]:
        if time := time_of(changed, keyword):
            words |= dict(enumerate(time_words(time), place))
    return _with_words_at(with_words(header, **values), words)


def _word_values(changed: Keywords) -> dict[str, Any]:
    """Return the values of those cards that stand for a word, by its name."""
    values = {
        name: changed[word.keyword]
        for name, word in WORDS.items()
        if word.keyword in changed
    }
    for name in ("data_id", "projection"):
        if name in values and WORDS[name].encode(values[name]) not in range(4):
            raise FormatError(
                f"{WORDS[name].keyword} cannot be {values[name]!r}; remove it"
            )
    return values


def _data_kind_words(
    variable: Any, keywords: Keywords, old: Header | None, as_counts: bool
) -> dict[str, Any]:
    """Return the words that say what kind of data a variable, or else a unit, is."""
    code = 0 if variable is None else WORDS["variable"].encode(variable)
    unit = parse_unit(str(keywords.get("BUNIT") or "adu"))
    if code in VARIABLES:
        kind = _kind_of_variable(code)
    elif unit == u.percent:
        kind = "visible"
    elif unit == u.adu or unit.is_equivalent(u.K, u.temperature()):
        kind = "infrared"
    elif "CWDATA" in keywords:
        kind = keywords["CWDATA"]
    else:
        raise FormatError(
            f"the unit {unit.to_string()!r} does not tell what the image is; "
            + in_python("pass variable=, such as 'sat_zenith' or 'cloud'")
        )
    values: dict[str, Any] = {"data_id": kind}
    if old and old.data_id != kind:
        values |= _NO_IMAGES
    if kind != "cloud":
        prefix = "ancillary" if kind == "ancillary" else "channel"
        values |= {f"{prefix}_images": 1, f"{prefix}_pixel_size": 2}
    # The unit of stored counts does not tell what they stand for.
    is_raw = keywords.get("CWCALIB") == "raw" if as_counts else unit == u.adu
    is_channel = kind in ("visible", "infrared")
    if old is None or (is_channel and is_raw != (old.calibration == "raw")):
        values["calibration"] = "raw" if is_raw else "albedo_temperature"
    return values


def _kind_of_variable(code: int) -> str:
    if code in (1, 2, 301, 302):
        return "visible"
    if 100 <= code < 200:
        return "ancillary"
    if 400 <= code < 500:
        return "cloud"
    return "infrared"


def _satellite_word(changed: Keywords, is_new: bool) -> dict[int, int]:
    codes = {f"NOAA{number}": code for code, number in SATELLITES.items()}
    name = "".join(filter(str.isalnum, str(changed.get("TELESCOP", "")).upper()))
    letters = codes.get(name) or str(changed.get("CWSAT", ""))
    is_known = len(letters) == 2 and "NA" <= letters <= "NZ"
    if not is_known and not is_new:  # the old word stays
        if name:
            warn(f"CoastWatch has no code for the satellite {changed['TELESCOP']!r}")
        return {}
    if not is_known:
        letters = _NO_SATELLITE
    return {0: struct.unpack(">h", letters.encode("cp037"))[0]}


def _forget_removed(header: Header, keywords: Keywords) -> Header:
    """Clear the words whose cards have not followed the pixels."""
    names = (*PLACE, *OF_WHOLE, *SHIFTS)
    removed = [name for name in names if keywords.get(WORDS[name].keyword) is None]
    return with_words(header, **dict.fromkeys(removed, 0))


def _store_wcs(header: Header, image: Image, old: Header | None) -> Header:
    """Make the map's words agree with the image's WCS, if that has been changed."""
    wcs = image.full_wcs()
    is_in_place = old is not None and same_pixels(old, image)
    if wcs is None:
        has_own_cards = old is None and not has_moved(image.keywords)
        if is_in_place or has_own_cards or header.projection == "unmapped":
            return header
        reason = "this part has no WCS"
    else:
        with collect_warnings():  # trial headers may be ones that have no WCS
            if old and is_in_place and gives_wcs(old, wcs, image.flipped):
                return header  # with any edits to its cards
            if not has_moved(image.keywords) and gives_wcs(header, wcs, image.flipped):
                return header
            if values := grid_words(wcs, header, image.flipped):
                return with_words(header, **values)
        reason = "the WCS is not one of CoastWatch's grids"
    warn(f"{reason}, so the file is marked as unmapped")
    return with_words(header, projection="unmapped")


def _choose_layout(
    header: Header, stated: Any, compression: Compression | None
) -> Layout:
    check_choice("compression", compression, None, "delta", "delta-a", "none", "flat")
    if header.data_id in ("ancillary", "cloud"):
        if compression not in (None, "none"):
            raise FormatError(
                f"{header.data_id} files are never compressed; omit compression="
            )
        layout = LAYOUTS[header.data_id]
    elif compression or stated in ("delta", "delta-a", "none", "flat"):
        layout = LAYOUTS[compression or stated]
    else:
        layout = TYPE_A if header.product == "sstmap" else TYPE_B
    if layout is FLAT and header.product == "sstmap":
        raise FormatError("sstmap has no flat layout; choose another compression=")
    if layout.header_size(header) < KNOWN_SIZE:
        if layout in (PACKED, FLAT):
            advice = in_python("pass compression='delta'")
        else:
            advice = "write FITS"
        raise FormatError(
            f"an uncompressed header is one row long, and {header.shape[1]} columns "
            f"are too few for its {KNOWN_SIZE} bytes; {advice}"
        )
    return layout


def header_bytes(header: Header, layout: Layout, original: bytes) -> bytes:
    """Return a header at the length that its layout needs."""
    raw = struct.pack(f">{len(header.words)}h", *header.words)
    raw += original[len(raw) :]  # the odd byte of a cloud mask's row
    size = layout.header_size(header)
    if any(raw[size:]):
        warn(f"the header now has {size} bytes; unknown words after those are dropped")
    return raw[:size].ljust(size, b"\0")
