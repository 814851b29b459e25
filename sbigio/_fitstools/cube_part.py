"""See a FITS file as if its cube had only some of its frames."""

from collections.abc import Iterator

from sbigio._base.source import Source
from sbigio._fitstools import checksum
from sbigio._fitstools.assembled import Assembled, Part, constant, stored
from sbigio._fitstools.cards import card_image
from sbigio._fitstools.scan import (
    BLOCK,
    RawHDU,
    card_value,
    find_card,
    header_bytes,
    is_image,
)


def shape_of(text: str) -> tuple[int, ...]:
    """Return the shape that a header, which has been scanned, gives its array."""
    axes = range(card_value(text, "NAXIS"), 0, -1)
    return tuple(card_value(text, f"NAXIS{axis}") for axis in axes)


def can_take_part(hdus: list[RawHDU]) -> bool:
    """Say whether all arrays are stored plainly, and not as tiles or as one value."""
    return not any(hdu.is_compressed or "PIXVALUE" in hdu.text for hdu in hdus)


def with_frames(
    source: Source, hdus: list[RawHDU], shape: tuple[int, ...], frames: range
) -> Assembled:
    """Return a file with only these frames of each array that has this shape."""
    return Assembled(source.name, _parts(source, hdus, shape, frames))


def _parts(
    source: Source, hdus: list[RawHDU], shape: tuple[int, ...], frames: range
) -> Iterator[Part]:
    for hdu in hdus:
        if not is_image(hdu.text) or shape_of(hdu.text) != shape:
            yield stored(source, hdu.start, hdu.end)
            continue
        text = checksum.without(hdu.text, *checksum.KEYWORDS)
        keyword = f"NAXIS{len(shape)}"
        place = find_card(text, f"{keyword:8}=")
        text = text[:place] + card_image(keyword, len(frames)) + text[place + 80 :]
        frame_bytes = hdu.size // shape[0]
        start = hdu.data_start + frames.start * frame_bytes
        size = len(frames) * frame_bytes
        yield constant(header_bytes(text))
        yield stored(source, start, start + size)
        yield constant(bytes(-size % BLOCK))
