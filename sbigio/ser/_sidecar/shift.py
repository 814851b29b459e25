"""Move the dates and times in a settings file, each in the form that it has."""

import re
from collections.abc import Callable
from decimal import Decimal
from functools import cache, partial

from sbigio._base.errors import collect_warnings, warn
from sbigio._header.clock import later_date
from sbigio.ser._sidecar import firecapture
from sbigio.ser._sidecar.dates import DATE_LINES, is_other_date
from sbigio.ser._sidecar.edit import edit_lines, edit_setting
from sbigio.ser._sidecar.read import Sidecar
from sbigio.ser._times import DAY, HOUR, SECOND, isoformat

_CLOCK = re.compile(
    r"(\d\d)([:_]?)(\d\d)[:_]?(\d\d)(?:([.,])(\d+))?(?P<half> ?[AP]M)?",
    re.ASCII | re.IGNORECASE,
)
_JULIAN = r"(?a)\d{7}([.,])\d+"


def shifted_sidecar(sidecar: Sidecar, seconds: Decimal, start: int) -> bytes:
    """Return the content of a sidecar with later times, and a line that says so.

    ``start`` is the UTC ticks at which the capture began, or 0 if that is unknown.
    """
    values, step = sidecar.values, int(seconds * SECOND)

    def new_value(key: str, written: str) -> str | None:
        old = values.get(key, "")
        if not (old[:1].isdigit() and (key in DATE_LINES or is_other_date(key, old))):
            return written
        # A remark may follow the value, and quotes may surround it.
        if old in written and (new := _later_value(key, old, seconds, values)):
            return written.replace(old, new, 1)
        warn(f"{sidecar.path.name}: {key}={written} cannot be moved, and is left out")
        return None

    def edit(lines: list[str], encoding: str) -> list[str]:
        first = next(filter(None, map(firecapture.FRAME_LINE.match, lines)), None)
        with collect_warnings():  # the reader gives them
            form = first and firecapture.form_of_frame_dates(first[3], values, start)
        later_day = cache(partial(_later_day, form or ""))
        moved = [
            _later_frame(found, step, later_day)
            if (found := firecapture.FRAME_LINE.match(line))
            else edit_setting(line, new_value, encoding)
            for line in lines
        ]
        # Not at the end, where a log that is cut has to stay so.
        place = next(number for number, line in enumerate(lines) if _is_body(line))
        newline = re.search("\r\n|\r|\n", "".join(lines[:2]))
        record = f"Shifted by sbigio={seconds:+f}s" + (newline[0] if newline else "\n")
        return [*moved[:place], record, *moved[place:]]

    return edit_lines(sidecar, edit)


def _is_body(line: str) -> bool:
    return "=" in line or not line or firecapture.FRAME_LINE.match(line) is not None


def _later_value(
    key: str, value: str, seconds: Decimal, values: dict[str, str]
) -> str | None:
    """Return a setting so much later, or None if its form is not known."""
    step = int(seconds * SECOND)
    if julian := re.fullmatch(_JULIAN, value):
        days = Decimal(value.replace(",", ".")) + seconds / 86400
        return f"{days:.{len(value) - 8}f}".replace(".", julian[1])
    if key == "date":
        return _later_start_date(value, step, values)
    if clock := _CLOCK.fullmatch(value):
        # Without AM or PM, such a clock cannot show the afternoon.
        is_short = firecapture.has_twelve_hours(values) and int(clock[1]) < 13
        form = values["time_format"][0] if is_short else "H"
        return _later_clock(clock, step, form)[1]
    return later_date(value, seconds)


def _later_start_date(value: str, step: int, values: dict[str, str]) -> str | None:
    """Move FireCapture's Date, which is that of the local Start."""
    clocks = (firecapture.time_of_day(values, key) for key in ("start", "start(ut)"))
    clock = next((clock for clock in clocks if clock is not None), None)
    if clock is None:
        return None
    return _later_day(firecapture.date_form(values), value, (clock + step) // DAY)


def _later_day(form: str, text: str, days: int) -> str | None:
    """Move a date whose form is one such as ddMMyy."""
    if not days:
        return text
    if not (midnight := firecapture.midnight(text, form)):
        return None
    year, month, day = str(isoformat(midnight + days * DAY))[:10].split("-")
    digits = {"yyyy": year, "yy": year[2:], "MM": month, "dd": day}
    return re.sub("|".join(digits), lambda code: digits[code[0]], form)


def _later_clock(clock: re.Match[str], step: int, form: str = "H") -> tuple[int, str]:
    """Return how many midnights a time of day passes, and its new text.

    ``form`` is "H" for hours to 23, "K" for 0 to 11, or "h" for 1 to 12.
    """
    hours, colon, minutes, seconds, point, decimals, half = clock.groups("")
    hour = int(hours) % 12 + 12 * ("P" in half.upper()) if half else int(hours)
    whole = hour * HOUR + (60 * int(minutes) + int(seconds)) * SECOND
    days, ticks = divmod(whole + int(decimals[:7].ljust(7, "0")) + step, DAY)
    hour, minute, second = (
        ticks // HOUR,
        ticks // SECOND // 60 % 60,
        ticks // SECOND % 60,
    )
    if half:
        half = half[:-2] + ("AM" if hour < 12 else "PM")
    if half or form != "H":
        hour = hour % 12 or (0 if form == "K" else 12)
    decimals = f"{ticks % SECOND:07}".rstrip("0").ljust(len(decimals), "0")
    fraction = decimals and (point or ".") + decimals
    return days, f"{hour:02}{colon}{minute:02}{colon}{second:02}{fraction}{half}"


def _later_frame(
    found: re.Match[str], step: int, later_day: Callable[[str, int], str | None]
) -> str:
    """Move a frame's line. One that is garbled, and so gives no time, stays."""
    line, clock = found.string, _CLOCK.fullmatch(found[4] or "")
    if clock is None or (not line.endswith(("\r", "\n")) and _may_be_cut(clock)):
        return line
    days, time = _later_clock(clock, step)
    day = later_day(found[3], days) or found[3]
    between = line[found.end(3) : found.start(4)]
    return line[: found.start(3)] + day + between + time + line[found.end(4) :]


def _may_be_cut(clock: re.Match[str]) -> bool:
    """Say whether the last time of a log lacks FireCapture's three decimals."""
    return len(clock[6] or "") < 3
