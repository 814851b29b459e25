"""Mend what astropy gets wrong when it opens and saves compressed HDUs."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from astropy.io import fits

from sbigio._base.errors import FormatError, warn_damage
from sbigio._base.source import Source
from sbigio._fitstools.astropy_private import is_on_disk, read_stored_bytes
from sbigio._fitstools.checksum import failing_part
from sbigio._fitstools.scan import (
    BLOCK,
    RawHDU,
    card_value,
    header_bytes,
    is_image,
    scan,
)
from sbigio._fitstools.tile_reader import TileReader, is_exact
from sbigio._fitstools.tiled_header import EMPTY_PRIMARY

_SCALING = ("BSCALE", "BZERO", "BLANK")


def warn_of_checksums(source: Source, hdus: list[RawHDU]) -> None:
    """Warn of each HDU that fails its checksums, as they are stored."""
    for hdu in hdus:
        if failing_part(source, hdu):
            warn_damage(f"{hdu.label} fails its checksum")


@contextmanager
def any_extension_type(hdus: list[RawHDU]) -> Iterator[None]:
    """Silence astropy's warning of the HDUs that `mend_compressed` will replace."""
    if not any(hdu.is_compressed and not is_image(hdu.text) for hdu in hdus):
        yield  # filters are shared between threads, so they are best left alone
        return
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "ZTENSION keyword in compressed")
        yield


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


def _stored_pixels(hdu: fits.CompImageHDU) -> Any:
    """Decode an image that has not been loaded, without scaling it."""
    place = hdu.fileinfo()
    header_size = place["datLoc"] - place["hdrLoc"]
    stored = read_stored_bytes(hdu, -header_size, header_size + place["datSpan"])
    content = header_bytes(EMPTY_PRIMARY) + stored
    source = Source(io.BytesIO(content))
    *_, image = scan(source)
    if failing_part(source, image) == "data":  # new checksums would hide that
        raise FormatError(
            f"{image.label} fails its checksum, so its data are damaged; get a fresh "
            "copy, or load the HDU's data to write them as they are"
        )
    stream = io.BytesIO(content)
    return fits.getdata(stream, 1, do_not_scale_image_data=True, uint=False)
