"""The writer of CoastWatch files."""

import io
from functools import partial

import numpy as np

from sbigio._base.errors import FormatError, check_choice, diverted, warn
from sbigio._base.source import FileLike, Source
from sbigio._base.target import open_target
from sbigio._fitstools.embedded import BODY, native_parts
from sbigio._formatkit.writing import Image, Writable, as_image
from sbigio.avhrr._body import Layout, encode_body, read_body
from sbigio.avhrr._counts import counts_to_store
from sbigio.avhrr._from_keywords import from_keywords, header_bytes, with_words
from sbigio.avhrr._header import Header, parse


def write(
    data: Writable,
    target: FileLike,
    *,
    overwrite: bool = False,
    compression: str | None = None,
    product: str | None = None,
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
        Deltas with type B or type A graphics, packed pixels, or plain
        hundredths. By default as in the source file, or else ``"delta"``.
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
        Of an uncertainty, WCS or graphics that the file cannot hold.
    """
    check_choice("product", product, None, "imgmap", "sstmap")
    with open_target(target, overwrite) as file:
        image = as_image(data).top_down()
        was = "sstmap" if image.keywords.get("CWPROD") == "sstmap" else "imgmap"
        native = native_parts(image.keywords, "avhrr", partial(parse, product=was))
        native = native if product in (None, was) else {}
        old = parse(native["head"], was) if native else None
        header, layout = from_keywords(
            image, old, product or was, variable, compression
        )
        counts, shift = counts_to_store(
            image, header, layout, old, native.get("hide", b""), lossy
        )
        if shift is not None:
            header = with_words(
                header, horizontal_shift=shift[0], vertical_shift=shift[1]
            )
        graphics = _graphics(image, layout)
        image.warn_dropped(
            "CoastWatch", "mask", "flags", "WCS", "GRAPHICS", "FLAGS", "COUNTS"
        )
        raw = header_bytes(header, layout, native.get("head", b""))
        body = image.extension(BODY)
        file.write(raw)
        if body is not None and _holds(raw, body, header, layout, counts, graphics):
            file.write(body.tobytes())
        else:
            file.write(encode_body(counts, graphics, header, layout))
            file.write(native.get("tail", b"") if raw == native.get("head") else b"")


def _graphics(image: Image, layout: Layout) -> np.ndarray | None:
    found = (image.flags, image.extension("GRAPHICS"), image.extension("FLAGS"))
    graphics = next((array for array in found if array is not None), None)
    if graphics is None or graphics.shape != image.data.shape:
        if graphics is not None or image.keywords.get("CWGRAPH"):
            warn(
                "the graphics did not come along, and are left blank; set ccd.flags, "
                "which astropy drops when it slices or writes FITS"
            )
        return None
    flags = graphics.astype(np.int64)
    if (flags & ~layout.planes).any():
        planes = layout.planes.bit_length()
        warn(f"{layout.name!r} files hold {planes} graphics planes; more are dropped")
    return (flags & layout.planes).astype(np.uint8) if layout.planes else None


def _holds(
    raw: bytes,
    body: np.ndarray,
    header: Header,
    layout: Layout,
    counts: np.ndarray,
    graphics: np.ndarray | None,
) -> bool:
    """Say whether the bytes that rode along still hold these counts and graphics."""
    try:
        with diverted():
            old = read_body(
                Source(io.BytesIO(raw + body.tobytes())), header, layout, False
            )
    except FormatError:
        return False
    same_graphics = np.array_equal(old.graphics, graphics)  # type: ignore[arg-type]
    return old.end is not None and same_graphics and np.array_equal(old.counts, counts)
