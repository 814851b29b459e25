"""How long an image was exposed, and whether its dates agree with that."""

from typing import Literal, NamedTuple

from sbigio._base.errors import way_out
from sbigio._base.text import to_number
from sbigio._header.axes import has_frames
from sbigio._header.cards import Keywords, Meta
from sbigio._header.dialects import COUNTS, exposure_of, frame_type_of

ExposurePoint = Literal["start", "middle", "end"]

_LONGEST = 1e9  # s
_LONGEST_READOUT = 600  # s
_SLACK = 2.0  # s, since two dates may both be written without a fraction


class Exposure(NamedTuple):
    """The seconds of one frame and of all of them; None where they are unknown."""

    each: float | None
    total: float | None
    is_stack: bool
    #: Whether the array is a series of frames.
    is_series: bool

    def contradiction(self, span: float) -> str:
        """Say what is wrong with a date by which the exposure lasted so long."""
        if span < -_SLACK:
            return "is before DATE-OBS, so one of them is wrong"
        if self.is_stack and self.each and span < 1.5 * self.each:
            return "seems to be that of one frame, not of the stack"
        if self.is_stack or self.is_series or not self.total:
            return ""
        if span > self.total + _LONGEST_READOUT:
            return (
                "lies long after the exposure that DATE-OBS and EXPTIME describe; "
                "one of the dates may be a local time"
            )
        if abs(span - self.total) > _SLACK:
            return (
                f"with DATE-OBS it makes the exposure {span:g} s long, and EXPTIME is "
                f"{self.total:g}; to correct a clock, "
                + way_out("read with header=", "use 'sbigio convert --shift-time'")
                + ", which moves all the dates"
            )
        return ""


def exposure_in(keywords: Keywords, header: Meta) -> Exposure:
    """Return the exposure of a header, whose plain values are ``keywords``."""

    def number(*names: str) -> float | None:
        return next(filter(None, (to_number(keywords.get(n)) for n in names)), None)

    seconds = exposure_of(keywords)
    count = max(number(name) or 1 for name in (*COUNTS, "NUMFRAME"))
    is_stack = count > 1 or str(frame_type_of(keywords)).startswith("Master")
    if seconds is None or not 0 <= seconds * count < _LONGEST:
        return Exposure(None, None, is_stack, _is_series(header))
    # The standard's EXPTIME is the total, but most stackers leave one frame's.
    if each := number("SUBEXP", "EACHSNAP"):
        total = seconds
    elif (number("SNAPSHOT") or 1) > 1:
        each, total = seconds / count, seconds
    else:
        each, total = seconds, number("TOTALEXP", "LIVETIME") or seconds * count
    return Exposure(each, total, is_stack or total > 1.5 * each, _is_series(header))


def _is_series(header: Meta) -> bool:
    """Say whether a header is of a series of frames, and not of one in colour."""
    if header.get("NAXIS") == 4:
        return header.get("NAXIS4") != 1
    shape = tuple(header.get(f"NAXIS{axis}", 1) for axis in (3, 2, 1))
    is_video = "SERDEPTH" in header
    return shape[0] != 1 and has_frames(header, shape, assume_colors=not is_video)
