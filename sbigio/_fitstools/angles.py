"""Angles as they are written in headers."""

import re
from typing import Any

from sbigio._base.text import to_number

_ANGLE = re.compile(
    r"([-+NSEW]?)\s*(\d{1,3})[\s:hd]+(\d\d?(?:\.\d*)?)(?:[\s:m']+(\d\d?(?:\.\d*)?))?"
    r"""[\sms'"]*([NSEW]?)""",
    re.ASCII,
)


def parse_angle(value: Any, hours: bool = False) -> float | None:
    """Read a number or a sexagesimal angle, in degrees or else in ``hours``."""
    if (number := to_number(value)) is not None:
        return number
    if not (match := _ANGLE.fullmatch(str(value).strip())):
        return None
    before, whole, minutes, seconds, after = match.groups("0")
    if float(minutes) >= 60 or float(seconds) > 60:
        return None
    size = int(whole) + float(minutes) / 60 + float(seconds) / 3600
    if ("d" if hours else "h") in match[0]:
        size = size / 15 if hours else size * 15
    # The sign is read by itself: that of "-00 30 00" is lost in int("-00").
    return -size if {before, after} & {"-", "S", "W"} else size


def format_angle(angle: float, signed: bool) -> str:
    """Write an angle as the standard does: SDD MM SS.SSS."""
    minutes, thousandths = divmod(round(abs(angle) * 3_600_000), 60_000)
    sign = "-" if angle < 0 else "+" if signed else ""
    return f"{sign}{minutes // 60:02} {minutes % 60:02} {thousandths / 1000:06.3f}"
