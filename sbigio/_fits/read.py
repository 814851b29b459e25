"""Read FITS as headers and HDUs, with null arrays expanded, and find HDUs in it."""

import io
from typing import Any, TypeAlias

import numpy as np
from astropy.io import fits

from sbigio._base.errors import FormatError
from sbigio._base.pixels import DType, cast, choose_dtype
from sbigio._base.source import Readable, Source, open_source
from sbigio._hdu.assembled import Assembled
from sbigio._hdu.checksum import blank_datasums
from sbigio._hdu.hdulist import HDUList
from sbigio._hdu.nulls import expanded_hdu, parse_null
from sbigio._hdu.scan import RawHDU, fits_errors, is_image, scan
from sbigio._hdu.tiled_header import is_stock_comment
from sbigio._hdu.unpacking import any_extension_type, mend_compressed, warn_of_checksums
from sbigio._header.cards import COMMENTARY, STRUCTURAL, Meta, value_of
from sbigio._header.clock import move_dates, step_to
from sbigio._header.embedded import PREFIX
from sbigio._header.meta import plain_keywords
from sbigio._image.reading import UnitLike, apply_overrides
from sbigio._image.writing import IMAGE_HDUS, main_hdu

#: An HDU's place, its name, or its name and version.
HDUKey: TypeAlias = int | str | tuple[str, int]
#: In the header of FLAGS: those of them that mask a pixel.
BAD_BITS = f"{PREFIX}BITS"


def read_hdulist(
    source: Readable,
    *,
    hdu: HDUKey | None = None,
    unit: UnitLike = None,
    dtype: DType = None,
    header: Meta | None = None,
    memmap: bool | None = None,
    checksum: bool = False,
    ignore_blank: bool = False,
) -> fits.HDUList:
    """Open a FITS file with its null arrays expanded.

    ``hdu`` leaves out all but that HDU and the primary header.
    ``unit``, ``dtype`` and ``header`` apply to every SCI extension, or else to
    the first image. The other keywords go to `astropy.io.fits.open`.
    """
    with open_source(source) as file:
        raw = list(scan(file))
        allowance = max(each.pixels for each in raw)
        nulls = [
            parse_null(each.text, allowance) if is_image(each.stored) else None
            for each in raw
        ]
        if checksum and any(each.is_compressed for each in raw):
            warn_of_checksums(file, raw)
            checksum = False  # astropy would compare them with the wrong bytes
        with fits_errors(), any_extension_type(raw):
            hdulist = HDUList.fromfile(
                for_astropy(file, raw),
                "readonly",
                memmap,
                uint=True,
                checksum=checksum,
                ignore_blank=ignore_blank,
            )
        try:
            with fits_errors(), any_extension_type(raw):
                if len(hdulist) < len(raw):
                    raise FormatError(
                        f"the header of HDU {len(hdulist)} is damaged; "
                        "fitsverify shows where"
                    )
                for number, null in enumerate(nulls):
                    if null:
                        hdulist[number] = expanded_hdu(null)
                    elif raw[number].is_compressed:
                        mend_compressed(hdulist, number, file, raw[number])
            if hdu is not None:
                hdulist = _select_hdu(hdulist, hdu)
            if unit is not None or dtype is not None or header:
                _amend_images(hdulist, unit, dtype, header)
        except BaseException:
            hdulist.close()
            raise
        return hdulist


def verify_checksums(file: Source) -> None:
    """Warn of checksums that do not match, as `astropy.io.fits.open` does."""
    read_hdulist(file, checksum=True).close()


def getheader(source: Readable, *, hdu: HDUKey | None = None) -> fits.Header:
    """Return an image's header, with the primary header if that is another.

    By default it is that of the first image.
    """
    with open_source(source) as file, fits_errors():
        if hdu is None:
            return _first_image_header(file)
        with read_hdulist(file) as hdulist:
            return header_of(hdulist, hdu)


def header_of(hdulist: fits.HDUList, key: HDUKey) -> fits.Header:
    """Return the `full_header` of the HDU that the user has named."""
    return full_header(hdulist[find_hdu(hdulist, key)], hdulist)


def full_header(hdu: Any, hdulist: fits.HDUList) -> fits.Header:
    """Return a copy of an HDU's header, with the primary header if that is another."""
    header = hdu.header.copy()
    if hdu is not hdulist[0]:
        add_inherited(hdulist[0].header, header)
    return header


def find_hdu(hdulist: fits.HDUList, key: HDUKey) -> int:
    """Return the place of the HDU that the user has named."""
    places = range(len(hdulist))  # reads every header, so that a fault is told apart
    try:
        return places[hdulist.index_of(key)]
    except LookupError:
        names = ", ".join(dict.fromkeys(hdu.name for hdu in hdulist if hdu.name))
        raise FormatError(
            f"there is no extension {key!r}; the file has HDUs 0 to {places[-1]} "
            f"({names})"
        ) from None


