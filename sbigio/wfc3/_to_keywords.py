"""From the primary header and that of SCI to one header for the image."""

from astropy.io import fits

from sbigio._fitstools.cards import COMMENTARY, STRUCTURAL, card_image
from sbigio._fitstools.embedded import PREFIX, version_card
from sbigio._formatkit.plain_fits.read import inherited

#: Stands before the primary header's cards, and lists those that both headers had.
DIVIDER = f"{PREFIX}PRIM"


def merge_headers(primary: fits.Header, science: fits.Header) -> fits.Header:
    """Return SCI's cards, then those of the primary header that it lacks."""
    both = [key for key in primary if key in science and not STRUCTURAL.fullmatch(key)]
    shared = " ".join(dict.fromkeys(k for k in both if k not in COMMENTARY))
    marks = card_image(DIVIDER, shared, "Also in the primary header, which follows")
    if version_card().keyword not in science:
        marks += card_image(*version_card())
    cards = [*fits.Header.fromstring(marks).cards, *inherited(primary, science)]
    header = science.copy()
    header.extend(cards, strip=False, useblanks=False, end=True)
    return header
