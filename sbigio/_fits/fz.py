"""The format "fz", which is tile-compressed FITS, verified before it is unpacked.

Such a file is identified as "fits" or "wfc3", whose readers see its images. This
format writes it, and reads it where astropy's ``CCDData.read`` would fail.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from typing import Any

from astropy.nddata import CCDData

from sbigio._base.errors import FormatError, in_python, warn_damage
from sbigio._base.pixels import DType
from sbigio._base.source import FileLike, Readable, Source, open_source
from sbigio._fits import ccddata
from sbigio._fits.write import open_compressed
from sbigio._fits.write import write as write_fits
from sbigio._hdu import checksum
from sbigio._hdu.damage import failing_image_part, has_image_checksums, has_lost_image
from sbigio._hdu.scan import BLOCK, RawHDU, card_value, is_fits, is_image, scan
from sbigio._hdu.unpacking import Unpacked, is_packed
from sbigio._image.writing import Writable

#: The way out of a damaged file.
_SALVAGE = "sbigio.open() reads what is left"


def identify(source: Source, **options: Any) -> bool:
    """Recognise a file on which astropy fails, because it overlooks compressed images.

    astropy takes the first plain image in their place, if it has a unit.
    """
    if options.get("hdu", 0) != 0 or not is_fits(source):
        return False
    # This runs whenever astropy reads a FITS file, so the first block settles most.
    start = source.read(0, BLOCK).decode("latin-1")
    if card_value(start, "NAXIS") != 0 or "\0" in start:
        return False
    hdus: list[RawHDU] = []
    with suppress(FormatError):  # the reader says what is wrong
        for hdu in scan(source, whole=False):
            hdus.append(hdu)
            if is_image(hdu.stored) and hdu.size:
                units = [card_value(each.text, "BUNIT") for each in (hdus[0], hdu)]
                if options.get("unit") is not None or any(units):
                    return False
                break
    return any(hdu.is_compressed for hdu in hdus)


def read_ccddata(source: Readable, *, dtype: DType = None, **options: Any) -> CCDData:
    """Read tile-compressed FITS as astropy reads the plain file.

    The checksums are verified. The mask and the uncertainty come too. If a file also
    has plain images, ``CCDData.read`` takes the first of those, unless you name this
    format.

    Parameters
    ----------
    source : str, path-like or binary file
        The file.
    dtype : dtype or "stored", optional
        The type of the pixels, which must hold them exactly. By default it is
        the stored one, as for plain FITS.
    **options
        ``unit`` and ``header``, and the keywords of ``CCDData.read.help("fits")``.

    Returns
    -------
    `~astropy.nddata.CCDData`

    Raises
    ------
    sbigio.FormatError
        If the file is damaged.
    """
    if options.get("hdu") == 0:  # to astropy, that is the first image
        del options["hdu"]
    dtype = "stored" if dtype is None else dtype
    with open_source(source) as stored, open_for_conversion(stored, **options) as file:
        return ccddata.read_ccddata(file, dtype=dtype, **options)


def write(
    data: Writable, target: FileLike, *, overwrite: bool = False, checksum: bool = True
) -> None:
    """Write tile-compressed FITS (.fits.fz), without loss and with checksums.

    Every bit of every pixel is kept, of floats too. Tables, null arrays, images
    of one axis and 64-bit integers are stored as they are, for other readers' sake.

    Parameters
    ----------
    data : `~astropy.nddata.CCDData` or `~astropy.io.fits.HDUList`
        What to write. A mask, an uncertainty and flags become extensions.
    target : str, path-like or binary file
        Where to write.
    overwrite : bool, optional
        Replace an existing file.
    checksum : bool, optional
        Checksums are always written, so False is an error.
    """
    with open_compressed(target, overwrite=overwrite, checksum=checksum) as file:
        write_fits(data, file)


@contextmanager
def open_for_conversion(source: Source, /, **options: Any) -> Iterator[Source]:
    """Verify a FITS file's checksums, and give it without tile compression.

    A file of another format is given as it is. So is one in which the reader's
    ``options`` name an HDU, since unpacking may change their numbers.
    """
    if not is_fits(source):
        yield source
        return
    hdus = list(scan(source))
    hidden = [_verify(source, hdu, number) for number, hdu in enumerate(hdus)]
    _verify_count(source, hdus)
    if options.get("hdu") is not None or not is_packed(hdus):
        yield source
        return
    plain = Unpacked(source, hdus, failed=any(hidden))
    try:
        yield plain
    finally:
        plain.close()


def open_if_packed(source: Source, /, **options: Any) -> AbstractContextManager[Source]:
    """Do as `open_for_conversion` does, but only to a tile-compressed file.

    There one changed bit spoils a whole tile, and its pixels may still look right.
    """
    hdus: list[RawHDU] = []
    with suppress(FormatError):  # the reader says what is wrong
        hdus.extend(scan(source, whole=False))
    if any(hdu.is_compressed for hdu in hdus):
        return open_for_conversion(source, **options)
    return nullcontext(source)


def _verify(source: Source, hdu: RawHDU, number: int) -> bool:
    """Stop at damage, or warn of it; return whether unpacking would hide it."""
    name = f"HDU {number}" if hdu.label.startswith(",") else hdu.label
    is_packed_hdu = hdu.is_compressed or checksum.was_packed(hdu.stored)
    part = checksum.failing_part(source, hdu)
    # Many programs edit plain FITS and leave its checksums, so that only warns.
    is_fatal = part == "data" and is_packed_hdu
    is_hidden = bool(part) and is_packed_hdu
    if not is_fatal and has_image_checksums(hdu):
        earlier = failing_image_part(source, hdu)
        # If the tiles fit a checksum, the edit came before they were made.
        is_fatal = earlier == "data" and not checksum.is_signed(hdu)
        is_hidden |= bool(earlier) and not checksum.was_packed(hdu.stored)
        part = earlier or part
    if is_fatal:
        raise _damaged(f"{name} fails its checksum, so its data are damaged")
    if part:
        warn_damage(
            f"{name} fails its checksum: its {part} changed after it was written"
        )
    elif checksum.FAILED in hdu.text:
        warn_damage(f"{name} is from a file that failed its checksum")
    return is_hidden


def _verify_count(source: Source, hdus: list[RawHDU]) -> None:
    if has_lost_image(source, hdus):
        warn_damage("the file ends after its primary header, and has lost its image")
    if lost := checksum.lost_hdus(hdus):
        problem = f"the file is cut or edited, and lacks {lost} of its HDUs"
        if is_packed(hdus):
            raise _damaged(problem)
        warn_damage(problem)


def _damaged(problem: str) -> FormatError:
    return FormatError(f"{problem}; get a fresh copy, or {in_python(_SALVAGE)}")
