"""The header of a CoastWatch file: big-endian 16-bit words, and the times in them."""

import re
import struct
from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import Any, Literal, NamedTuple

from sbigio._base.config import check_limit
from sbigio._base.errors import FormatError, check_choice, in_python, warn
from sbigio._base.source import Source
from sbigio._header.cards import Keywords
from sbigio._header.dates import full_year, parse_iso, start_of_exposure

#: The program that made a file.
Product = Literal["imgmap", "sstmap"]

#: The header of a compressed file, and of any SSTMAP file.
SIZE = 1024
#: The bytes at its start whose words have a known meaning.
KNOWN_SIZE = 136
SSTMAP_SHAPE = (512, 512)

# The places of the words that `WORDS` does not list. A time takes six words.
ROWS = 17
COLUMNS = 18
COMPRESSION = 39
SSTMAP_COMPRESSION = 52
START = 56
END = 62

#: As in NOAA's library. Its AOML laboratory lists the early ones in another order.
SATELLITES = {"NA": 6, "NC": 7, "NE": 8, "NF": 9, "NG": 10, "NH": 11, "ND": 12}
SATELLITES |= {"NJ": 14, "NK": 15, "NL": 16, "NM": 17}

VARIABLES = {
    **{channel: f"avhrr_ch{channel}" for channel in range(1, 6)},
    6: "mcsst",
    101: "scan_angle",
    102: "sat_zenith",
    103: "solar_zenith",
    104: "rel_azimuth",
    105: "scan_time",
    **{
        201 + 3 * i + j: f"{algorithm}_{window}"
        for i, algorithm in enumerate(["mcsst", "cpsst", "nlsst"])
        for j, window in enumerate(["split", "dual", "triple"])
    },
    210: "sst_multi",
    301: "ocean_reflect",
    302: "turbidity",
    401: "cloud",
}

_YES = {0: False, 1: True}

_LEAP_SECOND = r"(?<=\d:\d\d:)60(\.\d*)?"


def _codes(*names: str, first: int = 0) -> dict[int, str]:
    return dict(enumerate(names, first))


class Word(NamedTuple):
    """One known word: where it is, its FITS card, and how to read it."""

    place: int
    keyword: str
    comment: str
    #: A divisor, or names for the codes.
    meaning: int | Mapping[int, str | bool] = 1

    def decode(self, word: int) -> Any:
        """Return the value of a word. A code without a name stays a number."""
        if isinstance(self.meaning, int):
            return word if self.meaning == 1 else word / self.meaning
        return self.meaning.get(word, word)

    def encode(self, value: Any) -> int:
        """Undo `decode`."""
        if isinstance(self.meaning, int):
            scale = self.meaning
        else:
            codes = {name: code for code, name in self.meaning.items()}
            name = value.lower() if isinstance(value, str) else value
            value = codes.get(name, value)
            scale = 1
        if isinstance(value, str) or not -(2**15) <= value * scale < 2**15 - 0.5:
            raise FormatError(
                f"{self.keyword} = {value!r} does not fit the header; remove it"
            )
        return round(value * scale)


