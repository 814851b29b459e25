"""How an HST file is recognised, and its HDUs sorted into imsets and reads.

calwf3 takes imset 1 for the last read, and NSAMP for the number of imsets.
"""

import re
from collections.abc import Iterator, Sequence
from typing import Any, Literal, get_args

from astropy.io import fits

from sbigio._base.errors import FormatError
from sbigio._base.source import Source
from sbigio._base.text import to_number
from sbigio._hdu.scan import RawHDU, card_value, fits_errors, is_fits, is_image, scan
from sbigio._header.cards import value_of

_INSTRUMENTS = ("WFC3", "ACS", "STIS", "NICMOS")
#: The tables that hold an exposure's data in place of images: spectra and photons.
_SCIENCE_TABLES = ("SCI", "EVENTS")


#: The extensions that can belong to an imset.
ArrayName = Literal["SCI", "ERR", "DQ", "SAMP", "TIME", "WHT", "CTX"]
ARRAYS = get_args(ArrayName)
#: Those of infrared data alone: the reads that count in each pixel, and their time.
SAMPLING: tuple[ArrayName, ...] = ("SAMP", "TIME")
#: The arrays and the mask that ``bad_bits`` adds.
PER_IMSET = (*ARRAYS, "MASK")

_FILE_NAME = r"(?i).*_([a-z]{3})\.fits"
_SECONDS_IN_A_DAY = 86400


def identify(source: Source, **options: Any) -> bool:
    """Tell exposures and reference images from HST's tables and support files."""
    if not is_fits(source):
        return False
    hdus = scan(source, whole=False)
    try:
        primary = next(hdus).text
    except FormatError:
        return False
    instrument = str(card_value(primary, "INSTRUME")).strip()
    if instrument not in _INSTRUMENTS or card_value(primary, "NAXIS") != 0:
        return False
    filetype = str(card_value(primary, "FILETYPE", "")).strip()
    try:
        if filetype in ("SCI", ""):
            return _is_exposure(hdus, says_so=filetype == "SCI")
        return _is_reference_image(hdus)
    except FormatError:
        return filetype in ("SCI", "")  # either reader reports the damage


def _name(hdu: RawHDU) -> str:
    return str(card_value(hdu.text, "EXTNAME")).strip().upper()


def _is_exposure(extensions: Iterator[RawHDU], says_so: bool) -> bool:
    """Say yes also for one that has lost its imsets, so that ``check`` fails it."""
    has_extensions = False
    for hdu in extensions:
        if is_image(hdu.text):
            if _name(hdu) in ARRAYS:
                return True
        elif _name(hdu) in _SCIENCE_TABLES:
            return False
        has_extensions = True
    return says_so or not has_extensions


def _is_reference_image(extensions: Iterator[RawHDU]) -> bool:
    """Say yes for a dark or a flat, but not for a lone array or for coefficients."""
    names = {_name(hdu) for hdu in extensions if is_image(hdu.text)}
    if "SCI" in names:
        return bool(names & {"ERR", "DQ"})
    return {"ERR", "DQ"} <= names <= set(ARRAYS)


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
    match = re.fullmatch(_FILE_NAME, str(value_of(header, "FILENAME")))
    return match[1].lower() in ("raw", "ima") if match else None


def last_first(headers: Sequence[fits.Header]) -> list[int]:
    """Return the places of reads, in the order that a file is to have."""
    return sorted(range(len(headers)), key=lambda i: -(read_number(headers[i]) or 0))


def is_last_first(science: Sequence[Any]) -> bool:
    """Say whether SCI HDUs are numbered from 1, beginning with the last read."""
    order = last_first([hdu.header for hdu in science])
    return [science[i].ver for i in order] == list(range(1, len(science) + 1))


def end_with_read(header: fits.Header, last: fits.Header) -> None:
    """Cut EXPTIME and EXPEND back to those of the ``last`` read that is left.

    A value that is no later already, such as one that the user has set, stays.
    """
    seconds = to_number(value_of(last, "SAMPTIME"))
    start = to_number(value_of(header, "EXPSTART"))
    end = to_number(value_of(last, "ROUTTIME"))
    if end is None and start is not None and seconds is not None:
        end = round(start + seconds / _SECONDS_IN_A_DAY, 8)
    for keyword, value in [("EXPTIME", seconds), ("EXPEND", end)]:
        if value is not None and value < (to_number(value_of(header, keyword)) or 0):
            header[keyword] = value


def count_reads(primary: fits.Header, reads: Sequence[fits.Header]) -> None:
    """Make a primary header true for the reads that are left of its exposure."""
    if len(reads) < (to_number(value_of(primary, "NSAMP")) or 0):
        end_with_read(primary, reads[last_first(reads)[0]])
    primary["NSAMP"] = len(reads)


def with_reads_in_order(hdulist: fits.HDUList) -> fits.HDUList:
    """Return HDUs as calwf3 needs them, if some reads have been removed or moved."""
    science = [hdus["SCI"] for hdus in science_imsets(hdulist)]
    headers = [hdu.header for hdu in science]
    primary, *hdus = hdulist
    is_one_read = len(headers) == 1 and "SAMPNUM" in headers[0]
    if not (is_from_ramp(primary.header) if is_one_read else are_reads(headers)):
        return hdulist
    if not is_last_first(science):
        hdus = _renumbered(hdus, [science[i].ver for i in last_first(headers)])
    if primary.header.get("NSAMP", len(science)) != len(science):
        primary = primary.copy()
        count_reads(primary.header, headers)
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
