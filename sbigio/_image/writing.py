"""What writers share: one plain `Image` from CCDData or HDUs, and its edits."""

import io
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import IO, Any, TypeAlias

import numpy as np
from astropy.io import fits
from astropy.nddata import FlagCollection, NDData
from astropy.wcs import WCS

from sbigio._base.astropy_private import is_on_disk
from sbigio._base.errors import FormatError, collect_warnings, warn
from sbigio._base.source import FileLike, Source
from sbigio._base.target import open_target
from sbigio._hdu.nulls import following_pixvalue
from sbigio._hdu.scan import fits_errors
from sbigio._hdu.tiled_header import is_stock_comment
from sbigio._header.cards import Keywords, Meta, edits, row_order
from sbigio._header.dialects import quietly_standard
from sbigio._header.embedded import BODY, PREFIX
from sbigio._header.meta import comments_of, plain_keywords
from sbigio._header.standard import KEYWORDS
from sbigio._image.outdated import (
    for_writing,
    former_shape,
    image_in,
    warn_unknown,
)
from sbigio._image.reading import format_unit
from sbigio._image.state import PerFrame, state_of
from sbigio._wcs.keywords import WCS_KEYWORD, quiet_fixes

Writable: TypeAlias = NDData | fits.HDUList | fits.PrimaryHDU | fits.ImageHDU

#: The DQ flags that an image of any format can have.
MISSING = 2
SATURATED = 256

IMAGE_HDUS = (fits.PrimaryHDU, fits.ImageHDU, fits.CompImageHDU)

_ANCILLARY = ("MASK", "UNCERT", "ERR", "DQ")


#: Keywords that say nothing once the rest of the header is gone.
_BOOKKEEPING = ("DATAMAX", "SBSTDVER", "SWMODIFY")


@dataclass(frozen=True)
class Image:
    """What a writer is given, whatever it came in."""

    #: An array, or an HDU's section, which reads only what is indexed.
    data: Any
    keywords: Keywords
    mask: np.ndarray | None = None
    flags: np.ndarray | None = None
    #: Whether there are flags in several layers, which no format holds.
    has_flag_collection: bool = False
    has_uncertainty: bool = False
    #: The WCS of a CCDData. That of an HDU is among the keywords.
    wcs: WCS | None = None
    #: The other HDUs, by name.
    extensions: dict[str, Any] = field(default_factory=dict)
    #: Whether `top_down` has turned it over. The WCS is never turned.
    flipped: bool = False
    #: The comments without which some values cannot be understood.
    comments: Mapping[str, str] = field(default_factory=dict)
    #: The HDU, if ``data`` is its section.
    unread_hdu: Any = None
    #: The reader's values for each frame of a cube.
    per_frame: PerFrame = field(default_factory=dict)
    #: The keywords and parts that were left out, as they describe other pixels.
    unknown: tuple[str, ...] = ()
    #: The shape that the header was made for, if the pixels are now others.
    old_shape: tuple[int, ...] | None = None

    @property
    def has_wcs(self) -> bool:
        """Whether there are world coordinates, in either form."""
        return self.wcs is not None or bool(self.keywords.get("CTYPE1"))

    @property
    def bottom_up(self) -> bool:
        """Whether the header says that the first row is the bottom one."""
        return row_order(self.keywords) == "BOTTOM-UP"

    def full_wcs(self) -> WCS | None:
        """Return the world coordinates as an object, whichever form they came in."""
        if self.wcs is not None or not self.has_wcs:
            return self.wcs
        cards = {k: v for k, v in self.keywords.items() if re.fullmatch(WCS_KEYWORD, k)}
        with quiet_fixes(), fits_errors():
            return WCS(cards, naxis=2)

    def standardized(self) -> "Image":
        """Return the image with another program's keywords in the standard's terms."""
        if f"{PREFIX}FMT" in self.keywords:
            return self
        return replace(self, keywords=quietly_standard(self.keywords, self.comments))

    def top_down(self) -> "Image":
        """Return a 2-D image with its top row first."""
        if self.data.ndim != 2 or not self.data.size:
            raise FormatError(
                f"this format holds one 2-D image, not an array of shape "
                f"{self.data.shape}; write a single frame, or choose FITS or SER"
            )
        if not self.bottom_up:
            return self
        return replace(
            self,
            data=self.data[::-1],
            mask=None if self.mask is None else self.mask[::-1],
            flags=None if self.flags is None else self.flags[::-1],
            keywords=self.keywords | {"ROWORDER": "TOP-DOWN"},
            flipped=True,
        )

    def extension(self, name: str) -> np.ndarray | None:
        """Return the array of another HDU, if there is one of that name."""
        data = getattr(self.extensions.get(name), "data", None)
        if self.flipped and data is not None and data.ndim == 2:
            return data[::-1]
        return data

    def warn_dropped(self, title: str, *kept: str, given: Collection[str] = ()) -> None:
        """Warn of all but the ``kept`` parts and extensions, which a format holds.

        Warn also of what is unknown, but for the keywords ``given`` in other ways.
        """
        warn_unknown([name for name in self.unknown if name not in given])
        if self.has_flag_collection:
            warn("the FlagCollection is left out; merge it into one array, for FITS")
        parts = {
            "mask": self.mask is not None and self.mask.any(),
            "flags": self.flags is not None and self.flags.any(),
            "uncertainty": self.has_uncertainty,
            "WCS": self.has_wcs,
        }
        dropped = [f"the {name}" for name in parts if parts[name] and name not in kept]
        dropped += [
            f"extension {name}" for name in self.extensions if name not in (*kept, BODY)
        ]
        if dropped:
            warn(f"{title} cannot hold {', '.join(dropped)}; write FITS to keep all")


