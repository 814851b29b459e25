"""The start, middle or end of an exposure, as an astropy Time."""

import re
from typing import NamedTuple

from astropy.time import Time

from sbigio._base.errors import check_choice, warn
from sbigio._base.text import to_number
from sbigio._header.axes import has_frames
from sbigio._header.cards import Keywords, Meta
from sbigio._header.dates import Moment, parse_iso, start_of_exposure
from sbigio._header.dialects import exposure_of, frame_type_of, program_of
from sbigio._header.meta import comments_of, plain_keywords

#: In the comment of a DATE-OBS that is not the start of the exposure.
NOT_THE_START = re.compile(r"(?i)created|grabbed|received|saved|\bend\b|\bmid")

_COUNTS = ("NCOMBINE", "STACKCNT", "SNAPSHOT", "NUMFRAME")
_LONGEST = 1e9  # s
_LONGEST_READOUT = 600  # s
_SLACK = 1.0  # s, since some dates are written without a fraction


class _Exposure(NamedTuple):
    """The seconds of one frame and of all of them; None where they are unknown."""

    each: float | None
    total: float | None
    is_stack: bool


def get_time(header: Meta, at: str = "start") -> Time | None:
    """Return the start, the middle or the end of the exposure.

    Parameters
    ----------
    header : `~astropy.io.fits.Header` or dict
        A header in any dialect that `normalize` knows. Its times are in UTC
        unless ``TIMESYS`` names another scale.
    at : {"start", "middle", "end"}, optional
        The start is ``DATE-OBS``, with ``TIME-OBS`` or ``UT`` if it is only a
        date. The middle is ``DATE-AVG``, or else halfway to the end. The end is
        ``DATE-END``, or else the start plus the exposure time.

    Returns
    -------
    `~astropy.time.Time` or None
        None if the header has no date. Also None, with a warning, if its date
        is unreadable or ambiguous, or if a needed exposure time is unknown.

    Warns
    -----
    FormatWarning
        If the result is only an estimate: the date has no time of day, or the
        middle or end is not recorded, and either the image is a stack or
        ``DATE-OBS`` is not known to be the start.
    """
    check_choice("at", at, "start", "middle", "end")
    keywords = plain_keywords(header)
    moment = _start(keywords)
    if at != "start":
        moment = _later(at, moment, keywords, header)
    if moment is None:
        return None
    precision = min(max(len(moment.fraction), 3), 9)
    scale = _scale(keywords)
    return Time(moment.isoformat(), format="isot", scale=scale, precision=precision)


def _scale(keywords: Keywords) -> str:
    scale = str(keywords.get("TIMESYS") or "UTC").strip().lower()
    if scale in ("utc", "tai", "tt", "tdb"):
        return scale
    if scale not in ("ut", "gmt"):
        warn(f"TIMESYS {keywords['TIMESYS']!r} is not known; UTC is used")
    return "utc"


def _start(keywords: Keywords) -> Moment | None:
    if moment := _recorded(keywords, "DATE-BEG"):
        return moment
    moment = start_of_exposure(keywords)
    if moment and not moment.has_clock:
        warn(f"DATE-OBS {moment.isoformat()!r} has no time of day; midnight is used")
        return moment._replace(has_clock=True)
    if not keywords.get("DATE-OBS") and keywords.get("DATE-LOC"):
        warn("DATE-LOC is a local time, so it is not used; set DATE-OBS in UTC")
    return moment


def _recorded(keywords: Keywords, name: str) -> Moment | None:
    if not keywords.get(name):
        return None
    moment = parse_iso(keywords[name])
    if moment is None or not moment.has_clock:
        warn(f"{name} {keywords[name]!r} is not a date and time, so it is not used")
        return None
    return moment


def _later(
    at: str, start: Moment | None, keywords: Keywords, header: Meta
) -> Moment | None:
    """Return the middle or the end."""
    middle, end = _recorded(keywords, "DATE-AVG"), _recorded(keywords, "DATE-END")
    recorded = middle if at == "middle" else end
    if start is None:
        return recorded
    exposure = _exposure(keywords)
    if middle and (at == "middle" or end is None):
        span = 2 * middle.seconds_since(start)
        _check_span("DATE-AVG", span, exposure, header)
    elif end:
        span = end.seconds_since(start)
        _check_span("DATE-END", span, exposure, header)
    elif exposure.total is None:
        warn(f"the {at} is unknown without an exposure time; set EXPTIME")
        return None
    else:
        span = exposure.total
        if doubt := _doubt(exposure, keywords, header):
            warn(f"the {at} of the exposure is only an estimate: {doubt}")
    if "SERDEPTH" in keywords and "SERMARK" not in keywords:
        warn(
            "a video's time stamp is taken as the start of the exposure, but may mark "
            "any part of it; say which with stamp= when you read the video"
        )
    return recorded or start.after(span / 2 if at == "middle" else span)


def _check_span(name: str, span: float, exposure: _Exposure, header: Meta) -> None:
    is_one_exposure = not exposure.is_stack and not _is_series(header)
    if span < -2 * _SLACK:
        warn(f"{name} is before DATE-OBS, so one of them is wrong; {name} is used")
    elif exposure.is_stack and exposure.each and span < 1.5 * exposure.each:
        warn(f"{name} is used, but seems to be that of one frame, not of the stack")
    elif (
        is_one_exposure and exposure.total and span > exposure.total + _LONGEST_READOUT
    ):
        warn(
            f"{name} is used, but lies long after the exposure that DATE-OBS and "
            "EXPTIME describe; one of the dates may be a local time"
        )


def _doubt(exposure: _Exposure, keywords: Keywords, header: Meta) -> str:
    """Say why the exposure may not run from DATE-OBS for as long as its length."""
    doubts = []
    if exposure.is_stack:
        doubts.append("a stack has pauses, and there is no DATE-AVG or DATE-END")
    elif _is_series(header):
        doubts.append("it is that of the first frame, for want of DATE-AVG or DATE-END")
    comment = comments_of(header).get("DATE-OBS", "")
    says_so = NOT_THE_START.search(comment) and "start" not in comment.lower()
    is_start = program_of(keywords).dates_the_start and not says_so
    if not is_start and not keywords.get("DATE-BEG"):
        doubts.append(
            "DATE-OBS is taken as the start, but may be when the image arrived"
        )
    return "; ".join(doubts)


def _is_series(header: Meta) -> bool:
    """Say whether a header is of a series of frames, and not of one in colour."""
    if header.get("NAXIS") == 4:
        return header.get("NAXIS4") != 1
    shape = tuple(header.get(f"NAXIS{axis}", 1) for axis in (3, 2, 1))
    is_video = "SERDEPTH" in header
    return shape[0] != 1 and has_frames(header, shape, assume_colors=not is_video)


def _exposure(keywords: Keywords) -> _Exposure:
    def number(*names: str) -> float | None:
        return next(filter(None, (to_number(keywords.get(n)) for n in names)), None)

    seconds = exposure_of(keywords)
    count = max(number(name) or 1 for name in _COUNTS)
    is_stack = count > 1 or str(frame_type_of(keywords)).startswith("Master")
    if seconds is None or not 0 <= seconds * count < _LONGEST:
        return _Exposure(None, None, is_stack)
    # The standard's EXPTIME is the total, but most stackers leave one frame's.
    if each := number("SUBEXP", "EACHSNAP"):
        total = seconds
    elif (number("SNAPSHOT") or 1) > 1:
        each, total = seconds / count, seconds
    else:
        each, total = seconds, number("TOTALEXP", "LIVETIME") or seconds * count
    return _Exposure(each, total, is_stack or total > 1.5 * each)
