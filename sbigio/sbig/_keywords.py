"""From a Type 3 header to SBFITSEXT keywords, and back.

Each keyword goes into its native field. What the fields cannot say (there is
none, or it has too few digits) goes into extra lines, which other programs skip.
"""

import json
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy.io import fits

from sbigio._base.errors import FormatError, collect_warnings, warn
from sbigio._base.text import one_line, to_number
from sbigio._header.cards import (
    COMMENTARY,
    STRUCTURAL,
    Keywords,
    edits,
    keywords_of,
    long_keyword,
    same,
)
from sbigio._header.dates import parse_iso, start_of_exposure
from sbigio._header.dialects import program_name, quietly_standard
from sbigio._header.embedded import PREFIX, native_cards, without_native
from sbigio._header.standard import (
    BIAS,
    HISTORY_TEXTS,
    KEYWORDS,
    MM_PER_INCH,
    build_header,
    diameter,
    history_letter,
    history_texts,
    to_standard,
)
from sbigio._image.state import STATE_CARD, state_cards
from sbigio._image.writing import Image
from sbigio._wcs.keywords import WCS_KEYWORD
from sbigio.sbig import _cameras
from sbigio.sbig._header import (
    EXPOSURES,
    FIELDS,
    NO_DATE,
    SIZE,
    YEAR,
    Header,
    Text,
    parse,
    split_fields,
)

#: Starts the key of an extra line that holds a FITS keyword, as JSON.
_FITS_LINE = "FITS_"

#: Keyword: (key, factor). No true value is zero, so zero stands for unknown.
SCALED = {
    "FOCALLEN": ("Focal_length", MM_PER_INCH),
    "APTAREA": ("Aperture", MM_PER_INCH**2),
    "RESPONSE": ("Response_factor", 1),
    "XPIXSZ": ("X_pixel_size", 1000),
    "YPIXSZ": ("Y_pixel_size", 1000),
    "EGAIN": ("E_gain", 1),
    "TRAKTIME": ("Track_time", 0.01),
    "SNAPSHOT": ("Number_exposures", 1),
    "DATAMAX": ("Sat_level", 1),
}

_COMMENTS = {
    "APTDIA": "[mm] From the area, as if unobstructed",
    "BAYERPAT": "Holds if the subframe's origin is even",
    "EACHSNAP": "[s] Exposure time of each image combined",
    "EXPSTATE": "Exposure state, hexadecimal",
    "NOTE": "Annotation",
    "ONESHOT": "From a one-shot colour camera",
    "RESMODE": "Readout mode",
    "RESPONSE": "Response factor of the CCD",
    "SWACQUIR": "Software that took the image",
}


#: SBIG's library refuses a header that lacks one of these.
_REQUIRED = {
    "File_version": "3",
    "Data_version": "1",
    "Exposure": "0",
    "Focal_length": "0.000",
    "Aperture": "0.0000",
    "Response_factor": "0.000",
    "Note": "-",
    "Background": "0",
    "Range": "65535",
    "Date": NO_DATE,
    "Time": "00:00:00",
    "Exposure_state": "0",
    "Temperature": "0.00",
    "Number_exposures": "1",
    "Each_exposure": "0",
    "History": "0",
    "Observer": "-",
    # The specification wants all four or none.
    **dict.fromkeys(["User_1", "User_2", "User_3", "User_4"], "-"),
}
#: Keyword: (key, bytes).
_TEXTS = {
    "NOTE": ("Note", 70),
    "OBSERVER": ("Observer", 30),
    "SWCREATE": ("User_1", 64),
    "INSTRUME": ("User_2", 64),
    "FILTER": ("Filter", 10),
    "USER_3": ("User_3", 64),
    "USER_4": ("User_4", 64),
}
_DECIMALS = {"Focal_length": 3, "Response_factor": 3, "E_gain": 2, "Temperature": 2}
_MAX_HISTORY = 40
_STOCK_COMMENT = (
    r"FITS \(Flexible Image Transport System\) format is defined in"
    r"|and Astrophysics', volume 376, page 359"
)
#: What Date, Time and User_4 look like, even where they give no valid date.
_UNREAD = r"\d+[/.-]\d+[/.-]\d+|\d+:\d+:\d+|Y2K.ear = \d+"

