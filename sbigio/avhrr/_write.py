"""The writer of CoastWatch files."""

from functools import partial

import numpy as np

from sbigio._base.errors import check_choice, in_python, warn
from sbigio._base.source import FileLike, Source
from sbigio._header.embedded import native_parts
from sbigio._image.writing import Image, Writable, open_for_frame, reusable_body
from sbigio.avhrr._body import (
    TYPE_A,
    Compression,
    Layout,
    encode_body,
    graphics_of,
    read_body,
)
from sbigio.avhrr._counts import counts_to_store, holds_counts
from sbigio.avhrr._header import Header, Product, parse
from sbigio.avhrr._keywords import from_keywords, header_bytes, with_words
from sbigio.avhrr._slicing import PLACE, word_keywords


def write(
    data: Writable,
    target: FileLike,
    *,
    overwrite: bool = False,
    compression: Compression | None = None,
    product: Product | None = None,
    variable: str | None = None,
    lossy: bool = False,
) -> None:
    """Write a 2-D image as an AVHRR CoastWatch file.

    An image that came from such a file and is unchanged gives the same bytes
    again. Physical values go to the nearest count; NaN and masked pixels are
    missing. ``flags`` are the graphics. Of other headers, the format holds only
    ``TELESCOP`` (a NOAA satellite), ``DATE-OBS`` and ``DATE-END``.

    Parameters
    ----------
    data : `~astropy.nddata.CCDData` or `~astropy.io.fits.HDUList`
        The image. It is flipped only if ``ROWORDER`` is ``'BOTTOM-UP'``.
    target : str, path-like or binary file
        Where to write. A name that ends in .gz, .bz2 or .xz is compressed too.
    overwrite : bool, optional
        Replace an existing file.
    compression : {"delta", "delta-a", "none", "flat"}, optional
        In that order: deltas with type B graphics, deltas with type A, packed
        pixels, and plain hundredths. By default as in the source file, or else
        ``"delta"``.
    product : {None, "imgmap", "sstmap"}, optional
        By default as in the source file, or else IMGMAP.
    variable : str, optional
        What the image is, such as ``"nlsst_split"``, ``"sat_zenith"`` or
        ``"cloud"``. By default as in the source file, or else unnamed.
    lossy : bool, optional
        Clip values to the scale, and round counts.

    Raises
    ------
    sbigio.FormatError
        If the image is not 2-D, or a value is outside the scale.

    Warns
    -----
    sbigio.FormatWarning
        Of an uncertainty, WCS or graphics that the file cannot hold, and of
        ``"delta-a"``, which NOAA's library cannot read.

    Notes
    -----
    The file holds 8 graphics planes with ``"delta"``, 7 with ``"delta-a"``, 4 with
    ``"none"`` and none with ``"flat"``.

    NOAA's library demands a type of data set and a direction of the pass. An image
    from elsewhere gets the placeholders ``"hrpt"`` and ``"both"``, unless you set the
    cards ``CWDSET`` and ``CWNODE``.

    If fpack has rounded a converted map, its COUNTS extension undoes the rounding,
    and with it any edit of a few pixels that is just as small.
    """
    check_choice("product", product, None, "imgmap", "sstmap")
    with open_for_frame(data, target, overwrite) as (file, image):
        was_sstmap = image.keywords.get("CWPROD") == "sstmap"
        old_product: Product = "sstmap" if was_sstmap else "imgmap"
        if variable:
            if product == "sstmap":
                raise ValueError("sstmap has no word for the variable; omit variable=")
            product = "imgmap"
        product = product or old_product
        parse_old = partial(parse, product=old_product)
        native = native_parts(image.keywords, "avhrr", parse_old)
        if product != old_product:
            native = {}  # the two products' headers have nothing in common
        old = parse_old(native["head"]) if native else None
        header, layout = from_keywords(image, old, product, variable, compression)
        if _is_new_type_a(header, layout, old, compression):
            warn(
                "NOAA's library cannot read type A graphics, and refuses such a file "
                "or misreads it as flat; for that library, "
                + in_python("pass compression='delta'")
            )
        as_counts = holds_counts(image.keywords, variable)
        counts, shift = counts_to_store(
            image, header, layout, old, native.get("hide", b""), as_counts, lossy
        )
        if shift is not None:
            header = with_words(
                header, horizontal_shift=shift[0], vertical_shift=shift[1]
            )
        graphics = _graphics_to_store(image, layout)
        image.warn_dropped(
            "CoastWatch",
            "mask",
            "flags",
            "WCS",
            "GRAPHICS",
            "FLAGS",
            "COUNTS",
            given=_needing_no_warning(old),
        )
        head = header_bytes(header, layout, native.get("head", b""))
        file.write(head)
        holds_image = partial(_decodes_to, counts, graphics, header, layout)
        body = reusable_body(image, head, holds_image)
        if body is None:
            file.write(encode_body(counts, graphics, header, layout))
            if head == native.get("head"):
                file.write(native.get("tail", b""))
        else:
            file.write(body)


def _is_new_type_a(
    header: Header, layout: Layout, old: Header | None, compression: Compression | None
) -> bool:
    """Say whether type A is the caller's choice, and not just how the image came."""
    if layout is not TYPE_A or header.product == "sstmap":
        return False
    return bool(compression) or old is None or old.compression_flag != layout.flag


def _needing_no_warning(old: Header | None) -> list[str]:
    """Name what needs no warning if it has not followed the pixels.

    A map's place comes from its WCS, and that and the graphics have warnings of
    their own. A word that was 0 said nothing.
    """
    is_unmapped = old is not None and old.projection == "unmapped"
    names = [name for name in PLACE if not (is_unmapped and getattr(old, name))]
    return [*word_keywords(*names), "WCS", "flags"]


def _graphics_to_store(image: Image, layout: Layout) -> np.ndarray | None:
    """Return the planes of an image's graphics that the layout can hold."""
    graphics = graphics_of(image)
    if graphics is None or graphics.shape != image.data.shape:
        can_have_graphics = layout.name not in ("ancillary", "cloud")
        had_graphics = can_have_graphics and image.keywords.get("CWGRAPH")
        if graphics is not None or had_graphics:
            warn(
                "the image no longer has graphics of its own shape, so they are left "
                "blank; set ccd.flags, which astropy leaves out of FITS files"
            )
        return None
    flags = graphics.astype(np.int64)
    if (flags & ~layout.planes).any():
        planes = layout.planes.bit_length()
        warn(f"{layout.name!r} files hold {planes} graphics planes; more are dropped")
    return (flags & layout.planes).astype(np.uint8) if layout.planes else None


def _decodes_to(
    counts: np.ndarray,
    graphics: np.ndarray | None,
    header: Header,
    layout: Layout,
    original: Source,
) -> bool:
    """Say whether a file is whole, and holds these counts and graphics."""
    old = read_body(original, header, layout, salvage=False)
    same_graphics = np.array_equal(old.graphics, graphics)  # type: ignore[arg-type]
    return old.end is not None and same_graphics and np.array_equal(old.counts, counts)
