"""The WCS of an imset, with the distortion tables that live in other HDUs."""

import re
from collections import Counter
from typing import Any

from astropy.io import fits
from astropy.wcs import WCS

from sbigio._base.errors import warn
from sbigio._fitstools.cards import same
from sbigio._fitstools.wcs import quiet_fixes

#: The cards that refer to a table: (keyword's start, EXTNAME of the table).
_TABLES = [("D2IM", "D2IMARR"), ("DP", "WCSDVARR")]
_TABLE_KEYWORD = re.compile(r"(D2IM|DP|CPDIS|D2IMDIS)\d|AXISCORR")
_SOLUTION = re.compile(
    r"(CTYPE|CRPIX|CRVAL|CDELT)\d|P[CVS]\d_\d+|[AB]P?_(ORDER|\d+_\d+)"
)


def read_wcs(header: fits.Header, hdulist: fits.HDUList) -> WCS | None:
    """Return the full WCS of a SCI header, if it has one."""
    if not header.get("CTYPE1"):
        return None
    try:
        with quiet_fixes():
            return WCS(header, hdulist)
    # astropy reports some faults of SIP as a MemoryError.
    except (LookupError, MemoryError, TypeError, ValueError) as error:
        reason = " ".join(str(error).split())
        warn(f"the WCS cannot be read, and the image has none ({reason})")
        return None


def store_wcs(
    wcs: WCS | None, header: fits.Header, versions: Counter[str]
) -> list[Any]:
    """Bring a header into line with a WCS, and return the tables that it needs.

    ``versions`` counts the tables of each name that the file has so far.
    """
    # Without their tables, these cards would make the whole WCS unreadable.
    for index in reversed(range(len(header))):
        if _TABLE_KEYWORD.fullmatch(header.cards[index].rawkeyword):
            del header[index]
    if wcs is None:
        return []
    first, *tables = wcs.to_fits(relax=True)
    if header.get("CTYPE1"):
        _update_solution(wcs, first.header, header)
    else:
        _add_solution(first.header, header)
    _store_frame(first.header, header)
    for start, name in _TABLES:
        own = [table for table in tables if table.name == name]
        for table in own:
            table.ver += versions[name]
        for keyword in list(first.header[f"{start}?.EXTVER"]):
            first.header[keyword] += versions[name]
        versions[name] = max((table.ver for table in own), default=versions[name])
    cards = first.header.cards
    header.extend(
        [c for c in cards if _TABLE_KEYWORD.fullmatch(c.rawkeyword)], end=True
    )
    return tables


def _add_solution(new: fits.Header, header: fits.Header) -> None:
    """Copy the cards of a WCS to a header that has none."""
    for keyword in list(new):
        is_structural = keyword in ("SIMPLE", "BITPIX", "NAXIS", "EXTEND")
        if is_structural or _TABLE_KEYWORD.match(keyword):
            continue
        if keyword not in header:
            header[keyword] = new[keyword], new.comments[keyword]


def _update_solution(wcs: WCS, new: fits.Header, header: fits.Header) -> None:
    """Change only the values that differ, so that STScI's cards stay as they are."""
    values = {key: new[key] for key in new if _SOLUTION.fullmatch(key)}
    if wcs.wcs.has_cd() or "CD1_1" in header:
        # astropy always writes the matrix as PC and CDELT, and HST's tools want CD.
        values = {k: v for k, v in values.items() if not k.startswith(("PC", "CDELT"))}
        for i, row in enumerate(wcs.pixel_scale_matrix.tolist(), 1):
            values |= {f"CD{i}_{j}": value for j, value in enumerate(row, 1)}
    # wcslib has turned the values into SI units.
    units = {key: new[key] for key in new["CUNIT?"] if key in header}
    for keyword in [key for key in header if _SOLUTION.fullmatch(key)]:
        if keyword not in values and header[keyword]:
            del header[keyword]
    for keyword, value in (values | units).items():
        if not same(header.get(keyword), value):
            header[keyword] = value


def _store_frame(new: fits.Header, header: fits.Header) -> None:
    """Add the cards of the frame and its poles, where their defaults are wrong."""
    with quiet_fixes():
        implied = WCS(header).to_header(relax=True)
    for keyword in ("RADESYS", "EQUINOX", "LONPOLE", "LATPOLE"):
        if keyword in new and not same(implied.get(keyword), new[keyword]):
            header[keyword] = new[keyword]
