"""Undo tile compression: of a whole file as it is read, or of one of astropy's HDUs."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from astropy.io import fits

from sbigio._base.astropy_private import is_on_disk, read_stored_bytes
from sbigio._base.errors import FormatError, warn_damage
from sbigio._base.source import Source
from sbigio._hdu import checksum
from sbigio._hdu.assembled import Assembled, Part, constant, stored
from sbigio._hdu.scan import (
    BLOCK,
    RawHDU,
    card_value,
    header_bytes,
    is_fits,
    is_image,
    scan,
)
from sbigio._hdu.tiled_header import EMPTY_PRIMARY, image_text, is_stock_comment
from sbigio._hdu.tiles import TileReader, is_exact, is_rounded, settings
from sbigio._header.cards import (
    COMMENTARY,
    card_image,
    keyword_of,
    whole_cards,
)

#: What fpack calls its rounding of floats, in HISTORY.
_ROUNDED = "scaled integer quantization"

_SCALING = ("BSCALE", "BZERO", "BLANK")
#: The keywords of an empty primary HDU that go when an image takes its place.
_OF_STAND_IN = r"SIMPLE|BITPIX|NAXIS|N?EXTEND|CHECKSUM|DATASUM|LONGSTRN"


class Unpacked(Assembled):
    """What funpack would make of a file, decoded as it is read.

    With ``failed``, it records that a checksum has failed which unpacking removes.
    """

    def __init__(
        self, source: Source, hdus: list[RawHDU], failed: bool = False
    ) -> None:
        super().__init__(source.name, _parts(source, hdus, failed))


def unpacked(source: Source) -> Source:
    """Return a file with compressed images as plain FITS, and any other as it is."""
    hdus = list(scan(source)) if is_fits(source) else []
    return Unpacked(source, hdus) if is_packed(hdus) else source


def is_packed(hdus: list[RawHDU]) -> bool:
    """Say whether there is compression to undo, or cards that came with it."""
    return any(hdu.is_compressed or checksum.PACKED in hdu.stored for hdu in hdus)


def plain_hdu(hdu: fits.CompImageHDU, kind: type) -> Any:
    """Return a compressed image as a plain HDU of some kind, scaled as it is."""
    data = _stored_pixels(hdu) if is_on_disk(hdu) else hdu.data
    # If astropy has scaled the pixels, it has taken out the cards that say how.
    header = fits.Header(hdu.header.copy().cards)
    if header.get("EXTNAME") == "COMPRESSED_IMAGE":
        del header["EXTNAME"]
    if data is not None and data.dtype.kind == "f":
        header.remove("BLANK", ignore_missing=True)  # such pixels are NaN by now
    plain = kind(data, header)
    is_unsigned = data is not None and data.dtype.kind == "u" and data.itemsize > 1
    if not is_unsigned:  # for which astropy writes BZERO by itself
        for keyword in _SCALING:
            if keyword in header:
                plain.header[keyword] = header[keyword], header.comments[keyword]
    return plain


def mend_compressed(
    hdulist: fits.HDUList, number: int, source: Source, hdu: RawHDU
) -> None:
    """Make sure that a compressed HDU would be written again without loss."""
    if not is_image(hdu.text):  # such as a headerlet, which would become an image
        data = b"".join(TileReader(source, hdu).parts())
        headers = header_bytes(EMPTY_PRIMARY) + header_bytes(hdu.text)
        stream = io.BytesIO(headers + data + bytes(-len(data) % BLOCK))
        hdulist[number] = fits.open(stream)[1]
    elif card_value(hdu.text, "BITPIX") < 0 and is_exact(hdu):
        hdulist[number].quantize_level = 0


@contextmanager
def any_extension_type(hdus: list[RawHDU]) -> Iterator[None]:
    """Silence astropy's warning of the HDUs that `mend_compressed` will replace."""
    if not any(hdu.is_compressed and not is_image(hdu.text) for hdu in hdus):
        yield  # filters are shared between threads, so they are best left alone
        return
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "ZTENSION keyword in compressed")
        yield


