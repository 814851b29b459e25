"""Open a FITS file whose content is to be taken over, after verifying it."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from typing import Any

from sbigio._base.errors import FormatError, in_python, warn
from sbigio._base.source import Source
from sbigio._fitstools import checksum
from sbigio._fitstools.scan import RawHDU, is_fits, scan
from sbigio._fitstools.unpacked import Unpacked, is_packed

_SALVAGE = "sbigio.open() reads what is left"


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
    for number, hdu in enumerate(hdus):
        _verify(source, hdu, number)
    _verify_count(hdus)
    if options.get("hdu") is not None or not is_packed(hdus):
        yield source
        return
    plain = Unpacked(source, hdus)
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


def _verify(source: Source, hdu: RawHDU, number: int) -> None:
    part = checksum.failing_part(source, hdu)
    name = f"HDU {number}" if hdu.label.startswith(",") else hdu.label
    # Many programs edit plain FITS and leave its checksums, so that only warns.
    if part == "data" and (hdu.is_compressed or checksum.was_packed(hdu.stored)):
        raise FormatError(
            f"{name} fails its checksum, so its data are damaged; get a fresh "
            f"copy, or {in_python(_SALVAGE)}"
        )
    if part:
        warn(f"{name} fails its checksum: its {part} changed after it was written")


def _verify_count(hdus: list[RawHDU]) -> None:
    lost = checksum.lost_hdus(hdus)
    if not lost:
        return
    problem = f"the file is cut or edited, and lacks {lost} of its HDUs"
    if is_packed(hdus):
        raise FormatError(f"{problem}; get a fresh copy, or {in_python(_SALVAGE)}")
    warn(problem)
