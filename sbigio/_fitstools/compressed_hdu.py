"""Mend what astropy gets wrong when it opens compressed HDUs."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from astropy.io import fits

from sbigio._base.errors import warn_damage
from sbigio._base.source import Source
from sbigio._fitstools.checksum import failing_part
from sbigio._fitstools.scan import BLOCK, RawHDU, card_value, header_bytes, is_image
from sbigio._fitstools.tile_reader import TileReader, is_exact
from sbigio._fitstools.tiled_header import EMPTY_PRIMARY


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
