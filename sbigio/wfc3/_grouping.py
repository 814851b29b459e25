"""Sort the HDUs of a file into imsets."""

from typing import Any

from astropy.io import fits

from sbigio._hdu.scan import fits_errors

#: The extensions that can belong to an imset.
ARRAYS = ("SCI", "ERR", "DQ", "SAMP", "TIME", "WHT", "CTX")
#: Those of infrared data alone: the reads that count in each pixel, and their time.
SAMPLING = ("SAMP", "TIME")
#: The arrays and the mask that ``bad_bits`` adds.
PER_IMSET = (*ARRAYS, "MASK")


def group_by_imset(hdulist: fits.HDUList) -> list[dict[str, Any]]:
    """Return each imset's HDUs by name, in the order of the file."""
    found: dict[int, dict[str, Any]] = {}
    with fits_errors():
        for hdu in hdulist:
            is_image = isinstance(hdu, fits.ImageHDU | fits.CompImageHDU)
            if hdu.name in ARRAYS and is_image:
                found.setdefault(hdu.ver, {}).setdefault(hdu.name, hdu)
    return list(found.values())


def science_imsets(hdulist: fits.HDUList) -> list[dict[str, Any]]:
    """Return the imsets that can be read: those with a SCI extension."""
    return [hdus for hdus in group_by_imset(hdulist) if "SCI" in hdus]
