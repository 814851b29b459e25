"""How the times of a cube follow its frames through a slice, and into FITS."""

from typing import Any

import numpy as np
from astropy.io import fits

from sbigio._base.errors import FormatError
from sbigio._base.selection import Selection, take
from sbigio._header.axes import has_colors, has_frames
from sbigio._header.cards import Keywords, Meta, put_card, value_of
from sbigio._header.dates import parse_iso
from sbigio._image.follow import SliceRule
from sbigio._image.state import PerFrame
from sbigio.ser import _exposure, _stamps, _times
from sbigio.ser._stamps import DATE, MAX_IN_FITS, MAX_IN_META, TIME

_DATES = ("DATE-OBS", "DATE-AVG", "DATE-END")
#: Other programs' ways to date the first frame, which a user may have added.
_OTHER_DATES = ("TIME-OBS", "MJD-OBS", "MJD-AVG", "MJD-END", "JD", "JD-OBS")
#: The keywords that hold only for the frames that they were written for.
OF_FRAMES = (*_DATES, *_OTHER_DATES, "SERFRAME", TIME)
#: The cards that say how the stamps were read.
_SETTINGS = ("SERMARK", "SEREXPOS", "SERSHIFT", "SERSTAMP", "SERTIMES", "SERCOUNT")


def _follow(header: fits.Header, selection: Selection) -> list[str]:
    """Make a header true of a slice; return the keywords that cannot follow it."""
    shape = selection.old_shape
    if has_colors(header, shape) and len(shape) - 3 not in selection.axes:
        header["SERCOLOR"] = "MONO"
    if not has_frames(header, shape):
        return []
    pick = selection.picks[0]
    is_cube = selection.axes[:1] == (0,) and selection.is_image
    if is_cube and selection.keeps(0):
        return []
    if pick is None or len(pick) == 0 or (len(pick) > 1 and not is_cube):
        return list(OF_FRAMES)
    settings = _settings(header)
    _follow_number(header, selection, int(pick[0]))
    stamps = _picked_stamps(header, selection, pick)
    if stamps is not None:
        lost = _follow_stamps(header, stamps, settings)
    elif _stamps.has_stamps(settings) or TIME in header:
        lost = [TIME, *_DATES]
    else:
        lost = ["DATE-AVG", "DATE-END"]
        if pick[0] != 0:
            lost += _forget_start(header)
    return [*lost, *_OTHER_DATES]


def _settings(header: Meta) -> Keywords:
    return {keyword: value_of(header, keyword) for keyword in _SETTINGS}


def _follow_number(header: fits.Header, selection: Selection, first: int) -> None:
    is_whole_video = value_of(header, "SERCOUNT") == selection.old_shape[0]
    if "frame" in selection.per_frame:
        header["SERFRAME"] = int(selection.per_frame["frame"][0])
    elif is_whole_video and value_of(header, "SERFRAME") == 0:
        header["SERFRAME"] = first
    elif first != 0:
        header.remove("SERFRAME", ignore_missing=True)


def _picked_stamps(
    header: fits.Header, selection: Selection, pick: range | np.ndarray
) -> np.ndarray | None:
    """Return the stamps of the frames that are taken, if those are at hand."""
    if TIME not in header:
        stamps = selection.per_frame.get("ticks")
        return None if stamps is None else np.asarray(stamps)
    embedded = _stamps.stamps_in(value_of(header, TIME))
    if len(embedded) != selection.old_shape[0]:
        return None
    return np.asarray(take(embedded, pick))


def _follow_stamps(
    header: fits.Header, stamps: np.ndarray, settings: Keywords
) -> list[str]:
    """Date a header by these stamps; return the dates that they do not give."""
    correction = _stamps.correction(header)
    if correction is None:
        return [TIME, *_DATES]
    dated_by = stamps if _exposure.is_marked(settings) else stamps[:1]
    utc = _times.to_utc(dated_by, _stamps.stamp_shift(settings))
    dates = _exposure.date_cards(_times.shift_known(utc, correction), settings)
    for keyword, date in dates.items():
        if date is None:
            header.remove(keyword, ignore_missing=True)
        else:
            header[keyword] = date
    uncorrected = _exposure.date_cards(utc[:1], settings)["DATE-OBS"]
    if uncorrected is None:
        header.remove(DATE, ignore_missing=True)
    else:
        put_card(header, _stamps.date_card(uncorrected))
    # A longer cube has its stamps beside the header, unless it came through FITS.
    if len(stamps) <= MAX_IN_META or TIME in header:
        put_card(header, _stamps.time_card(stamps))
    return [keyword for keyword in _DATES if keyword not in dates]


def _span(header: Meta, per_frame: PerFrame, count: int) -> Keywords:
    """Return the dates of all the frames together, if their stamps are at hand."""
    stamps = np.asarray(per_frame.get("ticks", ()))
    if TIME in header:
        stamps = _stamps.stamps_in(value_of(header, TIME))
    correction = _stamps.correction(header)
    if len(stamps) != count or correction is None:
        return {}
    settings = _settings(header) | {"EXPTIME": value_of(header, "EXPTIME")}
    utc = _times.to_utc(stamps, _stamps.stamp_shift(settings))
    return _exposure.span_cards(_times.shift_known(utc, correction), settings)


def _forget_start(header: fits.Header) -> list[str]:
    """Remove the date of frame 0 from a later frame of a video without stamps."""
    as_read = _stamps.date_in(value_of(header, DATE))
    header.remove(DATE, ignore_missing=True)
    if as_read != _times.from_moment(parse_iso(value_of(header, "DATE-OBS"))):
        return ["DATE-OBS"]
    header.remove("DATE-OBS", ignore_missing=True)  # as the reader does for that frame
    return []


def _store(header: fits.Header, per_frame: PerFrame) -> list[Any]:
    """Put the stamps of a long cube where FITS keeps them."""
    if TIME in header or "ticks" not in per_frame:
        return []
    stamps = np.asarray(per_frame["ticks"])
    # astropy's reader of CCDData finds them in the header, but in no table.
    if len(stamps) <= MAX_IN_FITS:
        put_card(header, _stamps.time_card(stamps))
        return []
    settings = _settings(header)
    return [_stamps.table_hdu(per_frame["frame"], stamps, settings)]


def _load(header: fits.Header, hdulist: fits.HDUList, count: int) -> PerFrame:
    """Take the stamps from the FRAMES table, if it is one for these frames."""
    if _times.FRAMES not in hdulist:
        return {}
    table = hdulist[_times.FRAMES]
    if table.header.get("NAXIS2") != count:
        return {}
    shift = _stamps.stamp_shift(_settings(header))
    try:
        return {"ticks": _stamps.read_stamps(table, shift)}
    except FormatError:  # a table of the user's own
        return {}


#: How the cards of a video follow a slice.
RULE = SliceRule(
    _follow,
    of_frames=OF_FRAMES,
    store=_store,
    load=_load,
    span=_span,
    shift=_stamps.row_shifter,
)
