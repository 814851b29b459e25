"""How the cards of a CoastWatch header follow a slice."""

from contextlib import suppress
from typing import Any

from astropy.io import fits

from sbigio._base.errors import FormatError, collect_warnings
from sbigio._base.selection import Selection
from sbigio._header.cards import Meta, row_order, value_of
from sbigio._header.embedded import PREFIX
from sbigio._image.follow import SliceRule
from sbigio._image.writing import Image
from sbigio._wcs.slicing import slice_coordinates
from sbigio.avhrr._header import COLUMNS, KNOWN_SIZE, ROWS, WORDS, Header
from sbigio.avhrr._wcs import grid_words, make_wcs, wcs_keywords

#: The words that say where an image is.
PLACE = (
    *("column_offset", "row_offset"),
    *("first_latitude", "last_latitude", "first_longitude", "last_longitude"),
)
#: All the words that settle where its pixels are.
GRID = (*PLACE, "projection", "resolution", "hemisphere", "prime_longitude")
#: Those that count something in the whole image, in ways that are not documented.
OF_WHOLE = (
    *("percent_non_zero", "start_row", "start_column", "end_row", "end_column"),
    *("channel_first_block", "channel_last_block"),
    *("ancillary_first_block", "ancillary_last_block"),
)
SHIFTS = ("horizontal_shift", "vertical_shift")


def word_keywords(*names: str) -> tuple[str, ...]:
    """Return the keywords of some words."""
    return tuple(WORDS[name].keyword for name in names)


def has_moved(cards: Meta) -> bool:
    """Say whether an image has left its grid, for which its offsets are removed."""
    return value_of(cards, "CWIOFF") is None and value_of(cards, "CWJOFF") is None


def same_pixels(old: Header, image: Image) -> bool:
    """Say whether an image has the rows and columns of the file that it came from."""
    return old.shape == image.data.shape and not has_moved(image.keywords)


def _follow(cards: fits.Header, selection: Selection) -> list[str]:
    if selection.keeps_pixels:
        return []
    cards.remove(f"{PREFIX}HIDE", ignore_missing=True)
    lost = [key for key in word_keywords(*OF_WHOLE) if value_of(cards, key)]
    return lost + _follow_shift(cards, selection) + _follow_place(cards, selection)


def _follow_shift(cards: fits.Header, selection: Selection) -> list[str]:
    lost = []
    picks = selection.columns, selection.rows
    for keyword, pick in zip(word_keywords(*SHIFTS), picks, strict=True):
        if not isinstance(shift := value_of(cards, keyword), int) or not shift:
            continue
        if not value_of(cards, "CWCOUNTS"):
            cards[keyword] = 0  # the reader has applied it, and that cannot be undone
        elif pick is not None and shift % pick.step == 0:
            cards[keyword] = shift // pick.step
        else:
            lost.append(keyword)
    return lost


def _follow_place(cards: fits.Header, selection: Selection) -> list[str]:
    values = None
    with collect_warnings(), suppress(FormatError):  # from cards that make no sense
        values = _place_of_part(cards, selection)
    if values:
        for name, value in values.items():
            word = WORDS[name]
            cards[word.keyword] = word.decode(word.encode(value))
        return []
    # No CoastWatch grid has these pixels. A map's WCS still tells all that these did.
    is_map = value_of(cards, "CWPROJ") != "unmapped" and value_of(cards, "CWHEMI") != -1
    lost = []
    for keyword in word_keywords(*PLACE):
        if not is_map and value_of(cards, keyword):
            lost.append(keyword)
        else:
            cards.remove(keyword, ignore_missing=True)
    cards.remove(WORDS["resolution"].keyword, ignore_missing=True)
    return lost


def _place_of_part(cards: fits.Header, selection: Selection) -> dict[str, Any] | None:
    """Return the words of a slice's grid, if a CoastWatch header can describe it."""
    rows, columns = selection.rows, selection.columns
    if not rows or not columns or has_moved(cards) or row_order(cards) != "TOP-DOWN":
        return None
    wcs = make_wcs(wcs_keywords(_header_of(cards, selection.old_shape)))
    if wcs is None:
        return None
    wcs = slice_coordinates(wcs, fits.Header(), selection)
    return grid_words(
        wcs, _header_of(cards, (len(rows), len(columns))), bottom_up=False
    )


def _header_of(cards: fits.Header, shape: tuple[int, ...]) -> Header:
    """Return a header with the words that tell of a map."""
    words = [0] * (KNOWN_SIZE // 2)
    words[ROWS], words[COLUMNS] = shape[-2:]
    for name in GRID:
        word = WORDS[name]
        words[word.place] = word.encode(value_of(cards, word.keyword) or 0)
    return Header(tuple(words))


#: How the cards of a map follow a slice.
RULE = SliceRule(_follow, of_pixels=word_keywords(*PLACE))
