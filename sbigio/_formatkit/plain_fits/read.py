"""The readers of plain FITS, which expand null arrays."""

import io
from typing import Any

from astropy.io import fits
from astropy.nddata import CCDData

from sbigio._base.errors import FormatError
from sbigio._base.pixels import DType, cast, choose_dtype, to_image_dtype
from sbigio._base.source import Readable, Source, open_source
from sbigio._fitstools.cards import COMMENTARY, STRUCTURAL, Meta, keywords_of
from sbigio._fitstools.dialects import is_amateur
from sbigio._fitstools.hdulist import HDUList, ImageHDU
from sbigio._fitstools.null_hdu import expanded_hdu, parse_null
from sbigio._fitstools.scan import RawHDU, card_value, fits_errors, scan
from sbigio._fitstools.wcs import quiet_fixes
from sbigio._formatkit.reading import UnitLike, amend, format_unit, parse_unit
from sbigio._formatkit.writing import main_hdu


def getheader(source: Readable) -> fits.Header:
    """Return the first image's header, with the primary header if that is another."""
    with open_source(source) as file, fits_errors():
        return _first_image(file)[1]


def _first_image(file: Source) -> tuple[int, fits.Header]:
    """Return the first image's header, and its place if astropy would not find it."""
    hdus = scan(file, whole=False)
    primary = _header(next(hdus))
    for number, hdu in enumerate(() if primary.get("NAXIS") else hdus, 1):
        if tiled := card_value(hdu.text, "ZIMAGE") is True:
            header = fits.getheader(for_astropy(file), number).copy()
        elif not _is_image(hdu) or not (header := _header(hdu)).get("NAXIS"):
            continue
        header.extend(inherited(primary, header), strip=False, end=True)
        return number * tiled, header
    return 0, primary


def inherited(primary: fits.Header, header: fits.Header) -> list[fits.Card]:
    """Return the primary header's cards that an extension does not have itself."""
    return [
        card
        for card in primary.copy().cards
        if card.keyword in ("", *COMMENTARY)
        or not (STRUCTURAL.fullmatch(card.keyword) or card.keyword in header)
    ]


def _is_image(hdu: RawHDU) -> bool:
    return hdu.text.startswith("SIMPLE") or card_value(hdu.text, "XTENSION") == "IMAGE"


def _header(hdu: RawHDU) -> fits.Header:
    null = parse_null(hdu.text)
    return fits.Header.fromstring(null.expanded_text() if null else hdu.text)


def for_astropy(file: Source) -> Any:
    """Return something that astropy can go on reading once the source is closed."""
    if file.is_plain_file and file.path:
        return file.path
    return io.BytesIO(file.read(0, file.size))


def read_hdulist(
    source: Readable,
    *,
    unit: UnitLike = None,
    dtype: DType = None,
    header: Meta | None = None,
    memmap: bool | None = None,
    checksum: bool = False,
) -> fits.HDUList:
    """Open a FITS file with its null arrays expanded.

    ``unit``, ``dtype`` and ``header`` apply to every SCI extension, or else to
    the first image. ``memmap`` and ``checksum`` go to `astropy.io.fits.open`.
    """
    with open_source(source) as file:
        raw = list(scan(file))
        allowance = max(hdu.pixels for hdu in raw)
        nulls = [_is_image(hdu) and parse_null(hdu.text, allowance) for hdu in raw]
        with fits_errors():
            hdulist = HDUList.fromfile(
                for_astropy(file), "readonly", memmap, uint=True, checksum=checksum
            )
        try:
            with fits_errors():
                if len(hdulist) < len(raw):
                    raise ValueError(f"HDU {len(hdulist)} cannot be read")
                for number, null in enumerate(nulls):
                    if null:
                        hdulist[number] = expanded_hdu(null)
                    elif _is_unsigned(raw[number].text):
                        hdulist[number].__class__ = ImageHDU
            if unit is not None or dtype is not None or header:
                _amend_images(hdulist, unit, dtype, header)
        except BaseException:
            hdulist.close()
            raise
        return hdulist


def _is_unsigned(text: str) -> bool:
    wanted = {
        "BITPIX": 16,
        "BZERO": 32768,
        "BSCALE": 1,
        "BLANK": None,
        "XTENSION": "IMAGE",
    }
    defaults = {"BSCALE": 1}
    return all(
        card_value(text, key, defaults.get(key)) == wanted[key] for key in wanted
    )


def _amend_images(
    hdulist: fits.HDUList, unit: UnitLike, dtype: DType, header: Meta | None
) -> None:
    for hdu in [hdu for hdu in hdulist if hdu.name == "SCI"] or [main_hdu(hdulist)]:
        amend(hdu.header, header, unit)
        if dtype is not None and hdu.data is not None:
            hdu.data = cast(hdu.data, choose_dtype(dtype, hdu.data.dtype, None))


def read_ccddata(
    source: Readable,
    *,
    unit: UnitLike = None,
    dtype: DType = None,
    header: Meta | None = None,
    **options: Any,
) -> CCDData:
    """Read with astropy's own reader, but know the unit of amateurs' files."""
    with open_source(source) as file:
        with fits_errors():
            if options.get("hdu"):
                found = fits.getheader(for_astropy(file), options["hdu"])
                keywords = keywords_of(fits.getheader(for_astropy(file))) | keywords_of(
                    found
                )
            else:
                options["hdu"], found = _first_image(file)
                keywords = keywords_of(found)
        if unit is None and keywords.get("BUNIT"):
            unit = parse_unit(str(keywords["BUNIT"]))
        elif unit is None and not is_amateur(keywords):
            raise FormatError("the header has no BUNIT; pass unit=")
        bunit = format_unit("adu" if unit is None else unit)
        if bunit != found.get("BUNIT"):  # astropy logs every unit that it is given
            options["unit"] = bunit
        with quiet_fixes(), fits_errors():
            ccd = CCDData.read(for_astropy(file), format="fits", **options)
        ccd.data = to_image_dtype(ccd.data, dtype)
        amend(ccd.meta, header, bunit)
        return ccd