#: ccdproc's log cards: (short name, long name, history letter).
_CCDPROC = [
    ("SUBDARK", "SUBTRACT_DARK", "D"),
    ("FLATCOR", "FLAT_CORRECT", "F"),
    ("TRIMIM", "TRIM_IMAGE", "C"),
    ("GAINCOR", "GAIN_CORRECT", "`"),
]
#: The keywords that have a standard spelling, but no field.
_SPELLED = [name for name, known in KEYWORDS.items() if known.form not in ("", "date")]
_IMPLIED = {"ROWORDER": "TOP-DOWN", "BUNIT": "adu"}

#: Keywords that the reader derives from others; their absence needs no line.
_DERIVED = {
    "APTDIA",
    "APTAREA",
    "ONESHOT",
    "SWACQUIR",
    "SWMODIFY",
    "RESMODE",
    "HISTORY",
}
#: Keywords without which others, or the pixels, would be misunderstood.
_VITAL = ("BUNIT", "BAYERPAT", "EQUINOX", "LONG-OBS", "OBSGEO-L")


def fits_header(header: Header, **native: bytes) -> fits.Header:
    """Return the FITS header of a file, with the ``native`` bytes embedded."""
    shape, keywords = (header.height, header.width), to_keywords(header)
    return build_header(
        shape,
        np.dtype(np.uint16),
        keywords,
        _COMMENTS,
        [*native_cards("sbig", **native), *state_cards(shape, keywords)],
    )


def to_keywords(header: Header) -> Keywords:
    """Return what a header records, in the standard's keywords and units."""
    keywords: Keywords = {}
    for keyword, (key, factor) in SCALED.items():
        value = getattr(header, key.lower())
        keywords[keyword] = round(value * factor, 8) if value and value > 0 else None
    black, span = header.background, header.range
    state = header.exposure_state
    history = history_texts(header.history)
    finer = EXPOSURES.fullmatch(header.user_3)
    total, each = finer.groups() if finer else (None, None)
    keywords["XBINNING"], keywords["YBINNING"] = _cameras.binning(header)
    keywords |= {
        "INSTRUME": header.user_2 or header.camera,
        "OBSERVER": header.observer,
        "DATE-OBS": _date_obs(header),
        "EXPTIME": _seconds(total, header.exposure),
        "EACHSNAP": _seconds(each, header.each_exposure),
        "CCD-TEMP": header.temperature,
        "APTDIA": diameter(keywords["APTAREA"]),
        "CBLACK": black,
        "CWHITE": None if black is None or span is None else black + span,
        "PEDESTAL": None if header.pedestal is None else header.pedestal - BIAS,
        "SWCREATE": header.user_1,
        "SWACQUIR": header.user_1,
        "SWMODIFY": header.user_1 if history else None,
        # The standard says that there was no filter by leaving the keyword out.
        "FILTER": None if header.filter.lower() == "none" else header.filter,
        "RESMODE": header.readout_mode,
        "EXPSTATE": None if state is None else f"{state:X}",
        "NOTE": header.note,
        "USER_3": None if finer else header.user_3,
        "USER_4": None if YEAR.fullmatch(header.user_4) else header.user_4,
        "ONESHOT": _cameras.is_color(header) or None,
        "BAYERPAT": _cameras.bayer_pattern(header),
        "HISTORY": history,
    }
    # In reverse, so that the first of a repeated key counts.
    extra = dict(_extra_keyword(key, value) for key, value in reversed(header.extra))
    return keywords | dict(reversed(extra.items()))


def _extra_keyword(key: str, written: str) -> tuple[str, Any]:
    """Return the keyword and value of a line that the format does not define."""
    if key.startswith(_FITS_LINE):
        keyword = long_keyword(key.removeprefix(_FITS_LINE))
        try:
            value = json.loads(written)
        except (ValueError, RecursionError):
            pass  # it is kept as text, like any other unknown line
        else:
            if _is_valid_card(keyword, value):
                return keyword, value
    text = "" if written == "-" else written
    return long_keyword(f"SBIG {key}"), text


