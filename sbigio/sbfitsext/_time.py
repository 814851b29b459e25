"""The start, middle or end of an exposure, as an astropy Time."""

import re

from astropy.time import Time

from sbigio._base.errors import check_choice, warn
from sbigio._header.cards import Keywords, Meta
from sbigio._header.dates import Moment, parse_iso, start_of_exposure
from sbigio._header.dialects import program_of
from sbigio._header.exposure import Exposure, ExposurePoint, exposure_in
from sbigio._header.meta import comments_of, plain_keywords

#: In the comment of a DATE-OBS that is not the start of the exposure.
NOT_THE_START = re.compile(r"(?i)created|grabbed|received|saved|\bend\b|\bmid")


def get_time(header: Meta, at: ExposurePoint = "start") -> Time | None:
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
        ``DATE-OBS`` is not known to be the start. Also if the recorded middle
        or end contradicts the start and the exposure time.

    Examples
    --------
    >>> import sbigio
    >>> header = sbigio.getheader(sbigio.data.SBIG_IMAGE)
    >>> header["DATE-OBS"], header["EXPTIME"]
    ('2004-03-08T21:30:05.000', 30.0)
    >>> sbigio.sbfitsext.get_time(header, "middle").isot
    '2004-03-08T21:30:20.000'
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
    at: ExposurePoint, start: Moment | None, keywords: Keywords, header: Meta
) -> Moment | None:
    """Return the middle or the end."""
    middle, end = _recorded(keywords, "DATE-AVG"), _recorded(keywords, "DATE-END")
    recorded = middle if at == "middle" else end
    if start is None:
        return recorded
    exposure = exposure_in(keywords, header)
    if middle and (at == "middle" or end is None):
        span = 2 * middle.seconds_since(start)
        _warn_of_span("DATE-AVG", span, exposure)
    elif end:
        span = end.seconds_since(start)
        _warn_of_span("DATE-END", span, exposure)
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


def _warn_of_span(name: str, span: float, exposure: Exposure) -> None:
    if fault := exposure.contradiction(span):
        warn(f"{name} is used, but {fault}")


def _doubt(exposure: Exposure, keywords: Keywords, header: Meta) -> str:
    """Say why the exposure may not run from DATE-OBS for as long as its length."""
    doubts = []
    if exposure.is_stack:
        doubts.append("a stack has pauses, and there is no DATE-AVG or DATE-END")
    elif exposure.is_series:
        doubts.append("it is that of the first frame, for want of DATE-AVG or DATE-END")
    comment = comments_of(header).get("DATE-OBS", "")
    says_so = NOT_THE_START.search(comment) and "start" not in comment.lower()
    is_start = program_of(keywords).dates_the_start and not says_so
    if not is_start and not keywords.get("DATE-BEG"):
        doubts.append(
            "DATE-OBS is taken as the start, but may be when the image arrived"
        )
    return "; ".join(doubts)
