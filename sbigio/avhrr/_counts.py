"""From an image's pixels to the counts that a CoastWatch file stores."""

import re
from typing import NamedTuple

import numpy as np
from astropy import units as u

from sbigio._base.errors import FormatError, in_python, warn, way_out
from sbigio._base.pixels import to_integers
from sbigio._codecs import AVHRR_MAX_COUNT
from sbigio._header.cards import Keywords
from sbigio._image.reading import parse_unit
from sbigio._image.writing import Image
from sbigio.avhrr._body import Layout, layout_of
from sbigio.avhrr._calibration import (
    Scale,
    scale_of,
    shift,
    to_counts,
    to_values,
    vacated,
)
from sbigio.avhrr._header import Header
from sbigio.avhrr._slicing import same_pixels

_NO_MASK = "this kind of file has no missing count, so it cannot hold the mask"
#: fpack's HISTORY. Its steps are the noise of a row divided by q, or else -q.
_FPACK_ROUNDING = r"scaled integer quantization:\s*q = (-?[\d.]+)?"


class _Origin(NamedTuple):
    """How the image was stored before."""

    layout: Layout
    scale: Scale | None
    #: The navigation shift that the reader applied.
    shift: tuple[int, int] = (0, 0)
    #: The counts that were embedded: all, or those that the shift hid.
    counts: np.ndarray | None = None


def holds_counts(keywords: Keywords, variable: str | None) -> bool:
    """Say whether an image's pixels are stored counts.

    With ``variable``, its header may be borrowed, so the unit has the last word.
    """
    if not keywords.get("CWCOUNTS"):
        return False
    unit = parse_unit(str(keywords.get("BUNIT") or "adu"))
    return not variable or unit in (u.adu, u.one)


def counts_to_store(
    image: Image,
    header: Header,
    layout: Layout,
    old: Header | None,
    hidden: bytes,
    as_counts: bool,
    lossy: bool,
) -> tuple[np.ndarray, tuple[int, int] | None]:
    """Return the counts, and their navigation shift if they came as physical values."""
    scale = scale_of(header, layout)
    is_unshifted = bool(image.keywords.get("CWCOUNTS"))
    if old and (_kind_of(old) != _kind_of(header) or is_unshifted != as_counts):
        old = None  # its counts say nothing of these pixels
    origin = _find_origin(image, old, hidden) if old else _Origin(layout, scale)
    if as_counts or header.product == "sstmap":
        counts = _pixels_as_counts(image, origin, lossy)
        return _rescale_counts(counts, origin.scale, scale, layout, lossy), None
    empty = vacated(header.shape, *origin.shift)
    if scale:
        values = _physical_values(image, scale, origin)
        counts = to_counts(values, scale, layout.dtype, lossy)
        filled = ~np.isnan(values)
    else:
        counts = to_integers(image.data, layout.dtype, lossy)
        filled = counts != 0
        if image.mask is not None and (image.mask & ~empty).any():
            warn(_NO_MASK)
    if is_unshifted:
        return counts, None
    if old and same_pixels(old, image) and not (filled & empty).any():
        # If the user has changed the shift, the same counts go to another place.
        wanted = header.horizontal_shift, header.vertical_shift
        return _undo_shift(counts, origin, scale, layout), wanted
    # The picture stays where it is, so it can no longer be stored shifted.
    if any(origin.shift):
        warn("the navigation shift is made permanent, and the edge that it hid is lost")
    return counts, (0, 0)


def _kind_of(header: Header) -> tuple[str | None, bool]:
    """Return what settles the unit of a file's values."""
    if header.data_id in ("visible", "infrared"):
        return header.data_id, header.calibration == "raw"
    return header.data_id, header.variable == "scan_time"


def _find_origin(image: Image, old: Header, hidden: bytes) -> _Origin:
    layout = layout_of(old, is_flat=image.keywords.get("CWLAYOUT") == "flat")
    origin = _Origin(layout, scale_of(old, layout))
    if not same_pixels(old, image) or old.product == "sstmap":
        return origin
    right, down = old.horizontal_shift, old.vertical_shift
    counts = image.extension("COUNTS")
    edge = vacated(old.shape, -right, -down)
    if counts is not None and counts.shape == old.shape:
        counts = counts.astype(layout.dtype)
    elif hidden and len(hidden) == 2 * edge.sum():
        counts = np.full(old.shape, _missing_count(origin.scale), layout.dtype)
        counts[edge] = np.frombuffer(hidden, ">u2").astype(layout.dtype)
    else:
        counts = None
    return origin._replace(shift=(right, down), counts=counts)


def _missing_count(scale: Scale | None) -> int:
    if scale is None or scale.missing is None:
        return 0
    return scale.missing


def _count_limits(layout: Layout) -> tuple[int, int] | None:
    return (-AVHRR_MAX_COUNT, AVHRR_MAX_COUNT) if layout.planes else None


