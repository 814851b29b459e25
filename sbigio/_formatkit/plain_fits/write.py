"""The writer of plain FITS."""

from typing import IO, Any

from astropy.io import fits

from sbigio import nullarray
from sbigio._base.source import FileLike, Readable, open_source
from sbigio._base.target import open_target, write_blocks
from sbigio._fitstools.scan import fits_errors
from sbigio._formatkit.plain_fits.from_ccddata import as_hdulist
from sbigio._formatkit.plain_fits.read import read_hdulist
from sbigio._formatkit.writing import Writable

_CHUNK = 2**20


def write(data: Writable, target: FileLike, *, overwrite: bool = False) -> None:
    """Write FITS. Arrays that were null, and are still uniform, stay null."""
    with open_target(target, overwrite) as file:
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
    sink = _Sink(file)
    sums = any(key in hdu.header for hdu in hdulist for key in ("CHECKSUM", "DATASUM"))
    try:
        with fits_errors("astropy cannot write these HDUs"):
            hdulist.writeto(sink, output_verify="silentfix+warn", checksum=sums)
    except Exception:
        if sink.error:
            raise sink.error from None
        raise
