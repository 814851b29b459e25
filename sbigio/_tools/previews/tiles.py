"""Make a frame ready to draw: the right way up, in colour, and with its levels."""

import math

import numpy as np

from sbigio._base.text import one_line, to_number
from sbigio._dispatch import by_marker
from sbigio._header.dialects import is_amateur
from sbigio._image.contract import Tile
from sbigio._image.follow import shift_pattern
from sbigio._image.writing import Image

#: Filter: how it is made of red, green and blue.
_FILTERS = {"R": (1, 0, 0), "G": (0, 1, 0), "B": (0, 0, 1)}
_FILTERS |= {"C": (0, 1, 1), "M": (1, 0, 1), "Y": (1, 1, 0)}
#: The cards of ccdproc's steps after which the camera's display levels are wrong.
_CCDPROC_STEPS = {"SUBOSCAN", "SUBBIAS", "SUBDARK", "GAINCOR", "CCDPROC"}


def make_tile(image: Image, title: str, largest: int | None = None) -> Tile:
    """Prepare one frame for drawing, with at most ``largest`` pixels each way."""
    pixels, keywords = image.data, image.keywords
    height, width = pixels.shape[-2:]
    # FITS has the bottom row first, except as amateurs' programs write it.
    default = "TOP-DOWN" if is_amateur(keywords) else "BOTTOM-UP"
    bottom_up = str(keywords.get("ROWORDER") or default).upper() != "TOP-DOWN"
    if bottom_up:
        pixels = pixels[..., ::-1, :]
    rows, columns = height, width  # those that the picture covers
    pattern = str(keywords.get("BAYERPAT", "")).strip().upper()
    if pixels.ndim == 3:
        pixels = np.moveaxis(pixels, 0, -1)
    elif len(pattern) == 4 and set(pattern) <= set(_FILTERS) and min(pixels.shape) > 1:
        rows, columns = height - height % 2, width - width % 2
        x, y = (int(to_number(keywords.get(f"{axis}BAYROFF")) or 0) for axis in "XY")
        pixels = _debayer(pixels[:rows, :columns], shift_pattern(pattern, y, x))
    step = math.ceil(max(pixels.shape) / largest) if largest else 1
    pixels = pixels[::step, ::step].astype(np.float32)
    if bottom_up:
        bottom, top = height - rows - 0.5, height - 0.5
    else:
        bottom, top = rows - 0.5, -0.5
    return Tile(
        title=one_line(title),
        pixels=pixels,
        levels=_levels(image, pixels),
        colors=by_marker(keywords).look().colors(image),
        extent=(-0.5, columns - 0.5, bottom, top),
    )


def _debayer(pixels: np.ndarray, pattern: str) -> np.ndarray:
    """Make each 2 x 2 cell one pixel, with the colour that fits its four values."""
    cells = [pixels[y::2, x::2] for y in (0, 1) for x in (0, 1)]
    mixing = np.array([_FILTERS[letter] for letter in pattern], np.float32)
    return np.stack(cells, axis=-1).astype(np.float32) @ np.linalg.pinv(mixing).T


def _levels(image: Image, pixels: np.ndarray) -> tuple[float, float]:
    black, white = (to_number(image.keywords.get(key)) for key in ("CBLACK", "CWHITE"))
    is_calibrated = not _CCDPROC_STEPS.isdisjoint(image.keywords)
    if black is not None and white is not None and black < white and not is_calibrated:
        return black, white
    values = pixels[np.isfinite(pixels)]
    if not values.size:
        return 0, 1
    low, high = by_marker(image.keywords).look().levels(image, values)
    return float(low), float(high if high > low else low + 1)