def _pixels_as_counts(image: Image, origin: _Origin, lossy: bool) -> np.ndarray:
    """Return pixels that are counts already; NaN and masked ones become missing."""
    data = image.data
    scale = origin.scale
    if scale and scale.missing is not None and data.dtype.kind == "f":
        data = np.where(np.isnan(data), scale.missing, data)
    counts = to_integers(data, origin.layout.dtype, lossy, _count_limits(origin.layout))
    if image.mask is None or not image.mask.any():
        return counts
    if scale is None or scale.missing is None:
        warn(_NO_MASK)
        return counts
    newly_masked = image.mask & ~np.isnan(to_values(counts, scale))
    return np.where(newly_masked, scale.missing, counts).astype(counts.dtype)


def _rescale_counts(
    counts: np.ndarray,
    old: Scale | None,
    new: Scale | None,
    layout: Layout,
    lossy: bool,
) -> np.ndarray:
    """Return counts for another layout, in which they may mean something else."""
    if old and new and old is not new and old.unit == new.unit:
        return to_counts(to_values(counts, old), new, layout.dtype, lossy)
    return to_integers(counts, layout.dtype, lossy, _count_limits(layout))


def _physical_values(image: Image, scale: Scale, origin: _Origin) -> np.ndarray:
    unit = parse_unit(str(image.keywords.get("BUNIT") or scale.unit))
    try:
        values = unit.to(scale.unit, image.data.astype(np.float64), u.temperature())
    except u.UnitsError:
        raise FormatError(
            f"the image is in {unit.to_string()!r}, but this kind of file holds "
            f"{scale.unit!r}; "
            + in_python("convert the image, or pass another variable=")
        ) from None
    as_read = None
    if origin.scale and origin.counts is not None and "COUNTS" in image.extensions:
        as_read = shift(to_values(origin.counts, origin.scale), *origin.shift, np.nan)
    values = _undo_rounding(values, as_read, image.keywords)
    mask = image.mask
    if mask is None:
        return values
    if as_read is not None:
        # A value where there was none fills a gap, though the old mask is still set.
        mask = mask & ~np.isnan(as_read)
    return np.where(mask, np.nan, values)


def _undo_shift(
    counts: np.ndarray, origin: _Origin, scale: Scale | None, layout: Layout
) -> np.ndarray:
    """Undo the shift, and put back the counts that no physical value tells."""
    right, down = origin.shift
    counts = shift(counts, -right, -down, _missing_count(scale))
    restore = vacated(counts.shape, -right, -down)
    if origin.counts is None:
        if restore.any():
            advice = way_out("use sbigio.open()", "keep the original map")
            warn(f"the edge that the navigation shift hid is lost; {advice}")
        return counts
    before = _rescale_counts(origin.counts, origin.scale, scale, layout, lossy=True)
    if scale:  # many counts mean missing
        was_missing = np.isnan(to_values(before, scale))
        is_missing = np.isnan(to_values(counts, scale))
        restore |= was_missing & is_missing
    return np.where(restore, before, counts)


def _undo_rounding(
    values: np.ndarray, original: np.ndarray | None, keywords: Keywords
) -> np.ndarray:
    """Return the ``original`` values, from COUNTS, where only rounding changed them."""
    record = re.search(_FPACK_ROUNDING, " ".join(keywords.get("HISTORY") or ()))
    if record is None:
        return values
    level = float(record[1] or 0)
    if original is not None and level:
        errors = values - original
        is_rounding = np.abs(errors) <= _largest_errors(original, level)
        if _is_unbiased(errors[is_rounding]):
            values = np.where(is_rounding, original, values)
            if np.array_equal(values, original, equal_nan=True):
                return values
    warn(
        "compression has rounded the floats, and not all of them could be restored "
        "from COUNTS, so counts may differ from the original's; to keep floats "
        "exact, use sbigio's compression or fpack -g -q 0"
    )
    return values


def _largest_errors(original: np.ndarray, level: float) -> np.ndarray:
    """Return a whole step for each row, which is twice what rounding can do."""
    if level < 0:
        return np.array(-level)
    noise = np.zeros(len(original))
    for number, row in enumerate(original):
        known = row[~np.isnan(row)]
        differences = np.abs(known[2:] - known[:-2])
        if differences.any():
            noise[number] = np.median(differences[differences > 0])
    # What float32 cannot resolve counts too, for a row without noise.
    return noise[:, None] / level + 1e-6 * np.abs(original)


def _is_unbiased(errors: np.ndarray) -> bool:
    """Tell rounding from a small correction to the whole image, which is an edit."""
    return bool(
        abs(errors.sum()) <= 6 * np.sqrt((errors**2).sum()) + 1e-4 * errors.size
    )
