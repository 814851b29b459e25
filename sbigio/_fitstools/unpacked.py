"""See a file with tile-compressed images as the plain FITS that it was made from."""

from collections.abc import Iterator

from sbigio._base.source import Source
from sbigio._fitstools import checksum
from sbigio._fitstools.assembled import Assembled, Part, constant, stored
from sbigio._fitstools.cards import (
    COMMENTARY,
    STRUCTURAL,
    card_image,
    keyword_of,
    split_cards,
)
from sbigio._fitstools.scan import (
    BLOCK,
    RawHDU,
    card_value,
    header_bytes,
    is_fits,
    scan,
)
from sbigio._fitstools.tile_reader import TileReader, is_exact, settings
from sbigio._fitstools.tiled_header import is_stock_comment

#: What fpack calls its rounding of floats, in HISTORY.
_ROUNDED = "scaled integer quantization"


class Unpacked(Assembled):
    """What funpack would make of a file, decoded as it is read."""

    def __init__(self, source: Source, hdus: list[RawHDU]) -> None:
        super().__init__(source.name, _parts(source, hdus))


def unpacked(source: Source) -> Source:
    """Return a file with compressed images as plain FITS, and any other as it is."""
    hdus = list(scan(source)) if is_fits(source) else []
    return Unpacked(source, hdus) if is_packed(hdus) else source


def is_packed(hdus: list[RawHDU]) -> bool:
    """Say whether there is compression to undo, or cards that came with it."""
    return any(hdu.is_compressed or checksum.PACKED in hdu.stored for hdu in hdus)


def _parts(source: Source, hdus: list[RawHDU]) -> Iterator[Part]:
    if len(hdus) > 1 and hdus[1].is_compressed and hdus[1].text.startswith("SIMPLE"):
        hdus = [_as_primary(hdus[1], hdus[0]), *hdus[2:]]
    for hdu in hdus:
        if hdu.is_compressed:
            image = TileReader(source, hdu)
            yield constant(header_bytes(_image_header(hdu)))
            yield Part(image.size, image.read)
            yield constant(bytes(-image.size % BLOCK))
        elif checksum.PACKED in hdu.text:
            yield constant(header_bytes(checksum.before_packing(hdu.text)))
            yield stored(source, hdu.data_start, hdu.end)
        else:
            yield stored(source, hdu.start, hdu.end)


def _as_primary(image: RawHDU, empty: RawHDU) -> RawHDU:
    """Return an image that was the primary HDU, with what its stand-in has gained."""
    present = set(map(keyword_of, split_cards(image.text))) - set(COMMENTARY)
    gained = ""
    keep = False
    for card in split_cards(empty.text):
        keyword = keyword_of(card)
        if keyword != "CONTINUE":
            is_known = keyword in present or STRUCTURAL.fullmatch(keyword)
            keep = not is_known and not is_stock_comment(card)
        if keep:
            gained += card
    if not gained:
        return image
    return image._replace(text=checksum.without(image.text, "CHECKSUM") + gained)


def _image_header(hdu: RawHDU) -> str:
    """Return an image's cards, without the checksums that no longer apply to it."""
    if checksum.was_packed(hdu.stored):
        return hdu.text
    # Other programs change the header on the way, and may change the pixels.
    if is_exact(hdu):
        return checksum.without(hdu.text, "CHECKSUM")
    text = checksum.without(hdu.text, *checksum.KEYWORDS)
    if card_value(text, "BITPIX") < 0 and _ROUNDED not in text:
        # fpack records this by itself, and astropy does not.
        level = settings(hdu).get("NOISEBIT", "unknown")
        text += card_image("HISTORY", f"Rounded by {_ROUNDED}: q = {level}")
    return text