#: By the name of the attribute of `Header`.
WORDS = {
    "orbit_class": Word(1, "CWORBIT", "Class of orbit", _codes("morning", "afternoon")),
    "data_set": Word(
        2, "CWDSET", "Type of data set", _codes("lac", "gac", "hrpt", first=1)
    ),
    "projection": Word(
        3, "CWPROJ", "Map projection", _codes("unmapped", "mercator", "polar", "linear")
    ),
    "first_latitude": Word(4, "CWLAT1", "[deg] First latitude of the area", 128),
    "last_latitude": Word(5, "CWLAT2", "[deg] Last latitude of the area", 128),
    "first_longitude": Word(6, "CWLON1", "[deg] First longitude of the area", 128),
    "last_longitude": Word(7, "CWLON2", "[deg] Last longitude of the area", 128),
    "resolution": Word(8, "CWRES", "Pixel size: km, or deg if linear", 100),
    "polar_grid_size": Word(11, "CWPGSIZE", "Size of the polar grid"),
    "polar_grid_points": Word(12, "CWPGPTS", "Points of the polar grid"),
    "hemisphere": Word(13, "CWHEMI", "Polar hemisphere: 1 north, -1 south"),
    "prime_longitude": Word(14, "CWPRIME", "[deg] Longitude that points down"),
    "column_offset": Word(15, "CWIOFF", "Column offset in the map grid"),
    "row_offset": Word(16, "CWJOFF", "Row offset in the map grid"),
    "compositing": Word(
        21,
        "CWCOMPOS",
        "How passes were combined",
        _codes("none", "nadir", "average", "latest", "warmest", "coldest"),
    ),
    "calibration": Word(
        22, "CWCALIB", "What the counts stand for", {0: "raw", 2: "albedo_temperature"}
    ),
    "gap_filling": Word(
        23, "CWFILL", "How gaps were filled", _codes("none", "average", "adjacent")
    ),
    "variable": Word(24, "CWVAR", "Channel or product", VARIABLES),
    "data_id": Word(
        25,
        "CWDATA",
        "Kind of data",
        _codes("visible", "infrared", "ancillary", "cloud"),
    ),
    "sun_normalized": Word(26, "CWSUNNRM", "Normalised for the sun's angle", _YES),
    "limb_corrected": Word(27, "CWLIMB", "Corrected for the limb", _YES),
    "nonlinearity_corrected": Word(28, "CWNONLIN", "Corrected for non-linearity", _YES),
    "orbits": Word(29, "CWNORBIT", "Orbits processed"),
    "channel_images": Word(30, "CWCHIMG", "Channel images"),
    "channel_pixel_size": Word(31, "CWCHPIX", "Bytes in a channel pixel"),
    "channel_first_block": Word(32, "CWCHBLK1", "First block of the channel"),
    "channel_last_block": Word(33, "CWCHBLK2", "Last block of the channel"),
    "ancillary_images": Word(34, "CWANIMG", "Ancillary images"),
    "ancillary_pixel_size": Word(35, "CWANPIX", "Bytes in an ancillary pixel"),
    "ancillary_first_block": Word(36, "CWANBLK1", "First ancillary block"),
    "ancillary_last_block": Word(37, "CWANBLK2", "Last ancillary block"),
    "block_size": Word(38, "CWBLOCK", "Size of an image block"),
    "percent_non_zero": Word(41, "CWNONZRO", "[%] Pixels that are not zero"),
    "horizontal_shift": Word(42, "CWHSHIFT", "Navigation shift to the right"),
    "vertical_shift": Word(43, "CWVSHIFT", "Navigation shift downwards"),
    "horizontal_skew": Word(44, "CWHSKEW", "Horizontal skew, never applied"),
    "vertical_skew": Word(45, "CWVSKEW", "Vertical skew, never applied"),
    "orbit_direction": Word(
        50,
        "CWNODE",
        "Direction of the pass",
        {-1: "ascending", 1: "descending", 2: "both"},
    ),
    "scene_time": Word(51, "CWSCENE", "Day or night", _codes("day", "night", "both")),
    "start_row": Word(52, "CWROW1", "Start row"),
    "start_column": Word(53, "CWCOL1", "Start column"),
    "end_row": Word(54, "CWROW2", "End row"),
    "end_column": Word(55, "CWCOL2", "End column"),
}


class Header(NamedTuple):
    """The header of a CoastWatch file.

    Besides the attributes below, it has one for each known word, such as
    ``variable`` and ``resolution``; :ref:`avhrr-words` lists them. For SSTMAP,
    whose header is undocumented, they are all None.
    """

    #: Every word, known or not.
    words: tuple[int, ...]
    #: ``"imgmap"`` or ``"sstmap"``.
    product: Product = "imgmap"

    def __getattr__(self, name: str) -> Any:
        if name not in WORDS:
            raise AttributeError(f"a CoastWatch header has no {name!r}")
        word = WORDS[name]
        return word.decode(self.words[word.place]) if self.product == "imgmap" else None

    def __dir__(self) -> list[str]:
        return [*dir(type(self)), *WORDS]

    @property
    def shape(self) -> tuple[int, int]:
        """The (rows, columns) of the image."""
        if self.product == "sstmap":
            return SSTMAP_SHAPE
        return self.words[ROWS], self.words[COLUMNS]

    @property
    def compression_flag(self) -> int:
        """0 for none; 1 for flat, or deltas with type A graphics; 2 for type B."""
        place = COMPRESSION if self.product == "imgmap" else SSTMAP_COMPRESSION
        return self.words[place]

    @property
    def satellite_code(self) -> str | None:
        """The two letters that stand for the satellite."""
        letters = struct.pack(">h", self.words[0]).decode("cp037")
        return letters if self.product == "imgmap" else None

    @property
    def satellite(self) -> str | None:
        """The satellite's name, such as ``"NOAA-16"``, if its code is known."""
        number = SATELLITES.get(self.satellite_code or "")
        return f"NOAA-{number}" if number else None

    @property
    def start(self) -> datetime | None:
        """The start of the pass in UTC, if it is recorded."""
        return self._time_at(START)

    @property
    def end(self) -> datetime | None:
        """The end of the pass in UTC, if it is recorded."""
        return self._time_at(END)

    def _time_at(self, place: int) -> datetime | None:
        if self.product != "imgmap":
            return None
        return _time_from_words(*self.words[place : place + 6])


