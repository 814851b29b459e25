"""Read plain FITS as CCDData."""

from typing import Any

from astropy.io import fits
from astropy.nddata import CCDData

from sbigio._base.errors import FormatError
from sbigio._base.pixels import DType, to_image_dtype
from sbigio._base.source import Readable, open_source
from sbigio._fitstools.cards import Meta, keywords_of
from sbigio._fitstools.dialects import is_amateur
from sbigio._fitstools.scan import fits_errors
from sbigio._fitstools.wcs import quiet_fixes
from sbigio._formatkit.plain_fits.read import (
    find_hdu,
    first_image,
    for_astropy,
)
from sbigio._formatkit.reading import UnitLike, apply_overrides, format_unit, parse_unit


def read_ccddata(
    source: Readable,
    *,
    unit: UnitLike = None,
    dtype: DType = None,
    header: Meta | None = None,
    **options: Any,
) -> CCDData:
    """Read with astropy's own reader, but know the unit of amateurs' files."""
    for name in ("do_not_scale_image_data", "scale_back"):
        if name in options:  # astropy's own refusal would pass for damage
            raise TypeError(f"CCDData holds scaled values, so {name} cannot be given")
    with open_source(source) as file:
        with fits_errors():
            if options.get("hdu"):
                with fits.open(for_astropy(file)) as hdulist:
                    found = hdulist[find_hdu(hdulist, options["hdu"])].header
                    keywords = keywords_of(hdulist[0].header) | keywords_of(found)
            else:
                options["hdu"], found = first_image(file)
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
        apply_overrides(ccd.meta, header, bunit)
        return ccd
