"""See a FITS file as if its cube had only some of its frames."""

from collections.abc import Iterator

from sbigio._base.source import Source
from sbigio._fitstools.assembled import Assembled, Part, constant, stored
from sbigio._fitstools.cards import card_image, keyword_of, split_cards
from sbigio._fitstools.scan import BLOCK, RawHDU, header_bytes, is_image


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
        if not is_image(hdu.text) or hdu.shape != shape:
            yield stored(source, hdu.start, hdu.end)
            continue
        keyword = f"NAXIS{len(shape)}"
        text = "".join(
            card_image(keyword, len(frames)) if keyword_of(card) == keyword else card
            for card in split_cards(hdu.text)
        )
        frame_bytes = hdu.size // shape[0]
        start = hdu.data_start + frames.start * frame_bytes
        size = len(frames) * frame_bytes
        yield constant(header_bytes(text))
        yield stored(source, start, start + size)
        yield constant(bytes(-size % BLOCK))
