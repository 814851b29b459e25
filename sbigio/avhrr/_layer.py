"""One image as xarray and the exports take it: a description, and pixels on demand."""

from datetime import datetime
from typing import NamedTuple

import numpy as np
from astropy.wcs import WCS

from sbigio._base.errors import FormatError
from sbigio._base.pixels import to_integers
from sbigio._base.source import Source
from sbigio._fits.read import read_hdulist as read_fits
from sbigio._header.cards import Keywords
from sbigio._image.writing import as_image
from sbigio.avhrr._body import read_body, read_head
from sbigio.avhrr._calibration import scale_of
from sbigio.avhrr._cf import NO_CLOUD_DATA, is_cloud_mask
from sbigio.avhrr._graphics import graphics_of
from sbigio.avhrr._grid import Grid, grid_of_wcs
from sbigio.avhrr._header import WORDS, identify
from sbigio.avhrr._read import to_image
from sbigio.avhrr._times import time_of
from sbigio.avhrr._to_keywords import to_keywords
from sbigio.avhrr._wcs import make_wcs, wcs_keywords

#: No export has these cards, so it does not matter if they are unknown.
_CARDS = [word.keyword for word in WORDS.values()]


class Layer(NamedTuple):
    """All that is known of an image but its pixels."""

    keywords: Keywords
    shape: tuple[int, int]
    wcs: WCS | None

    @property
    def grid(self) -> Grid | None:
        """Where the image is, if it is a map."""
        return None if self.wcs is None else grid_of_wcs(self.wcs, self.shape)

    @property
    def start(self) -> datetime | None:
        """The start of the pass, if it is recorded and numpy's times can hold it."""
        start = time_of(self.keywords, "DATE-OBS")
        return start if start and 1678 <= start.year < 2262 else None

    @property
    def has_graphics(self) -> bool:
        """Whether it is of a kind that has graphics, even if its own file has none."""
        return self.keywords.get("CWDATA") in ("visible", "infrared")


class Pixels(NamedTuple):
    """The arrays of an image."""

    #: Floats with NaN where missing, or the bits of a cloud mask.
    values: np.ndarray
    #: Blank if the file has none.
    graphics: np.ndarray


def read_layer(source: Source) -> Layer:
    """Describe a CoastWatch file from its header."""
    _, header, layout = read_head(source, None)
    scale = scale_of(header, layout)
    keywords = to_keywords(header) | {"BUNIT": scale.unit if scale else "1"}
    return Layer(keywords, header.shape, make_wcs(wcs_keywords(header)))


def read_pixels(source: Source, salvage: bool = False) -> Pixels:
    """Decode a CoastWatch file."""
    _, header, layout = read_head(source, None)
    body = read_body(source, header, layout, salvage)
    values, mask = to_image(body, header, layout, calibrate=True)
    return _make_pixels(values, mask, body.graphics, header.data_id == "cloud")


def read_whole(source: Source) -> tuple[Layer, Pixels]:
    """Read a CoastWatch file, or a FITS file that was made from one."""
    if identify(source):
        return read_layer(source), read_pixels(source)
    with read_fits(source) as hdulist:
        image = as_image(hdulist)
        keywords = image.keywords
        if keywords.get("CWCOUNTS"):
            raise FormatError(
                "it holds uncalibrated counts; convert it to .cwf, and export that"
            )
        if len(image.data.shape) != 2:
            raise FormatError(
                f"an image of shape {image.data.shape} is not one map; export "
                "one 2-D plane of it"
            )
        image.warn_dropped(
            "an export", "mask", "WCS", "GRAPHICS", "FLAGS", "COUNTS", given=_CARDS
        )
        graphics = graphics_of(image)
        pixels = _make_pixels(image.data, image.mask, graphics, is_cloud_mask(keywords))
        return Layer(keywords, image.data.shape, image.full_wcs()), pixels


def _make_pixels(
    data: np.ndarray,
    mask: np.ndarray | None,
    graphics: np.ndarray | None,
    is_cloud: bool,
) -> Pixels:
    missing: float
    if is_cloud:
        values, missing = to_integers(data, np.dtype(np.uint8), False), NO_CLOUD_DATA
    else:
        values, missing = data.astype(np.result_type(data, np.float32)), np.nan
    if mask is not None:
        values = np.where(mask, values.dtype.type(missing), values)
    if graphics is None or graphics.shape != values.shape:
        graphics = np.zeros(values.shape, np.uint8)
    return Pixels(values, graphics.astype(np.uint8))
