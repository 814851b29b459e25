"""The reads of an exposure as one cube, whose slices know which reads they have."""

from typing import Any, NamedTuple

import numpy as np
from astropy import units as u
from astropy.io import fits
from astropy.nddata import CCDData, StdDevUncertainty

from sbigio._base.selection import Selection
from sbigio._base.text import to_number
from sbigio._header.cards import COMMENTARY, STRUCTURAL
from sbigio._header.embedded import PREFIX
from sbigio._image.follow import SliceRule, record_shape
from sbigio._image.reading import make_ccddata
from sbigio._image.state import state_of
from sbigio._wcs.keywords import is_coordinate
from sbigio.wfc3._keywords import DIVIDER, json_card, json_lists, json_value
from sbigio.wfc3._structure import end_with_read

#: Each read's value of the cards that differ between the reads of a cube.
READS = f"{PREFIX}READ"
_TIMING = ("SAMPNUM", "SAMPTIME", "DELTATIM", "ROUTTIME")


class Ramp(NamedTuple):
    """The reads of an IR exposure, in time order."""

    #: Shape (read, row, column), with uncertainty, mask, flags and the WCS of
    #: the rows and columns. It has the header of its last read, as has a slice.
    cube: CCDData
    #: The time of each read since the zeroth.
    times: u.Quantity


def stack_reads(reads: list[CCDData]) -> CCDData:
    """Return reads, which are in time order, as one cube."""
    last = reads[-1]
    data = np.stack([read.data for read in reads])
    header = last.meta.copy()
    card = json_card(READS, _values_by_read([read.meta for read in reads]))
    header.insert(DIVIDER, card, after=True, useblanks=False)
    record_shape(header, data.shape)
    errors = _stacked([getattr(read.uncertainty, "array", None) for read in reads])
    states = [state_of(read) for read in reads]
    per_pixel = {
        name: _stacked([each.per_pixel.get(name) for each in states])
        for name in states[-1].per_pixel
    }
    return make_ccddata(
        data,
        header,
        last.unit,
        uncertainty=None if errors is None else StdDevUncertainty(errors, copy=False),
        mask=_stacked([read.mask for read in reads]),
        flags=_stacked([read.flags for read in reads]),
        wcs=last.wcs,
        per_pixel={name: a for name, a in per_pixel.items() if a is not None},
        bad_bits=states[-1].bad_bits,
    )


def is_cube_of_reads(image: CCDData) -> bool:
    """Say whether an image is a cube whose header tells the time of each plane."""
    return image.ndim == 3 and bool(_stored_values(image.meta, len(image.data)))


def _stacked(arrays: list[Any]) -> np.ndarray | None:
    if any(array is None for array in arrays):
        return None
    if any(any(array.strides) for array in arrays):
        return np.stack(arrays)
    # Null arrays, which need take no memory.
    values = np.stack([array[:1, :1] for array in arrays])
    return np.broadcast_to(values, (len(arrays), *arrays[0].shape))


def _values_by_read(headers: list[fits.Header]) -> dict[str, list[Any]]:
    last = headers[-1]
    keywords = [
        card.keyword
        for card in last.cards[: last.index(DIVIDER)]
        if card.keyword == "EXTVER" or not STRUCTURAL.fullmatch(card.keyword)
        if card.keyword not in (*COMMENTARY, "BUNIT") and not is_coordinate(card)
    ]
    values = {key: [json_value(header, key) for header in headers] for key in keywords}
    return {k: v for k, v in values.items() if k in _TIMING or len(set(v)) > 1}


def _stored_values(header: fits.Header, count: int) -> dict[str, list[Any]]:
    """Return what the card has, if it is for that many reads."""
    values = json_lists(header, READS)
    fits_cube = all(len(each) == count for each in values.values())
    return values if fits_cube and "SAMPTIME" in values else {}


def _follow_slice(header: fits.Header, selection: Selection) -> list[str]:
    values = _stored_values(header, selection.old_shape[0])
    pick = selection.picks[0]
    has_reads = selection.axes[:1] == (0,)
    if values and has_reads and selection.keeps(0):
        return []
    place = header.index(READS)
    del header[place]
    if not values or pick is None or not len(pick):
        return list(_TIMING)
    if len(pick) > 1 and not has_reads:  # they are no longer along the first axis
        return list(_TIMING)
    last = max(pick, key=lambda i: _seconds(values["SAMPTIME"][i]))
    if has_reads:
        picked = {key: [each[i] for i in pick] for key, each in values.items()}
        header.insert(place, json_card(READS, picked), useblanks=False)
    for keyword, each in values.items():
        if keyword in header and json_value(header, keyword) != each[last]:
            header[keyword] = each[last]
    if has_reads and values["SAMPTIME"][last] != max(values["SAMPTIME"], key=_seconds):
        end_with_read(header, header)
    return []


def _seconds(value: Any) -> float:
    return to_number(value) or 0


#: How the cards of a cube of reads follow a slice.
RULE = SliceRule(_follow_slice, of_frames=(*_TIMING, READS))