def _is_valid_card(keyword: str, value: Any) -> bool:
    """Say whether a FITS line is one that a header can take as it is."""
    if STRUCTURAL.fullmatch(keyword) or keyword.startswith((PREFIX, "HIERARCH")):
        return False
    if keyword in COMMENTARY:
        return isinstance(value, list) and all(isinstance(line, str) for line in value)
    if value is None:
        return True
    if keyword == "DATE-OBS":
        return parse_iso(value) is not None
    if keyword in KEYWORDS and KEYWORDS[keyword].type is not str:
        return not isinstance(value, str) and to_number(value) is not None
    if isinstance(value, int):
        return abs(value) < 2**64
    return isinstance(value, str | float)


def _date_obs(header: Header) -> str | None:
    if header.date is None:
        return None
    if header.time is None:
        return header.date.isoformat()
    digits = "microseconds" if header.time.microsecond % 1000 else "milliseconds"
    return f"{header.date}T{header.time.isoformat(digits)}"


def _seconds(finer: str | None, hundredths: int | None) -> float | None:
    """Prefer User_3, because the header proper cannot go below 10 ms."""
    if finer:
        return to_number(finer)
    return None if hundredths is None else hundredths / 100


def from_keywords(image: Image, compress: bool, original: bytes | None) -> bytes:
    """Return the header for an image: the original one, unless it was edited."""
    shape = image.data.shape
    follows_crops = STATE_CARD in image.keywords
    keywords = _without_additions(image.keywords)
    old = Text("SBIG", compress, fields={}, extra=())
    changed = keywords
    if original:
        with collect_warnings():  # the reader has warned already
            old = split_fields(original)
            header = parse(old)
        as_read = _without_additions(keywords_of(fits_header(header)))
        changed = _worth_storing(edits(keywords, as_read))
        same_shape = (header.height, header.width) == shape
        if not changed and same_shape and header.compressed == compress:
            return original
        # The file's own text, not its ASCII spelling, for what is unchanged.
        keywords = to_keywords(header) | _clear_outdated(changed) | changed
        if not (same_shape or follows_crops or "BAYERPAT" in changed):
            keywords["BAYERPAT"] = None  # a cut-out may start at any colour
    else:
        keywords = changed = _normalized(keywords, image.comments)
    wanted = _wanted_keywords(_worth_storing(keywords))
    fields = _REQUIRED | _native_fields(wanted) | _text_fields(wanted, old)
    if wanted.get("DATE-OBS") is None and "DATE-OBS" not in changed:
        # A date that we cannot read, such as one with the day first, stays as it is.
        unread = {key: old.fields.get(key, "") for key in ("Date", "Time", "User_4")}
        fields |= {
            key: text for key, text in unread.items() if re.fullmatch(_UNREAD, text)
        }
    fields |= {"Height": str(shape[0]), "Width": str(shape[1])}
    kept = tuple(
        (key, value)
        for key, value in old.extra
        if not key.startswith(_FITS_LINE)
        and _extra_keyword(key, value)[0] not in changed
    )
    # SBIG's library takes only one word for the camera.
    camera = old.camera if re.fullmatch(r"[!-~]{1,40}", old.camera) else "SBIG"
    return _add_extra_lines(Text(camera, compress, fields, extra=()), kept, wanted)


def _without_additions(keywords: Keywords) -> Keywords:
    """Leave out our own cards, and the comment that fpack adds, which is no edit."""
    comments = keywords.get("COMMENT") or []
    comments = [line for line in comments if not re.search(_STOCK_COMMENT, line)]
    return without_native(keywords) | {"COMMENT": comments}


def _normalized(keywords: Keywords, comments: Mapping[str, str]) -> Keywords:
    """Bring a header from elsewhere to the standard, from which the fields come."""
    standard = quietly_standard(keywords, comments)
    if program_name(keywords):
        return standard
    # A user's own words come back as they were, where no field needs them. Those
    # with a comment may not be clear without it.
    own = [key for key in _SPELLED if key in keywords and not comments.get(key)]
    return standard | {key: keywords[key] for key in own}


