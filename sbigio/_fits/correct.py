"""Correct the cards and the times of a FITS file, and leave every other byte.

Compressed images stay as they are stored, since their cards are in plain text.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal

from astropy.io import fits

from sbigio._base.errors import FormatError, collect_warnings
from sbigio._base.source import Source
from sbigio._hdu import checksum
from sbigio._hdu.assembled import Assembled, Part, constant, edited_rows, stored
from sbigio._hdu.scan import RawHDU, card_value, header_bytes, is_image, scan
from sbigio._hdu.tiled_header import describes_table, image_text
from sbigio._header.cards import (
    COMMENTARY,
    Card,
    Keywords,
    card_image,
    keyword_of,
    recover,
    whole_cards,
)
from sbigio._header.clock import is_date, moved
from sbigio._header.meta import plain_keywords
from sbigio._image import follow
from sbigio._image.state import STATE_CARD, State
from sbigio._wcs.keywords import WCS_KEYWORD


@contextmanager
def correct(source: Source, cards: list[Card], seconds: Decimal) -> Iterator[Source]:
    """Give the file with the dates of every HDU moved, and with these cards.

    A card is replaced wherever the primary header or an image has it. A new one
    goes to the primary header, unless it is of the image alone.
    """
    hdus = list(scan(source))
    all_images = [hdu for hdu in hdus if is_image(hdu.text) and hdu.pixels]
    images = [hdu for hdu in all_images if hdu.label.startswith("SCI,")]
    images = images or all_images[:1] or hdus[:1]
    # A compressed image may be the primary HDU, with a stand-in before it.
    primary = images[0] if images[0].text.startswith("SIMPLE") else hdus[0]
    values = {hdu: _values(hdu) for hdu in hdus}
    described = [hdus[0], *images]
    known = {keyword for hdu in described for keyword in values[hdu]}

    def is_for(hdu: RawHDU, card: Card) -> bool:
        if card.keyword in known and card.keyword not in COMMENTARY:
            return hdu in described and card.keyword in values[hdu]
        is_of_image = card.keyword == "BUNIT" or re.fullmatch(WCS_KEYWORD, card.keyword)
        return hdu in images if is_of_image else hdu is primary

    parts: list[Part] = []
    for hdu in hdus:
        own = [card for card in cards if is_for(hdu, card)]
        keywords = values[primary] | values[hdu]
        text = _corrected_text(hdu, own, seconds, keywords)
        data, added = _corrected_data(source, hdu, seconds, values[primary])
        if text == hdu.stored and data is None:
            parts.append(stored(source, hdu.start, hdu.end))
            continue
        parts.append(constant(header_bytes(_with_checksums(hdu, text, added))))
        parts.append(data or stored(source, hdu.data_start, hdu.data_start + hdu.size))
        parts.append(stored(source, hdu.data_start + hdu.size, hdu.end))
    if source.size > hdus[-1].end:
        parts.append(stored(source, hdus[-1].end, source.size))
    yield Assembled(source.name, parts)


def _values(hdu: RawHDU) -> Keywords:
    with collect_warnings():  # a faulty card stays as it is
        return plain_keywords(fits.Header.fromstring(hdu.text))


def _corrected_text(
    hdu: RawHDU, cards: list[Card], seconds: Decimal, keywords: Keywords
) -> str:
    """Return the cards of an HDU as they are to be stored, but for the checksums."""
    for card in cards if hdu.is_compressed else ():
        if describes_table(card_image(*card)):
            raise FormatError(f"{card.keyword} describes the compression; leave it out")
    given = {card.keyword: card for card in cards if card.keyword not in COMMENTARY}
    text = "".join(
        _corrected_card(written, given, seconds, keywords)
        for written in whole_cards(hdu.stored)
    )
    present = _values(hdu).keys() - set(COMMENTARY)
    text += "".join(card_image(*card) for card in cards if card.keyword not in present)
    return _with_state(text) if STATE_CARD in present and text != hdu.stored else text


def _corrected_card(
    written: str, given: dict[str, Card], seconds: Decimal, keywords: Keywords
) -> str:
    keyword = keyword_of(written).upper()
    if keyword == "HIERARCH":
        keyword = written[8:].partition("=")[0].strip().upper()
    if keyword not in given and not is_date(keyword):
        return written
    _, value, comment = recover(fits.Card.fromstring(written))
    if isinstance(value, fits.Undefined) or value == "":
        value, comment = None, ""  # it may say that the value is unknown
    if card := given.get(keyword):
        return card_image(keyword, card.value, card.comment or comment)
    new = moved(keyword, value, seconds, keywords)
    return written if new == value else card_image(keyword, new, comment)


def _with_state(text: str) -> str:
    """Note that the new values are as much of this array as the old ones were."""
    header = fits.Header.fromstring(text)
    state = State.in_header(header)
    if state.shape is None or state.cards is None:
        return text
    follow.record_shape(header, state.shape, flipped=state.order_at_flip is not None)
    new = card_image(STATE_CARD, header[STATE_CARD]) if STATE_CARD in header else ""
    return "".join(new if keyword_of(c) == STATE_CARD else c for c in whole_cards(text))


def _corrected_data(
    source: Source, hdu: RawHDU, seconds: Decimal, keywords: Keywords
) -> tuple[Part | None, int]:
    """Return a format's own table with its times moved, and the gain of its sum."""
    if not seconds or card_value(hdu.text, "XTENSION") != "BINTABLE":
        return None, 0
    table = fits.Header.fromstring(hdu.text)
    for rule in follow.rules_for(keywords):
        if rule.shift and (edit := rule.shift(table, seconds)):
            old = stored(source, hdu.data_start, hdu.data_start + hdu.size)
            new = edited_rows(old, table["NAXIS1"], edit)
            return new, _sum(new) - _sum(old)
    return None, 0


def _sum(part: Part) -> int:
    total, done = checksum.Sum(), 0
    while data := part.read(done, part.size - done):
        total.add(data)
        done += len(data)
    return total.value


def _with_checksums(hdu: RawHDU, text: str, added: int) -> str:
    """Make the checksums follow an edit, and stay as right or as wrong as they were."""
    if hdu.is_compressed:  # the image may have brought its own
        image = image_text(text, hdu.text.startswith("SIMPLE"))
        if own := checksum.stated(hdu.text, "CHECKSUM"):
            new = checksum.stated(checksum.following(hdu.text, image, 0), "CHECKSUM")
            text = text.replace(f"ZHECKSUM= '{own}'", f"ZHECKSUM= '{new}'")
    return checksum.following(hdu.stored, text, added)
