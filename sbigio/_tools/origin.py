"""Tell whether a file is what an earlier run made from a source.

`is_output_of` is the full proof, which lets a batch skip or replace the file, and
`is_frame_of` is the same for a video that was split. `is_repeat_of` asks only what
a collection shows. `has_header_of` is the weakest sign, and is left when the
source's pixels can no longer be read. With corrections only the very output will
do: see `is_exact_output` and `is_copy_of`.
"""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.nddata import CCDData

from sbigio import _api
from sbigio._base.astropy_private import is_on_disk
from sbigio._base.errors import collect_warnings
from sbigio._base.source import Source, open_source
from sbigio._dispatch import for_reading
from sbigio._fits.frames import holds_frame
from sbigio._hdu.scan import is_fits
from sbigio._header.cards import edits, keywords_of
from sbigio._header.embedded import PREFIX, without_native
from sbigio._image.contract import Export, Format
from sbigio._image.writing import main_hdu
from sbigio._tools.verifying.differences import (
    difference_when_converted,
    first_difference,
    same_bytes,
    same_settings,
)
from sbigio._tools.verifying.losses import find_losses, lost_keywords

#: How many pixels of a video are compared, in three frames or more.
_SAMPLE_PIXELS = 2**24
_FRAME_HDUS = ("PRIMARY", "SCI", "ERR", "DQ")


def is_output_of(
    output: Path,
    source: Path,
    writer: Format | Export,
    options: dict[str, Any],
    unedited: bool,
) -> bool:
    """Say whether a file of any format was made from a source.

    If ``unedited``, it must also have no card or HDU that the source lacks, so
    that making it anew would lose nothing. ``options`` are those of `convert`.
    """
    try:
        with (
            collect_warnings(),
            open_source(source, salvage=True) as original,
            open_source(output) as made,
        ):
            if isinstance(writer, Export):
                writer.verify(original, output)
                return True
            if writer.is_fits and not for_reading(original, None).is_fits:
                has_image = _has_image_of(output, source)
                is_made = has_image and _has_the_rest(made, original)
            elif _is_exact_output(made, original, writer, options):
                return True
            else:  # FITS may have more cards by now, or another layout
                is_made = writer.is_fits and _is_within(original, made)
            return is_made and (not unedited or _is_within(made, original))
    except (OSError, ValueError):
        return False


def is_exact_output(
    output: Path, source: Source, writer: Format | Export, options: dict[str, Any]
) -> bool:
    """Say whether converting a file would give this very output. It may raise."""
    if isinstance(writer, Export):
        writer.verify(source, output)
        return True
    with open_source(output) as made:
        return _is_exact_output(made, source, writer, options)


def is_copy_of(output: Path, source: Source, format: Format) -> bool:
    """Say whether a file has another's bytes, and its settings file."""
    with open_source(output) as made:
        return same_bytes(source, made) and same_settings(source, output, format)


def is_frame_of(output: Path, frame: CCDData, unedited: bool) -> bool:
    """Answer as `is_output_of` does, for one frame of a video that was split."""
    try:
        return holds_frame(output, frame) and not (
            unedited and _has_more(output, frame)
        )
    except OSError:
        return False


def is_repeat_of(
    output: Path, source: Path, header: fits.Header, source_header: fits.Header
) -> bool:
    """Say whether a FITS file shows a native file's image and cards, and no others.

    The headers are those that a collection has read already.
    """
    now = without_native(keywords_of(header))
    before = without_native(keywords_of(source_header))
    # fpack adds comments, and only a whole reading tells if a map has graphics.
    if edits(now, before).keys() - {"COMMENT", "CWGRAPH"}:
        return False
    return _has_image_of(output, source)


def has_header_of(output: Path, source: Path) -> bool:
    """Say whether a FITS file has the header of a native file embedded in it."""
    try:
        with collect_warnings(), open_source(source) as original:
            if for_reading(original, None).is_fits:
                return False
            ours, theirs = _api.getheader(original), _api.getheader(output, "fits")
    except (OSError, ValueError):
        return False
    keywords = (f"{PREFIX}FMT", f"{PREFIX}HEAD")
    return all(key in ours and ours[key] == theirs.get(key) for key in keywords)


def _has_image_of(output: Path, source: Path) -> bool:
    """Say whether a FITS file has a native file's embedded header and its pixels.

    The header alone would not do: it survives edits of the pixels, and two
    frames can share it. Of a long video, evenly spaced frames are compared.
    Cards that were added or changed since do not count.
    """
    if not has_header_of(output, source):
        return False
    try:
        with (
            collect_warnings(),
            open_source(source) as original,
            _api.open(output, "fits", memmap=False) as made,
        ):
            image = main_hdu(made)
            if open_frames := for_reading(original, None).open_frames:
                with open_frames(source) as video:
                    return _has_frames(image, video)
            with _api.open(original) as hdulist:
                pixels = main_hdu(hdulist).data
                return np.array_equal(pixels, image.data, equal_nan=True)
    except (OSError, ValueError):
        return False


def _has_frames(image: Any, video: Sequence[Any]) -> bool:
    if not len(video):
        return not image.shape[0]
    if image.shape != (len(video), *video[0].shape):
        return False
    cube = image.section if is_on_disk(image) else image.data
    wanted = max(_SAMPLE_PIXELS // math.prod(image.shape[1:]), 3)
    chosen = np.linspace(0, len(video) - 1, min(wanted, len(video), 1000))
    return all(
        np.array_equal(cube[index], video[index].data)
        for index in chosen.round().astype(int).tolist()
    )


def _has_the_rest(made: Source, original: Source) -> bool:
    """Compare what may tell two files with one image apart: times, overlays, tails."""
    return not find_losses(original, made, compare_pixels=False).data


def _is_exact_output(
    made: Source, original: Source, writer: Format, options: dict[str, Any]
) -> bool:
    is_copy = is_fits(original) and writer.open_fits and not options.get("layout")
    if is_copy:  # packed or not
        return first_difference(original, made) is None
    return difference_when_converted(original, made, writer.name, **options) is None


def _is_within(part: Source, whole: Source) -> bool:
    losses = find_losses(part, whole)
    return not (losses.data or losses.keywords)


def _has_more(output: Path, frame: CCDData) -> bool:
    """Say whether a frame's file has been given other cards or HDUs."""
    with collect_warnings(), _api.open(output, "fits", memmap=False) as hdulist:
        if any(hdu.name not in _FRAME_HDUS for hdu in hdulist):
            return True
        return bool(lost_keywords(main_hdu(hdulist).header, frame.meta))