def _clear_outdated(changed: Keywords) -> Keywords:
    """Forget what an edit contradicts, so that it is worked out anew."""
    causes = {"EACHSNAP": {"EXPTIME", "SNAPSHOT"}, "RESMODE": {"XBINNING", "YBINNING"}}
    return {keyword: None for keyword in causes if causes[keyword] & changed.keys()}


def _worth_storing(keywords: Keywords) -> Keywords:
    """Leave out what is never stored, and what the format itself implies."""
    return {key: value for key, value in keywords.items() if _needs_storing(key, value)}


def _needs_storing(keyword: str, value: Any) -> bool:
    if keyword in _IMPLIED:
        return value not in (None, _IMPLIED[keyword])
    return keyword != "SBSTDVER" and not re.fullmatch(WCS_KEYWORD, keyword)


def _wanted_keywords(keywords: Keywords) -> Keywords:
    """Return what the file should read back as."""
    wanted = dict(keywords)
    for keyword, value in keywords.items():
        is_numeric = keyword in KEYWORDS and KEYWORDS[keyword].type is not str
        if is_numeric and isinstance(value, str):
            wanted[keyword] = to_standard(keyword, value)
        elif keyword in _TEXTS and value is not None:
            wanted[keyword] = one_line(str(value))
    if moment := start_of_exposure(wanted):
        wanted["DATE-OBS"] = moment.isoformat()
    wanted["EACHSNAP"] = _exposures(wanted)[1]
    history = list(wanted.get("HISTORY") or [])
    for keyword in keywords:
        for short, long, letter in _CCDPROC:
            if keyword == short:
                history.append(HISTORY_TEXTS[letter])
                del wanted[short]
                wanted.pop(long, None)
    is_color_camera = "color" in str(wanted.get("INSTRUME")).lower()
    reads_as_color = is_color_camera or HISTORY_TEXTS["w"] in history
    if wanted.get("BAYERPAT") == "BGGR" and not reads_as_color:
        history.insert(0, HISTORY_TEXTS["w"])
    return wanted | {"HISTORY": history}


def _native_fields(wanted: Keywords) -> dict[str, str]:
    """Return the native fields that the keywords give."""
    numbers = _native_numbers(wanted)
    fields = {
        key: _format_number(key, value)
        for key, value in numbers.items()
        if value is not None and abs(value) < 1e15
    }
    fields["Filter"] = "None"
    if moment := parse_iso(wanted.get("DATE-OBS")):
        fields["Date"] = f"{moment.time:%m/%d}/{moment.time.year % 100:02}"
        fields["Time"] = f"{moment.time:%H:%M:%S}"
        fields["User_4"] = f"Y2KYear = {moment.time.year:04}"
    if "Exposure" in fields and "Each_exposure" in fields:
        total, each = _exposures(wanted)
        fields["User_3"] = f"Exposure = {total:.3f}, Each_exposure = {each:.3f}"
    letters = "".join(map(history_letter, wanted["HISTORY"]))
    if len(letters) > _MAX_HISTORY:
        letters = letters[:_MAX_HISTORY] + "O"
    return fields | {"History": letters or "0"}


def _text_fields(wanted: Keywords, old: Text) -> dict[str, str]:
    """Return the texts, cut to their fields. An extra line will hold the whole."""
    fields = {}
    for keyword, (key, size) in _TEXTS.items():
        if not (text := wanted.get(keyword)):
            continue
        if text != old.fields.get(key):
            text = _cut(text, size, keyword, old.fields.get(key))
        # SBIG's library finds a key wherever it is followed by " = ".
        fields[key] = re.sub(f"({'|'.join(FIELDS)}) = ", r"\1= ", text)
    return fields


def _cut(text: str, size: int, keyword: str, old_field: str | None) -> str:
    cut = text.encode()[:size].decode(errors="ignore").rstrip()
    if cut not in (text, old_field):
        warn(
            f"{keyword} is longer than its field of {size} bytes, so other programs "
            f"will see only {cut!r}"
        )
    return cut


