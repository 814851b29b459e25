"""Open an HST file, or one of its imsets, as HDUs."""

from typing import Any

import numpy as np
from astropy.io import fits

from sbigio._base.pixels import DType
from sbigio._base.source import Readable, open_source
from sbigio._fitstools.cards import Meta
from sbigio._fitstools.wcs_store import make_primary
from sbigio._formatkit.imset_layout import ImsetList
from sbigio._formatkit.plain_fits import read as fits_read
from sbigio._formatkit.reading import UnitLike
from sbigio.wfc3._choice import (
    Choice,
)
from sbigio.wfc3._flags import BadBits, bad_bit_mask, warn_without_flags
from sbigio.wfc3._grouping import PER_IMSET, science_imsets
from sbigio.wfc3._ramp_order import are_reads
from sbigio.wfc3._to_keywords import merge_headers
from sbigio.wfc3._wcs import find_key


def read_hdulist(
    source: Readable,
    *,
    imset: int | None = None,
    chip: int | None = None,
    sampnum: int | None = None,
    bad_bits: BadBits = None,
    wcs_key: str = " ",
    unit: UnitLike = None,
    dtype: DType = None,
    header: Meta | None = None,
    memmap: bool | None = None,
    checksum: bool = False,
) -> fits.HDUList:
    """Open an HST file with its null arrays expanded.

    The keywords are those of ``CCDData.read.help("wfc3")``. Choosing an imset
    leaves out the others. ``bad_bits`` gives each imset a new MASK extension.
    ``wcs_key`` makes that alternate WCS the primary one of each SCI header.
    ``memmap`` and ``checksum`` go to `astropy.io.fits.open`.
    """
    with open_source(source) as file:
        hdulist = fits_read.read_hdulist(
            file,
            unit=unit,
            dtype=dtype,
            header=header,
            memmap=memmap,
            checksum=checksum,
        )
        choice = Choice(imset, chip, sampnum)
        if not choice.given and bad_bits is None and wcs_key == " ":
            return hdulist
        try:
            return _select(hdulist, choice, bad_bits, wcs_key)
        except BaseException:
            hdulist.close()
            raise


def _select(
    hdulist: fits.HDUList, choice: Choice, bad_bits: BadBits, wcs_key: str
) -> fits.HDUList:
    """Return a file's HDUs without the imsets that are not chosen, and with masks."""
    imsets = science_imsets(hdulist)
    primary = hdulist[0].header
    kept = list(hdulist)
    if choice.given:
        headers = [hdus["SCI"].header for hdus in imsets]
        chosen = imsets[choice.find(headers)]
        if are_reads(headers) and "NSAMP" in primary:
            primary["NSAMP"] = 1
        version = chosen["SCI"].ver
        kept = [hdu for hdu in kept if hdu.name not in PER_IMSET or hdu.ver == version]
        imsets = [chosen]
    for hdus in imsets:
        science = hdus["SCI"].header
        if key := find_key(wcs_key, science):
            if "EQUINOX" in primary:  # part of the WCS that is to be put aside
                science.setdefault("EQUINOX", primary["EQUINOX"])
            make_primary(science, key)
        if "DQ" not in hdus or not hdus["DQ"].shape:
            warn_without_flags(bad_bits, merge_headers(primary, science))
        elif bad_bits is not None:
            mask = _mask_hdu(primary, hdus, bad_bits)
            kept = [hdu for hdu in kept if (hdu.name, hdu.ver) != ("MASK", mask.ver)]
            kept.append(mask)
    if "NEXTEND" in primary:
        primary["NEXTEND"] = len(kept) - 1
    selection = ImsetList(kept)
    selection.parent = hdulist
    return selection


def _mask_hdu(
    primary: fits.Header, imset: dict[str, Any], bad_bits: BadBits
) -> fits.ImageHDU:
    bits = bad_bit_mask(bad_bits, merge_headers(primary, imset["SCI"].header))
    mask = (imset["DQ"].data.astype(np.uint16) & bits) != 0
    return fits.ImageHDU(mask.view(np.uint8), name="MASK", ver=imset["DQ"].ver)