def as_image(data: Writable, lazy: bool = False) -> Image:
    """Take CCDData or HDUs apart; if ``lazy``, leave an HDU's pixels on disk."""
    if isinstance(data, NDData):
        return _from_nddata(data)
    if isinstance(data, fits.HDUList):
        return _from_hdus(list(data), lazy)
    if isinstance(data, IMAGE_HDUS):
        return _from_hdus([data], lazy)
    raise TypeError(f"expected CCDData or an HDUList, not {type(data).__name__}")


@contextmanager
def open_for_frame(
    data: Writable, target: FileLike, overwrite: bool
) -> Iterator[tuple[IO[bytes], Image]]:
    """Open the target of a format that holds one frame; yield it and the frame.

    The frame is 2-D, with its top row first. An error in the ``with`` block
    names the target and leaves it as it was.
    """
    with open_target(target, overwrite) as file:
        yield file, as_image(data).top_down()


def main_hdu(hdus: list[Any]) -> Any:
    """Return the first HDU that holds an image."""
    for hdu in hdus:
        if isinstance(hdu, IMAGE_HDUS) and hdu.shape:
            return hdu
    raise FormatError("there is no image in any HDU")


def _keywords(meta: Meta) -> Keywords:
    """Return a header's values. The remark that funpack adds to ours is no edit."""
    keywords = plain_keywords(meta)
    if f"{PREFIX}FMT" in keywords and "COMMENT" in keywords:
        lines = keywords.pop("COMMENT")
        if own := [line for line in lines if not is_stock_comment(f"COMMENT {line}")]:
            keywords["COMMENT"] = own
    return keywords


def _from_nddata(given: NDData) -> Image:
    image, lost = for_writing(given)
    unit = {} if image.unit is None else {"BUNIT": format_unit(image.unit)}
    pixels, flags = np.asarray(image.data), getattr(image, "flags", None)
    mask = None if image.mask is None else np.asarray(image.mask, bool)
    return Image(
        pixels,
        _keywords(image.meta) | unit,
        mask=None if mask is None else np.broadcast_to(mask, pixels.shape),
        flags=flags if isinstance(flags, np.ndarray) else None,
        has_flag_collection=isinstance(flags, FlagCollection),
        has_uncertainty=image.uncertainty is not None,
        wcs=image.wcs,
        comments=comments_of(image.meta),
        per_frame=state_of(image).per_frame,
        unknown=tuple(lost),
        old_shape=former_shape(given),
    )


def _from_hdus(hdus: list[Any], lazy: bool) -> Image:
    hdus = [following_pixvalue(hdu) for hdu in hdus]
    main = main_hdu(hdus)
    given = image_in(main)
    image, lost = for_writing(given)
    keywords = _keywords(image.meta)
    if main is not hdus[0]:
        keywords = plain_keywords(hdus[0].header) | keywords
    ancillary: dict[str, Any] = {}
    extensions: dict[str, Any] = {}
    for number, hdu in enumerate(hdus[1:], 1):
        if hdu is main:
            continue
        if hdu.name in _ANCILLARY and hdu.name not in ancillary:
            # A null array of zeros says nothing, and need not be expanded.
            ancillary[hdu.name] = None if getattr(hdu, "is_blank", False) else hdu.data
        else:
            repeated = not hdu.name or hdu.name in extensions
            extensions[f"{number}" if repeated else hdu.name] = hdu
    mask, quality, errors = (ancillary.get(name) for name in ("MASK", "DQ", "ERR"))
    if mask is None and quality is not None:
        mask = quality.astype(np.int32) & ~SATURATED  # DATAMAX still tells that
    if mask is not None and mask.shape != main.shape:
        if np.count_nonzero(mask):
            lost.append("mask")
        mask = None
    is_unread = lazy and is_on_disk(main)
    return Image(
        main.section if is_unread else main.data,
        keywords,
        mask=None if mask is None else mask != 0,
        has_uncertainty="UNCERT" in ancillary or (errors is not None and errors.any()),
        extensions=extensions,
        comments=comments_of(hdus[0].header) | comments_of(main.header),
        unread_hdu=main if is_unread else None,
        unknown=tuple(lost),
        old_shape=former_shape(given),
    )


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