def array_named(
    name: str | None, hdulist: fits.HDUList, shape: tuple[int, ...] | None = None
) -> np.ndarray | None:
    """Return the array of an image extension, unless it has another shape."""
    if name is None or name not in hdulist:
        return None
    if not isinstance(hdu := hdulist[name], IMAGE_HDUS):
        return None
    if shape is not None and hdu.shape != shape:
        return None
    with fits_errors(f"extension {name} is damaged"):
        return hdu.data


def bad_bits_in(hdulist: fits.HDUList, name: str | None = "FLAGS") -> int:
    """Return the flags that made the mask, if our writer has recorded them."""
    bits = value_of(hdulist[name].header, BAD_BITS) if name and name in hdulist else 0
    return bits & 0xFFFF if isinstance(bits, int) else 0


def inherited(primary: fits.Header, header: fits.Header) -> list[fits.Card]:
    """Return the primary header's cards that an extension does not have itself."""
    return [card for card in primary.copy().cards if _is_inherited(card, header)]


def add_inherited(primary: fits.Header, header: fits.Header) -> None:
    """Put the `inherited` cards at the end of an extension's header."""
    header.extend(inherited(primary, header), strip=False, end=True)


def for_astropy(file: Source, hdus: list[RawHDU] | None = None) -> Any:
    """Return something that astropy can go on reading once the source is closed.

    An `Assembled` file is the exception: it may be too large to copy. ``hdus``
    spares scanning the file again.
    """
    # astropy cannot open an HDU whose DATASUM is blank, so it gets a copy without.
    if blanks := blank_datasums(scan(file, whole=False) if hdus is None else hdus):
        copy = io.BytesIO(file.read(0, file.size))
        for offset in blanks:
            copy.seek(offset)
            copy.write(b" " * 80)
        copy.seek(0)
        return copy
    if isinstance(file, Assembled):
        return file.stream()
    if file.is_plain_file and file.path:
        return file.path
    return io.BytesIO(file.read(0, file.size))


def _is_inherited(card: fits.Card, header: fits.Header) -> bool:
    if card.keyword in ("", *COMMENTARY):
        # fpack adds its remark to the stand-in for an image that was the primary.
        is_remark = is_stock_comment(f"{card.keyword:8}{card.value}")
        return not (is_remark and "SIMPLE" in header)
    return not (STRUCTURAL.fullmatch(card.keyword) or card.keyword in header)


def _first_image_header(file: Source) -> fits.Header:
    hdus = scan(file, whole=False)
    primary = _header(next(hdus))
    if primary.get("NAXIS"):
        return primary
    for hdu in hdus:
        if is_image(hdu.text) and (header := _header(hdu)).get("NAXIS"):
            add_inherited(primary, header)
            return header
    return primary


def _header(hdu: RawHDU) -> fits.Header:
    null = parse_null(hdu.text)
    return fits.Header.fromstring(null.expanded_text() if null else hdu.text)


def _select_hdu(hdulist: fits.HDUList, key: HDUKey) -> fits.HDUList:
    with fits_errors():
        place = find_hdu(hdulist, key)
        hdus = [hdulist[place]]
        if place:
            hdus.insert(0, fits.PrimaryHDU(header=hdulist[0].header))
    selection = HDUList(hdus)
    selection.parent = hdulist
    return selection


def _amend_images(
    hdulist: fits.HDUList, unit: UnitLike, dtype: DType, header: Meta | None
) -> None:
    science = [hdu for hdu in hdulist if hdu.name == "SCI"]
    images = science or [main_hdu(hdulist)]
    if header and images[0] is not hdulist[0]:
        _amend_primary(hdulist[0].header, [hdu.header for hdu in images], header)
    for hdu in images:
        apply_overrides(hdu.header, header, unit)
        if dtype is not None and hdu.data is not None:
            hdu.data = cast(hdu.data, choose_dtype(dtype, hdu.data.dtype, None))


def _amend_primary(
    primary: fits.Header, images: list[fits.Header], header: Meta
) -> None:
    """Correct the cards that images inherit, so that none contradicts ``header``."""
    given, old = plain_keywords(header), plain_keywords(primary)
    for image in images:
        if "DATE-OBS" not in image:  # which `apply_overrides` would go by
            move_dates(image, step_to(given, old), old, but=given)
    shared = {key: given[key] for key in given if key in old and key not in COMMENTARY}
    apply_overrides(primary, shared, None)
