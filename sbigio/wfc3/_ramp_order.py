"""The reads of an infrared exposure: how to know them, and their order in a file.

calwf3 takes imset 1 for the last read, and NSAMP for the number of imsets.
"""

import re
from collections.abc import Sequence
from typing import Any

from astropy.io import fits

from sbigio._base.text import to_number
from sbigio._image.follow import value_of
from sbigio.wfc3._grouping import PER_IMSET, science_imsets

_FILE_NAME = re.compile(r".*_([a-z]{3})\.fits", re.IGNORECASE)


def read_number(header: fits.Header) -> float | None:
    """Return SAMPNUM, which is 0 for the first read."""
    return to_number(value_of(header, "SAMPNUM"))


def are_reads(headers: Sequence[fits.Header]) -> bool:
    """Say whether SCI headers are those of several reads of one exposure."""
    numbers = {read_number(header) for header in headers}
    exposures = {value_of(header, "ROOTNAME") for header in headers}
    return None not in numbers and len(numbers) > 1 and len(exposures) == 1


def is_from_ramp(header: fits.Header) -> bool | None:
    """Say whether FILENAME is that of a raw or an ima file; None if it does not tell.

    The one image of an flt also has a SAMPNUM, and keeps the NSAMP of its ramp.
    """
    match = _FILE_NAME.fullmatch(str(value_of(header, "FILENAME")))
    return match[1].lower() in ("raw", "ima") if match else None


def last_first(headers: Sequence[fits.Header]) -> list[int]:
    """Return the places of reads, in the order that a file is to have."""
    return sorted(range(len(headers)), key=lambda i: -(read_number(headers[i]) or 0))


def is_last_first(science: Sequence[Any]) -> bool:
    """Say whether SCI HDUs are numbered from 1, beginning with the last read."""
    order = last_first([hdu.header for hdu in science])
    return [science[i].ver for i in order] == list(range(1, len(science) + 1))


def with_reads_in_order(hdulist: fits.HDUList) -> fits.HDUList:
    """Return HDUs as calwf3 needs them, if some reads have been removed or moved."""
    science = [hdus["SCI"] for hdus in science_imsets(hdulist)]
    headers = [hdu.header for hdu in science]
    if not are_reads(headers):
        return hdulist
    primary, *hdus = hdulist
    if not is_last_first(science):
        hdus = _renumbered(hdus, [science[i].ver for i in last_first(headers)])
    if primary.header.get("NSAMP", len(science)) != len(science):
        primary = primary.copy()
        primary.header["NSAMP"] = len(science)
        primary.header["NEXTEND"] = len(hdus)
    return fits.HDUList([primary, *hdus])


def _renumbered(hdus: list[Any], versions: list[int]) -> list[Any]:
    """Return the imsets of these versions as 1, 2 and so on, then the other HDUs."""
    others = [h for h in hdus if h.name not in PER_IMSET or h.ver not in versions]
    imsets = [
        fits.ImageHDU(hdu.data, hdu.header, ver=new)
        for new, old in enumerate(versions, 1)
        for hdu in hdus
        if hdu.name in PER_IMSET and hdu.ver == old
    ]
    return imsets + others
