"""The writer of plain FITS."""

from typing import IO, Any

from astropy.io import fits

from sbigio import nullarray
from sbigio._base.source import FileLike, Readable, open_source
from sbigio._base.target import open_target, write_blocks
from sbigio._fitstools.packer import Packer
from sbigio._fitstools.scan import fits_errors
from sbigio._formatkit.plain_fits.from_ccddata import as_hdulist
from sbigio._formatkit.plain_fits.read import inherited, read_hdulist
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
    if isinstance(file, Packer) and file.compress:
        hdulist = _decompressed(hdulist)
    sink = _Sink(file)
    sums = any(key in hdu.header for hdu in hdulist for key in ("CHECKSUM", "DATASUM"))
    try:
        with fits_errors("astropy cannot write these HDUs"):
            hdulist.writeto(sink, output_verify="silentfix+warn", checksum=sums)
    except Exception:
        if sink.error:
            raise sink.error from None
        raise


def _decompressed(hdulist: fits.HDUList) -> fits.HDUList:
    """Replace compressed images with plain ones, since astropy may round floats."""
    if not any(isinstance(hdu, fits.CompImageHDU) for hdu in hdulist):
        return hdulist
    hdus = list(hdulist)
    for number, hdu in enumerate(hdulist):
        if isinstance(hdu, fits.CompImageHDU):
            data = hdu.data  # first, because scaling them changes the header
            hdus[number] = fits.ImageHDU(data, fits.Header(hdu.header.copy().cards))
            if hdus[number].name == "COMPRESSED_IMAGE":
                del hdus[number].header["EXTNAME"]
    if not isinstance(hdus[0], fits.PrimaryHDU):
        hdus.insert(0, fits.PrimaryHDU())
    elif not hdus[0].shape and "SIMPLE" in hdulist[1].header:  # it was the primary
        header = hdus[1].header
        header.extend(inherited(hdus[0].header, header), strip=False, end=True)
        hdus[:2] = [fits.PrimaryHDU(hdus[1].data, header)]
    return fits.HDUList(hdus)
