"""Rewrite another program's header so that it follows the standard."""

from astropy.io import fits

from sbigio._fitstools.cards import Keywords, Meta, edits
from sbigio._fitstools.dialects import standard_keywords
from sbigio._fitstools.meta import as_header, plain_keywords
from sbigio._fitstools.standard import KEYWORDS


def normalize(header: Meta) -> fits.Header:
    """Return a new header in which other programs' dialects follow SBFITSEXT.

    This knows CCDOPS before the standard (inches, other keywords, history
    letters), CCDSoft and MaxIm DL; a date and a time in separate cards; the
    usual spellings of ``IMAGETYP``; and angles with colons or as numbers. It
    adds missing mandatory keywords as unknown, and ``BUNIT``. All other cards
    are kept, and a second pass changes nothing.

    Parameters
    ----------
    header : `~astropy.io.fits.Header` or dict
        The header, which is not changed.

    Returns
    -------
    `~astropy.io.fits.Header`

    Warns
    -----
    FormatWarning
        Where a value is ambiguous. It is then left as it is.
    """
    before = plain_keywords(header)
    result = as_header(header)
    after = standard_keywords(before)
    _apply(result, after, edits(after, before).keys() | _retyped(after, before))
    _add_unknown(result)
    return result


def _retyped(after: Keywords, before: Keywords) -> set[str]:
    return {key for key in before if type(after[key]) is not type(before[key])}


def _apply(header: fits.Header, keywords: Keywords, changed: set[str]) -> None:
    for keyword in keywords:
        if keyword not in changed:
            continue
        if keyword == "HISTORY":
            header.remove(keyword, ignore_missing=True, remove_all=True)
            for line in keywords[keyword]:
                header.add_history(line)
        else:
            # The old comment may name the old unit.
            known = KEYWORDS.get(keyword)
            header.set(keyword, comment=known.comment if known else None)
            header[keyword] = keywords[keyword]
    # ccdproc warns about a repeated keyword.
    while "SWMODIFY" in header and header.count("SWMODIFY") > 1:
        header.add_history(f"Modified by {header['SWMODIFY', 1]}")
        del header["SWMODIFY", 1]


def _add_unknown(header: fits.Header) -> None:
    if header.get("BITPIX") == 16:
        header.setdefault("BSCALE", 1)
        header.setdefault("BZERO", 0)
    if "DATAMAX" not in header and header.get("BITPIX") in (8, 16):
        top = 255 if header["BITPIX"] == 8 else 32767
        level = header.get("BZERO", 0) + header.get("BSCALE", 1) * top
        header["DATAMAX"] = int(level), "Not recorded; the largest storable value"
    for name, keyword in KEYWORDS.items():
        # FITS allows neither a date nor DATAMAX to be undefined.
        if keyword.mandatory and name not in (*header, "DATE-OBS", "DATAMAX"):
            unknown = "" if keyword.type is str else None
            header[name] = (unknown, "Not recorded")
