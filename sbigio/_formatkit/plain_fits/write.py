"""The writer of plain FITS."""

from typing import IO, Any

from astropy.io import fits

from sbigio import nullarray
from sbigio._base.source import FileLike, Readable, open_source
from sbigio._base.target import open_target, write_blocks
from sbigio._fitstools.compressed_hdu import plain_hdu
from sbigio._fitstools.hdulist import as_writable
from sbigio._fitstools.packer import Packer
from sbigio._fitstools.scan import fits_errors
from sbigio._formatkit.plain_fits.from_ccddata import as_hdulist
from sbigio._formatkit.plain_fits.read import add_inherited, read_hdulist
from sbigio._formatkit.plain_fits.target import open_fits
from sbigio._formatkit.writing import Writable

_CHUNK = 2**20


def write(
    data: Writable, target: FileLike, *, overwrite: bool = False, checksum: bool = False
) -> None:
    """Write FITS. Arrays that were null, and are still uniform, stay null.

    With ``checksum``, every HDU gets CHECKSUM and DATASUM. A name that ends in
    .fz is tile-compressed.
    """
    with open_fits(target, overwrite=overwrite, checksum=checksum) as file:
        write_hdus(nullarray.collapse(as_hdulist(data), only_expanded=True), file)


def copy(
    source: Readable,
    target: FileLike,
    *,
    overwrite: bool = False,
    progress: bool = False,
) -> None:
    """Copy a sound FITS file byte for byte, where astropy would reformat cards."""
    with open_source(source) as file:
        read_hdulist(file).close()
        starts = range(0, file.size, _CHUNK)
        blocks = (file.array(at, min(_CHUNK, starts.stop - at)) for at in starts)
        with open_target(target, overwrite) as out:
            write_blocks(out, blocks, starts.stop, progress)


class _Sink:
    """Shows astropy a plain stream, and keeps the error that it would reword."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._place = 0
        self.error: OSError | None = None

    def write(self, data: Any) -> None:
        try:
            self._file.write(data)
        except OSError as error:
            self.error = error
            raise
        self._place += memoryview(data).nbytes

    def tell(self) -> int:
        return self._place


def write_hdus(hdulist: fits.HDUList, file: IO[bytes]) -> None:
    """Write HDUs to any stream, renewing their checksums if they have some."""
    with fits_errors():
        hdulist = _decompressed(hdulist, isinstance(file, Packer) and file.compress)
    hdulist = as_writable(hdulist)
    sink = _Sink(file)
    sums = any(key in hdu.header for hdu in hdulist for key in ("CHECKSUM", "DATASUM"))
    try:
        with fits_errors("astropy cannot write these HDUs"):
            hdulist.writeto(sink, output_verify="silentfix+warn", checksum=sums)
    except Exception:
        if sink.error:
            raise sink.error from None
        raise


def _decompressed(hdulist: fits.HDUList, for_packing: bool) -> fits.HDUList:
    """Replace compressed images with plain ones, since astropy would round floats.

    One that the caller has made is left to astropy, unless we compress the file.
    """
    places = [
        place
        for place, hdu in enumerate(hdulist)
        if isinstance(hdu, fits.CompImageHDU) and (for_packing or hdu.fileinfo())
    ]
    if not places:
        return hdulist
    hdus = list(hdulist)
    was_primary = places[0] == 1 and "SIMPLE" in hdus[1].header
    if for_packing and was_primary and not hdus[0].shape:
        image = plain_hdu(hdus[places.pop(0)], fits.PrimaryHDU)
        add_inherited(hdus[0].header, image.header)
        hdus[:2] = None, image  # None keeps the other HDUs in their places for now
    for place in places:
        hdus[place] = plain_hdu(hdus[place], fits.ImageHDU)
    if isinstance(hdulist[0], fits.CompImageHDU):
        hdus.insert(0, fits.PrimaryHDU())
    return fits.HDUList([hdu for hdu in hdus if hdu is not None])
