"""From SBFITSEXT keywords to a Type 3 header.

Each keyword goes into its native field. What the fields cannot say (there is
none, or it has too few digits) goes into extra lines, which other programs skip.
"""

import math
import re
from collections.abc import Mapping
from typing import Any

from sbigio._base.errors import collect_warnings, warn
from sbigio._base.text import one_line, to_number
from sbigio._header.cards import Keywords, edits, keywords_of
from sbigio._header.dates import parse_iso, start_of_exposure
from sbigio._header.dialects import program_name, quietly_standard
from sbigio._header.embedded import without_native
from sbigio._header.standard import BIAS, KEYWORDS, TEXTS, history_letter, to_standard
from sbigio._image.follow import GRID
from sbigio._image.writing import Image
from sbigio._wcs.keywords import WCS_KEYWORD
from sbigio.sbig import _cameras
from sbigio.sbig._extra_lines import add_extra_lines
from sbigio.sbig._header import FIELDS, NO_DATE, Text, parse, split_fields
from sbigio.sbig._to_keywords import (
    FITS_LINE,
    SCALED,
    extra_keyword,
    fits_header,
    to_keywords,
)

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
_STOCK_COMMENT = re.compile(
    r"FITS \(Flexible Image Transport System\) format is defined in"
    r"|and Astrophysics', volume 376, page 359"
)
#: What Date, Time and User_4 look like, even where they give no valid date.
_UNREAD = re.compile(r"\d+[/.-]\d+[/.-]\d+|\d+:\d+:\d+|Y2K.ear = \d+")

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


def from_keywords(image: Image, compress: bool, original: bytes | None) -> bytes:
    """Return the header for an image: the original one, unless it was edited."""
    shape = image.data.shape
    follows_crops = GRID in image.keywords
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
        fields |= {key: text for key, text in unread.items() if _UNREAD.fullmatch(text)}
    fields |= {"Height": str(shape[0]), "Width": str(shape[1])}
    kept = tuple(
        (key, value)
        for key, value in old.extra
        if not key.startswith(FITS_LINE) and extra_keyword(key, value)[0] not in changed
    )
    # SBIG's library takes only one word for the camera.
    camera = old.camera if re.fullmatch(r"[!-~]{1,40}", old.camera) else "SBIG"
    return add_extra_lines(Text(camera, compress, fields, extra=()), kept, wanted)


def _without_additions(keywords: Keywords) -> Keywords:
    """Leave out our own cards, and the comment that fpack adds, which is no edit."""
    comments = keywords.get("COMMENT") or []
    comments = [line for line in comments if not _STOCK_COMMENT.search(line)]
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
    return keyword != "SBSTDVER" and not WCS_KEYWORD.fullmatch(keyword)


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
                history.append(TEXTS[letter])
                del wanted[short]
                wanted.pop(long, None)
    is_color_camera = "color" in str(wanted.get("INSTRUME")).lower()
    reads_as_color = is_color_camera or TEXTS["w"] in history
    if wanted.get("BAYERPAT") == "BGGR" and not reads_as_color:
        history.insert(0, TEXTS["w"])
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
