"""Angles as they are written in headers."""

import re
from typing import Any

from astropy.coordinates import Angle

from sbigio._base.text import to_number

_MAS_PER_DEGREE = 3_600_000
_PART = r"\d\d?(?:[.,]\d*)?"
_ANGLE = re.compile(
    rf"""(?P<before>[-+NSEW]?) \s* (?P<whole>\d{{1,3}})
    (?: (?P<between>[NSEW]) \s* | (?:deg|[\s:hd*\N{{DEGREE SIGN}}])+ )
    (?P<minutes>{_PART})
    (?: [\s:m']+ (?P<seconds>{_PART})
        (?: [:s] (?P<fraction>\d+) )?  # Prism's 42:99 and AudeLA's 42s99
    )?
    [\sms'"]* (?P<after>[NSEW]?)""",
    re.ASCII | re.VERBOSE,
)
_DECIMAL = re.compile(r"([NSEW])\s*([\d.,]+)|([\d.,]+)\s*([NSEW])", re.ASCII)


def parse_angle(value: Any, hours: bool = False) -> float | None:
    """Read a number or a sexagesimal angle, in degrees or else in ``hours``."""
    if (number := to_number(value)) is not None:
        return number
    if match := _DECIMAL.fullmatch(str(value).strip()):
        number = to_number(match[2] or match[3])
        return -number if number and (match[1] or match[4]) in "SW" else number
    if not (match := _ANGLE.fullmatch(str(value).strip())):
        return None
    minutes = to_number(match["minutes"])
    fraction = f".{match['fraction']}" if match["fraction"] else ""
    seconds = to_number((match["seconds"] or "0") + fraction)
    if minutes is None or seconds is None or minutes >= 60 or seconds > 60:
        return None
    size = int(match["whole"]) + minutes / 60 + seconds / 3600
    if hours and re.search("[d*\N{DEGREE SIGN}]", match[0]):
        size /= 15
    elif not hours and "h" in match[0]:
        size *= 15
    # The sign is read by itself: that of "-00 30 00" is lost in int("-00").
    signs = set(match.group("before", "between", "after"))
    return -size if signs & {"-", "S", "W"} else size


def format_angle(angle: float, signed: bool) -> str:
    """Write an angle as the standard does: SDD MM SS.SSS."""
    # astropy 6.1 carries 59.999 seconds into the minutes. So the angle is rounded
    # here, and written with a fourth decimal, which is zero and is dropped.
    size = Angle(round(abs(angle) * _MAS_PER_DEGREE) / _MAS_PER_DEGREE, "deg")
    text = str(size.to_string(sep=" ", precision=4, pad=True)).removesuffix("0")
    if angle < 0:
        return f"-{text}"
    return f"+{text}" if signed else text
