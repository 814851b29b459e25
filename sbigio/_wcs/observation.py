"""Find the dates and the site that astropy's reader has moved into a WCS."""

import re

from astropy.io import fits
from astropy.wcs import WCS

from sbigio._base.errors import warn, way_out
from sbigio._header.cards import Keywords, Meta
from sbigio._header.dates import parse_iso
from sbigio._header.exposure import exposure_in
from sbigio._header.meta import as_header, plain_keywords
from sbigio._wcs.keywords import OBSERVATION, parse_wcs

#: astropy's reader leaves these in the header as well.
_START = ("DATE-OBS", "MJD-OBS")


def moved_to_wcs(wcs: WCS, meta: Meta) -> list[fits.Card]:
    """Return the cards of the observation that a WCS has taken from this header.

    A WCS that was made for another image has that one's dates, and gives none.
    """
    # The reader takes CTYPE1 too. WCSPROJ is ccdproc's record of a new WCS.
    if "CTYPE1" in meta or "WCSPROJ" in meta:
        return []
    cards = [
        card
        for card in wcs.to_header(relax=True).cards
        if re.fullmatch(OBSERVATION, card.keyword) and card.keyword not in _START
        if not any(form in meta for form in _forms(card.keyword))
    ]
    if not cards:
        return []
    keywords = plain_keywords(meta)
    if _is_same_exposure(wcs, keywords, meta):
        return cards
    if keywords.get("DATE-OBS"):
        warn(
            f"the WCS has {', '.join(card.keyword for card in cards)} of another "
            "exposure than the header's, so they are left out; to correct a date, "
            + way_out(
                "read with format='sbfitsext' and header=",
                "use 'sbigio convert --shift-time'",
            )
        )
    return []


def _forms(keyword: str) -> set[str]:
    """Return the keywords that say the same, any of which may have been corrected."""
    if keyword.startswith("OBSGEO"):
        return {f"OBSGEO-{letter}" for letter in "LBXYZ"}
    return {keyword.replace("MJD", "DATE"), keyword.replace("DATE", "MJD")}


def _is_same_exposure(wcs: WCS, keywords: Keywords, meta: Meta) -> bool:
    dates = {key: keywords[key] for key in _START if keywords.get(key)}
    # wcslib rewrites a date, so the header's has to go through it too.
    if parse_wcs(as_header(dates | {"CRPIX1": 0})).wcs.dateobs != wcs.wcs.dateobs:
        return False
    # A stack starts when its first frame does, but ends later.
    start, exposure = parse_iso(wcs.wcs.dateobs), exposure_in(keywords, meta)
    if start is None or not start.has_clock or exposure.is_stack:
        return True
    later = [(parse_iso(wcs.wcs.dateavg), 2), (parse_iso(wcs.wcs.dateend), 1)]
    spans = [times * date.seconds_since(start) for date, times in later if date]
    return not any(map(exposure.contradiction, spans))