def unpack_words(raw: bytes) -> tuple[int, ...]:
    """Return the words of a header."""
    return struct.unpack_from(f">{len(raw) // 2}h", raw)


def identify(source: Source, product: Any = None, **options: Any) -> bool:
    """Recognise IMGMAP by its words. SSTMAP has no signature, so it must be named."""
    return product == "sstmap" or _why_not_imgmap(source.read(0, KNOWN_SIZE)) is None


def _why_not_imgmap(raw: bytes) -> str | None:
    if len(raw) < KNOWN_SIZE:
        return f"it has only {len(raw)} bytes"
    letters = raw[:2].decode("cp037")
    if letters[0] != "N" or not "A" <= letters[1] <= "Z":
        return f"it starts with {raw[:2]!r}, which names no satellite"
    allowed = {
        WORDS["projection"].place: range(4),
        WORDS["data_id"].place: range(4),
        COMPRESSION: range(3),
        ROWS: range(1, 2**15),
        COLUMNS: range(1, 2**15),
    }
    words = unpack_words(raw)
    for place, values in allowed.items():
        if words[place] not in values:
            return f"word {place} is {words[place]}"
    return None


def parse(raw: bytes, product: Product | None = None) -> Header:
    """Unpack a header, and refuse one that cannot describe an image."""
    check_choice("product", product, None, "imgmap", "sstmap")
    if product == "sstmap":
        if len(raw) < SIZE:
            raise FormatError(
                f"the header is cut after {len(raw)} of its {SIZE} bytes; get a fresh "
                "copy"
            )
        header = Header(unpack_words(raw), product)
        if header.compression_flag not in range(3):
            raise FormatError(
                f"not an SSTMAP file: its compression flag is {header.compression_flag}"
            )
        return header
    if fault := _why_not_imgmap(raw):
        raise FormatError(
            f"not a CoastWatch IMGMAP file, or a damaged one: {fault}; if it is from "
            "SSTMAP, " + in_python("pass product='sstmap'")
        )
    header = Header(unpack_words(raw))
    rows, columns = header.shape
    check_limit("max_pixels", rows * columns, f"an image of {rows} x {columns} pixels")
    return header


def _time_from_words(
    year: int, day: int, month_day: int, hour_minute: int, second: int, millisecond: int
) -> datetime | None:
    """Return the time in six words, if they hold one."""
    # A time that is a little odd is still good to the second, or to the minute.
    if second == 60:  # datetime has no leap second
        second, millisecond = 59, 999
    elif second not in range(60):
        second = millisecond = 0
    elif millisecond not in range(1000):
        millisecond = 0
    try:
        clock = *divmod(hour_minute, 100), second, 1000 * millisecond
        if month_day:
            return datetime(full_year(year, 70), *divmod(month_day, 100), *clock)
        new_year = datetime(full_year(year, 70), 1, 1, *clock)
        return new_year + timedelta(day - 1) if 1 <= day <= 366 else None
    except (OverflowError, ValueError):
        return None


def time_words(time: datetime) -> list[int]:
    """Return the six words of a time."""
    month_day = 100 * time.month + time.day
    hour_minute = 100 * time.hour + time.minute
    day = time.timetuple().tm_yday
    return [
        time.year,
        day,
        month_day,
        hour_minute,
        time.second,
        time.microsecond // 1000,
    ]


def time_of(keywords: Keywords, keyword: str) -> datetime | None:
    """Return the time in DATE-OBS or DATE-END; warn if the card holds none."""
    text = re.sub(_LEAP_SECOND, "59.999", str(keywords.get(keyword) or ""))
    if keyword == "DATE-OBS":
        moment = start_of_exposure(keywords | {keyword: text})
    else:
        moment = parse_iso(text)
        if text and moment is None:
            warn(f"{keyword} {text!r} is no date; replace it with YYYY-MM-DDThh:mm:ss")
    if moment is None:
        return None
    return moment.time + timedelta(seconds=float(f"0.{moment.fraction}0"))
