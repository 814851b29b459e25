"""What writers share to give an image back to the format that it was read from."""

import io
from collections.abc import Callable, Collection

from sbigio._base.errors import FormatError, collect_warnings, warn
from sbigio._base.source import Source
from sbigio._fitstools.cards import Keywords, edits
from sbigio._fitstools.embedded import BODY
from sbigio._fitstools.standard import KEYWORDS
from sbigio._formatkit.writing import Image

#: Keywords that say nothing once the rest of the header is gone.
_BOOKKEEPING = ("DATAMAX", "SBSTDVER", "SWMODIFY")


def edits_to_store(
    title: str, keywords: Keywords, as_read: Keywords | None, stored: Collection[str]
) -> Keywords:
    """Return the keywords that were changed since reading; None marks a removal.

    ``as_read`` is what the reader gave. It is None for an image from elsewhere,
    whose keywords are all new. An edit to a standard keyword that is not among
    the ``stored`` ones gives a warning, which names the format by its ``title``.
    """
    if as_read is None:
        return keywords
    changed = edits(keywords, as_read)
    warn_lost_edits(title, changed, stored)
    return changed


def warn_lost_edits(title: str, changed: Keywords, stored: Collection[str]) -> None:
    """Warn of the new values of standard keywords that a format has no field for."""
    kept = {*stored, *_BOOKKEEPING}
    lost = [
        keyword
        for keyword in KEYWORDS
        if keyword not in kept and changed.get(keyword) not in (None, "")
    ]
    if lost:
        warn(f"{title} has no field for {', '.join(lost)}; write FITS to keep all")


def reusable_body(
    image: Image, head: bytes, holds_image: Callable[[Source], bool]
) -> bytes | None:
    """Return the original file's body, if it is embedded and still holds the image.

    ``holds_image`` is given the file that ``head`` and that body make, to decode
    and compare. Its warnings are dropped, and a FormatError counts as no.
    """
    embedded = image.extension(BODY)
    if embedded is None:
        return None
    body = embedded.tobytes()
    try:
        with collect_warnings():
            is_current = holds_image(Source(io.BytesIO(head + body)))
    except FormatError:
        return None
    return body if is_current else None
