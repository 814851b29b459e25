"""The 2048 bytes of text at the start of a Type 3 file."""

import re
from collections.abc import Mapping
from datetime import date, time
from typing import Any, NamedTuple

from sbigio._base.config import check_limit
from sbigio._base.errors import FormatError, collect_warnings, other_format, warn
from sbigio._base.source import Readable, Source, open_source
from sbigio._base.text import decode, one_line, to_number
from sbigio._header.dates import full_year

SIZE = 2048

#: The keys in the order that SBIG's library demands, with their types.
FIELDS: dict[str, type] = {
    "File_version": int,
    "Data_version": int,
    "Exposure": int,
    "Focal_length": float,
    "Aperture": float,
    "Response_factor": float,
    "Note": str,
    "Background": int,
    "Range": int,
    "Height": int,
    "Width": int,
    "Date": date,
    "Time": time,
    "Exposure_state": int,
    "Temperature": float,
    "Number_exposures": int,
    "Each_exposure": int,
    "History": str,
    "Observer": str,
    "X_pixel_size": float,
    "Y_pixel_size": float,
    "Pedestal": int,
    "E_gain": float,
    "User_1": str,
    "User_2": str,
    "User_3": str,
    "User_4": str,
    "Filter": str,
    "Readout_mode": int,
    "Track_time": int,
    "Sat_level": int,
}
NO_DATE = "00/00/00"
_SECONDS = r"\s*=\s*(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)"
#: SBIG's own uses of User_3 and User_4. Other programs keep any text there.
EXPOSURES = re.compile(rf"(?ai)exposure{_SECONDS}(?:[\s,;]+each_exposure{_SECONDS})?")
YEAR = re.compile(r"(?ai)y2kyear\s*=\s*((?:19|2\d)\d\d)")

_KEYS = {key.lower(): key for key in FIELDS}
_FIRST_LINE = (
    rb"(?i)(?:\xef\xbb\xbf)?([^\x00-\x08\n-\x1f]{0,80}?)[ \t]*"
    rb"(compressed[ \t]{1,9})?\bimage[ \t]*[\r\n]"
)
_END_LINE = r"(?i)\s*end\b[ \t]*($|[\x00\x1a])"
_ANY_KEY = rb"(?i)[\r\n][ \t]*(file_version|height|width)[ \t]*="
_DATE = r"(?a)(\d{1,4})\D{1,3}(\d\d?)\D{1,3}(\d{1,4})"
_TIME = r"(?a)(\d\d?)[:.] ?(\d\d?)(?:[:.] ?(\d\d?)(?:[.,](\d{1,6})\d*)?)?\s*([ap]m)?"


class Header(NamedTuple):
    """The header of an SBIG Type 3 file, in the file's own units.

    Each key is the attribute of the same name in lower case. A number that is
    absent or unreadable is None; absent text, or a lone dash, is empty.
    """

    camera: str  #: The name on the first line.
    compressed: bool  #: Whether the rows are delta-coded.
    height: int  #: Rows.
    width: int  #: Columns.
    file_version: int | None = None  #: Usually 3.
    data_version: int | None = None  #: Always 1.
    exposure: int | None = None  #: Total, in 1/100 s.
    focal_length: float | None = None  #: In inches.
    aperture: float | None = None  #: The area, in square inches.
    response_factor: float | None = None  #: The CCD's photometric calibration.
    note: str = ""  #: Free text.
    background: int | None = None  #: The level displayed as black.
    range: int | None = None  #: From black to white.
    date: "date | None" = None  #: Of the start, with the year of ``user_4``.
    time: "time | None" = None  #: Of the start; UTC if the computer's clock was.
    exposure_state: int | None = None  #: Bit fields; see `state`.
    temperature: float | None = None  #: Of the CCD, in degrees Celsius.
    number_exposures: int | None = None  #: How many were co-added.
    each_exposure: int | None = None  #: Each of those, in 1/100 s.
    history: str = ""  #: One letter for each operation.
    observer: str = ""  #: Free text.
    x_pixel_size: float | None = None  #: In mm, after binning.
    y_pixel_size: float | None = None  #: In mm, after binning.
    pedestal: int | None = None  #: What was subtracted from every pixel.
    e_gain: float | None = None  #: Electrons per count.
    user_1: str = ""  #: Usually the software.
    user_2: str = ""  #: Usually the camera.
    user_3: str = ""  #: Usually the exposure times, in seconds.
    user_4: str = ""  #: Usually the four-digit year.
    filter: str = ""  #: Its name, or "None".
    readout_mode: int | None = None  #: The camera's code for its binning.
    track_time: int | None = None  #: The guider's exposure, in 1/100 s.
    sat_level: int | None = None  #: The saturation level.
    #: The (key, value) pairs that the format does not define.
    extra: tuple[tuple[str, str], ...] = ()

    @property
    def state(self) -> dict[str, Any]:
        """The fields of ``exposure_state`` by name; None where they are unknown."""
        bits = self.exposure_state
        if bits is None:
            return {}
        switch = (None, True, False, None)
        return {
            "anti_blooming": (None, "low", "clocked", "mid")[bits & 3],
            "double_correlated_sampling": switch[bits >> 2 & 3],
            "dc_restore": switch[bits >> 4 & 3],
            "anti_blooming_rate": ("fixed", "low", "medium", "high")[bits >> 6 & 3],
            "auto_bias": bool(bits & 0x100),
        }