def _format_number(key: str, value: float) -> str:
    decimals = _DECIMALS.get(key, 4) if FIELDS[key] is float else 0
    return f"{value:.{decimals}f}"


def _exposures(wanted: Keywords) -> tuple[Any, Any]:
    """Return the total exposure and that of each image combined, in seconds."""
    total, each = to_number(wanted.get("EXPTIME")), to_number(wanted.get("EACHSNAP"))
    if total is not None and each is None:
        each = total / max(to_number(wanted.get("SNAPSHOT")) or 1, 1)
    return total, each


def _native_numbers(wanted: Keywords) -> dict[str, Any]:
    given = {keyword: to_number(value) for keyword, value in wanted.items()}
    if not given.get("APTAREA") and (size := given.get("APTDIA")):
        given["APTAREA"] = math.pi / 4 * size * size
    numbers: dict[str, Any] = {
        key: value / factor
        for keyword, (key, factor) in SCALED.items()
        if (value := given.get(keyword)) and value > 0
    }
    total, each = _exposures(wanted)
    for key, seconds in [("Exposure", total), ("Each_exposure", each)]:
        # As in SBIG's library, a short exposure is never rounded to none.
        numbers[key] = max(100 * seconds, 1) if seconds else seconds
    black, white = given.get("CBLACK"), given.get("CWHITE")
    pedestal = given.get("PEDESTAL")
    return numbers | {
        "Temperature": given.get("CCD-TEMP"),
        "Background": black,
        "Range": None if black is None or white is None else white - black,
        "Pedestal": None if pedestal is None else pedestal + BIAS,
        "Exposure_state": _exposure_state(wanted.get("EXPSTATE")),
        "Readout_mode": _readout_mode(wanted, given),
    }


def _exposure_state(value: Any) -> int | None:
    if isinstance(value, str) and re.fullmatch(r"[0-9A-Fa-f]{1,4}", value.strip()):
        return int(value, 16)
    return value if isinstance(value, int) and value >= 0 else None


def _readout_mode(wanted: Keywords, given: Keywords) -> float | None:
    x, y = given.get("XBINNING"), given.get("YBINNING")
    mode = given.get("RESMODE")
    if mode is None and x and y:
        return _cameras.readout_mode(f"SBIG {wanted.get('INSTRUME')}", int(x), int(y))
    return mode


def _add_extra_lines(
    text: Text, kept: tuple[tuple[str, str], ...], wanted: Keywords
) -> bytes:
    """Add the kept lines, and one for each keyword that would not read back."""
    if len(text.to_bytes()) > SIZE:
        raise FormatError(
            f"the header's texts do not fit in {SIZE} bytes; shorten them"
        )
    with collect_warnings():
        found = to_keywords(parse(text._replace(extra=kept)))
    lines = [
        (_FITS_LINE + long_keyword(keyword), _to_json(wanted.get(keyword)))
        for keyword in found | wanted
        if not same(wanted.get(keyword), found.get(keyword))
        and (wanted.get(keyword) not in (None, []) or keyword not in _DERIVED)
    ]
    dropped = []
    for key, value in sorted([*kept, *lines], key=_line_order):
        longer = text._replace(extra=(*text.extra, (key, value)))
        if len(longer.to_bytes()) == SIZE:
            text = longer
        else:
            dropped.append(key.removeprefix(_FITS_LINE))
    if dropped:
        warn(f"the header has no room for {', '.join(dropped)}; write FITS to keep all")
    return text.to_bytes()


def _line_order(line: tuple[str, str]) -> tuple[bool, ...]:
    """Rank first the lines without which the image would be misunderstood."""
    key, value = line
    keyword = key.removeprefix(_FITS_LINE)
    is_vital = value == "null" or keyword in _VITAL
    is_standard = keyword in KEYWORDS
    is_ours = key.startswith(_FITS_LINE)
    return not is_vital, not is_standard, is_ours


def _to_json(value: Any) -> str:
    return json.dumps(value).replace(" = ", r" \u003d ")