def warn_of_checksums(source: Source, hdus: list[RawHDU]) -> None:
    """Warn of each HDU that fails its checksums, as they are stored."""
    for hdu in hdus:
        if checksum.failing_part(source, hdu):
            warn_damage(f"{hdu.label} fails its checksum")


def _parts(source: Source, hdus: list[RawHDU], failed: bool) -> Iterator[Part]:
    if len(hdus) > 1 and hdus[1].is_compressed and hdus[1].text.startswith("SIMPLE"):
        hdus = [*_with_stand_in(hdus[1], hdus[0]), *hdus[2:]]
    for hdu in hdus:
        if hdu.is_compressed:
            text = _image_header(hdu)
        else:
            text = checksum.before_packing(hdu.text)
        if failed and hdu is hdus[0] and checksum.FAILED not in text:
            text += card_image("HISTORY", checksum.FAILED)
        if hdu.is_compressed:
            image = TileReader(source, hdu)
            yield constant(header_bytes(text))
            yield Part(image.size, image.read)
            yield constant(bytes(-image.size % BLOCK))
        elif text != hdu.text:
            yield constant(header_bytes(text))
            yield stored(source, hdu.data_start, hdu.end)
        else:
            yield stored(source, hdu.start, hdu.end)


def _with_stand_in(image: RawHDU, empty: RawHDU) -> list[RawHDU]:
    """Make an image the primary HDU again, with the cards that its stand-in has gained.

    If the two give a keyword differently, they stay two HDUs, so that both are kept.
    """
    own = whole_cards(image.text)
    gained = [
        entry
        for entry in whole_cards(empty.text)
        if entry not in own
        and not (
            re.fullmatch(_OF_STAND_IN, keyword_of(entry)) or is_stock_comment(entry)
        )
        and not entry.isspace()
    ]
    taken = set(map(_name_of, own)) - {"", *COMMENTARY}
    if any(_name_of(entry) in taken or _name_of(entry) in _SCALING for entry in gained):
        text = image_text(image.stored, primary=False)
        return [empty, image._replace(text=checksum.without(text, "CHECKSUM"))]
    if not gained:
        return [image]
    text = checksum.without(image.text, "CHECKSUM") + "".join(gained)
    return [image._replace(text=text)]


def _name_of(card: str) -> str:
    keyword = keyword_of(card)
    return card.partition("=")[0].rstrip() if keyword == "HIERARCH" else keyword


def _image_header(hdu: RawHDU) -> str:
    """Return an image's cards, without the checksums that no longer apply to it."""
    if checksum.was_packed(hdu.stored):
        return hdu.text
    # Other programs change the header on the way, and may change the pixels.
    if not is_rounded(hdu):
        return checksum.without(hdu.text, "CHECKSUM")
    text = checksum.without(hdu.text, *checksum.KEYWORDS)
    if card_value(text, "BITPIX") < 0 and _ROUNDED not in text:
        # fpack records this by itself, and astropy does not.
        level = settings(hdu).get("NOISEBIT", "unknown")
        text += card_image("HISTORY", f"Rounded by {_ROUNDED}: q = {level}")
    return text


def _stored_pixels(hdu: fits.CompImageHDU) -> Any:
    """Decode an image that has not been loaded, without scaling it."""
    place = hdu.fileinfo()
    header_size = place["datLoc"] - place["hdrLoc"]
    stored = read_stored_bytes(hdu, -header_size, header_size + place["datSpan"])
    content = header_bytes(EMPTY_PRIMARY) + stored
    source = Source(io.BytesIO(content))
    *_, image = scan(source)
    if checksum.failing_part(source, image) == "data":  # new checksums would hide that
        raise FormatError(
            f"{image.label} fails its checksum, so its data are damaged; get a fresh "
            "copy, or load the HDU's data to write them as they are"
        )
    stream = io.BytesIO(content)
    return fits.getdata(stream, 1, do_not_scale_image_data=True, uint=False)