class Text(NamedTuple):
    """A header split into lines, with the values still as they were written."""

    camera: str
    compressed: bool
    fields: Mapping[str, str]
    extra: tuple[tuple[str, str], ...]

    def to_bytes(self) -> bytes:
        """Write it as SBIG's library does; the result may be too long."""
        kind = "Compressed Image" if self.compressed else "Image"
        pairs = [(key, self.fields[key]) for key in FIELDS if key in self.fields]
        lines = [f"{key} = {value or '-'}" for key, value in [*pairs, *self.extra]]
        text = "\n\r".join([f"{self.camera} {kind}", *lines, "End", "\x1a"])
        return text.encode().ljust(SIZE, b"\0")


def identify(source: Source, **options: Any) -> bool:
    """Recognise a Type 3 header by its first line and one of its keys."""
    raw = source.read(0, SIZE)
    return bool(re.match(_FIRST_LINE, raw) and re.search(_ANY_KEY, raw))


def read_header(source: Readable) -> Header:
    """Read the native header of an SBIG Type 3 file.

    Parameters
    ----------
    source : str, path-like or binary file
        The file, plain or compressed with gzip, bzip2, xz or zip.

    Returns
    -------
    `Header`

    Examples
    --------
    >>> import sbigio
    >>> header = sbigio.sbig.read_header(sbigio.data.SBIG_IMAGE)
    >>> header.exposure, header.focal_length  # in 1/100 s, and in inches
    (3000, 80.0)
    """
    with open_source(source) as file:
        return parse_bytes(file.read(0, SIZE))


def split_fields(raw: bytes) -> Text:
    """Split a header into keys and values, however its lines are written."""
    if not (first := re.match(_FIRST_LINE, raw)):
        raise other_format(
            f"not an SBIG Type 3 file: it starts with {raw[:16]!r}, not with a line "
            "such as 'ST-7 Image'"
        )
    if len(raw) != SIZE:
        raise FormatError(
            f"the header is cut after {len(raw)} of its {SIZE} bytes; get a fresh copy"
        )
    fields: dict[str, str] = {}
    extra = []
    for line in raw[first.end() :].splitlines():
        name, equals, value = decode(line).partition("=")
        if not equals and re.match(_END_LINE, name):
            break
        name, value = one_line(name), one_line(value)
        key = _KEYS.get(name.lower())
        if key and key not in fields:
            fields[key] = value
        elif key in ("Height", "Width") and value != fields[key]:
            raise FormatError(
                f"{key} is both {fields[key]!r} and {value!r}; remove one"
            )
        elif name:
            extra.append((name, value))
    else:
        warn("the header has no End line")
    camera = one_line(decode(first[1]))
    return Text(camera, compressed=bool(first[2]), fields=fields, extra=tuple(extra))


def parse(text: Text) -> Header:
    """Give each value its type. Only the size of the image must be readable."""
    values: dict[str, Any] = {}
    for key, written in text.fields.items():
        if written in ("", "-") or (key == "Date" and written == NO_DATE):
            continue
        try:
            values[key.lower()] = _parse_value(FIELDS[key], written, text.fields)
        except ValueError:
            if key not in ("Height", "Width"):
                warn(f"{key} = {written!r} cannot be read, and is taken as unknown")
    for key in ("Height", "Width"):
        if values.get(key.lower(), 0) < 1:
            found = repr(text.fields[key]) if key in text.fields else "missing"
            raise FormatError(
                f"{key} is {found}, but must be a positive whole number; correct it "
                "in a copy, keeping the header's length"
            )
    header = Header(text.camera, text.compressed, **values, extra=text.extra)
    size = f"Height x Width, {header.height} x {header.width} pixels,"
    check_limit("max_pixels", header.height * header.width, size)
    return header


def parse_bytes(raw: bytes) -> Header:
    """Return the header that the first 2048 bytes of a file hold."""
    return parse(split_fields(raw))


def parse_quietly(raw: bytes) -> Header:
    """Parse a header that has been read before, without warning of it again."""
    with collect_warnings():
        return parse_bytes(raw)


def _parse_value(kind: type, written: str, fields: Mapping[str, str]) -> Any:
    if kind is str:
        return written
    if kind is date:
        return _parse_date(written, fields.get("User_4", ""))
    if kind is time:
        return _parse_time(written)
    number = to_number(written)
    if number is None or abs(number) > 1e15:
        raise ValueError(written)
    if kind is int and not number.is_integer():
        raise ValueError(written)
    return kind(number)


def _parse_date(written: str, user_4: str) -> date:
    if not (match := re.fullmatch(_DATE, written)):
        raise ValueError(written)
    month, day, year = map(int, match.groups())
    if len(match[1]) == 4:
        return date(month, day, year)
    if len(match[3]) < 4:
        # Three digits are years since 1900, from programs that were not Y2K-proof.
        year = full_year(year, 86) if year < 100 else year + 1900
        if stated := YEAR.fullmatch(user_4):
            result = date(int(stated[1]), month, day)
            if result.year % 100 != year % 100:
                warn(f"Date is {written}, but User_4's year {result.year} is used")
            return result
    return date(year, month, day)


def _parse_time(written: str) -> time:
    if not (match := re.fullmatch(_TIME, written.lower())):
        raise ValueError(written)
    hour, minute, second, fraction, half = match.groups("0")
    hours = int(hour)
    if half == "am":
        hours = hours % 12
    elif half == "pm":
        hours = hours % 12 + 12
    return time(hours, int(minute), int(second), int(fraction.ljust(6, "0")))
