"""Write FITS from HDUs or CCDData: plain, with checksums, or tile-compressed."""

import io
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import IO, Any

import numpy as np
from astropy.io import fits
from astropy.nddata import CCDData

from sbigio import nullarray
from sbigio._base.astropy_private import is_loaded
from sbigio._base.errors import warn
from sbigio._base.source import (
    FileLike,
    Readable,
    can_seek,
    name_of,
    open_source,
    plain_name,
)
from sbigio._base.target import copy_bytes, open_target
from sbigio._fits.read import BAD_BITS, add_inherited, read_hdulist
from sbigio._hdu.hdulist import as_writable
from sbigio._hdu.nulls import following_pixvalue
from sbigio._hdu.packer import Packer
from sbigio._hdu.scan import fits_errors
from sbigio._hdu.unpacking import plain_hdu
from sbigio._header.cards import COMMENTARY, keywords_of
from sbigio._image.ccddata import as_written
from sbigio._image.follow import LOST
from sbigio._image.outdated import for_writing, image_in, warn_unknown
from sbigio._image.state import STATE_CARD, state_of
from sbigio._image.writing import IMAGE_HDUS, Writable

_SPOOL_IN_MEMORY = 2**24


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
        with open_target(target, overwrite) as out:
            copy_bytes(file, out, progress)


def as_hdulist(data: Writable) -> fits.HDUList:
    """Return CCDData or a lone HDU as an HDUList."""
    if isinstance(data, fits.HDUList):
        hdus = [_in_one_piece(_with_true_header(hdu)) for hdu in data]
        is_true = all(new is old for new, old in zip(hdus, data, strict=True))
        return data if is_true else fits.HDUList(hdus)
    if isinstance(data, fits.PrimaryHDU):
        return fits.HDUList([_with_true_header(data)])
    if isinstance(data, IMAGE_HDUS):
        return fits.HDUList([fits.PrimaryHDU(), _with_true_header(data)])
    if not isinstance(data, CCDData):
        raise TypeError(f"expected CCDData or an HDUList, not {type(data).__name__}")
    ccd = as_written(data)
    hdulist = ccd.to_hdu()
    if isinstance(ccd.flags, np.ndarray):
        hdulist.append(fits.ImageHDU(ccd.flags, name="FLAGS"))
        if bits := state_of(ccd).bad_bits:
            hdulist[-1].header[BAD_BITS] = bits, "The flags that mask a pixel"
    elif ccd.flags is not None:
        warn("flags are written only if they are one array")
    return hdulist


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


def open_fits(
    target: FileLike, *, overwrite: bool = False, checksum: bool = False
) -> AbstractContextManager[IO[bytes]]:
    """Give a stream for plain FITS, which is compressed if the name ends in .fz."""
    if plain_name(name_of(target)).suffix.lower() == ".fz":
        return open_compressed(target, overwrite=overwrite)
    if checksum:
        return _open_packer(target, overwrite, compress=False)
    return open_target(target, overwrite)


def open_compressed(
    target: FileLike, *, overwrite: bool = False, checksum: bool = True
) -> AbstractContextManager[IO[bytes]]:
    """Give a stream for plain FITS, which is compressed whatever the name."""
    if not checksum:
        raise ValueError("compressed FITS always has checksums; leave checksum= out")
    return _open_packer(target, overwrite, compress=True)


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
    is_primary_again = for_packing and was_primary and not hdus[0].shape
    is_primary_again = is_primary_again and _agree(hdus[0].header, hdus[1].header)
    for place in places:
        kind = fits.PrimaryHDU if is_primary_again and place == 1 else fits.ImageHDU
        hdus[place] = plain_hdu(hdus[place], kind)
    if is_primary_again:
        stand_in = hdus.pop(0)
        add_inherited(stand_in.header, hdus[0].header)
    elif isinstance(hdulist[0], fits.CompImageHDU):
        hdus.insert(0, fits.PrimaryHDU())
    return fits.HDUList(hdus)


def _agree(stand_in: fits.Header, image: fits.Header) -> bool:
    """Say whether two headers can become one, without losing a value of either."""
    first, second = keywords_of(stand_in), keywords_of(image)
    shared = (first.keys() & second.keys()) - set(COMMENTARY)
    return all(first[keyword] == second[keyword] for keyword in shared)


def _in_one_piece(hdu: Any) -> Any:
    """Return an HDU, or a copy of a table sliced with a step, which astropy refuses."""
    is_table = isinstance(hdu, fits.BinTableHDU) and not isinstance(hdu, IMAGE_HDUS)
    if not is_table or not is_loaded(hdu) or hdu.data is None:
        return hdu
    return hdu if hdu.data.flags.c_contiguous else hdu.copy()


def _with_true_header(hdu: Any) -> Any:
    """Return an HDU, or a new one if its cards were written for other pixels."""
    hdu = following_pixvalue(hdu)
    if not isinstance(hdu, IMAGE_HDUS) or not hdu.shape:
        return hdu
    if STATE_CARD not in hdu.header and LOST not in hdu.header:
        return hdu
    image, lost = for_writing(image_in(hdu))
    if image.meta is hdu.header:
        return hdu
    warn_unknown(lost)
    kind = fits.PrimaryHDU if isinstance(hdu, fits.PrimaryHDU) else fits.ImageHDU
    return kind(hdu.data, image.meta)


@contextmanager
def _open_packer(target: FileLike, overwrite: bool, compress: bool) -> Iterator[Any]:
    if isinstance(target, Packer):  # it is doing the work already
        yield target
        return
    with open_target(target, overwrite) as file, _rewritable(file) as out:
        packer = Packer(out, name_of(target), compress)
        yield packer
        packer.finish()


@contextmanager
def _rewritable(file: IO[bytes]) -> Iterator[IO[bytes]]:
    """Give a stream in which a header can be written again, after its data."""
    # gzip claims that it can seek, and so does a file that only appends.
    is_plain = isinstance(file, io.BufferedWriter | io.BufferedRandom | io.BytesIO)
    if is_plain and can_seek(file) and "a" not in getattr(file, "mode", ""):
        yield file
        return
    with tempfile.SpooledTemporaryFile(_SPOOL_IN_MEMORY) as spool:
        yield spool
        spool.seek(0)
        shutil.copyfileobj(spool, file)
