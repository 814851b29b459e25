"""Go through the images once: check them, and keep their pixels and headers."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from astropy import units as u

from sbigio._base.errors import FormatError, naming_file
from sbigio._base.optional import progress_bar
from sbigio._formatkit.stacking.stack import Stack
from sbigio._tools.combine.grid import Grid
from sbigio._tools.combine.header import Headers
from sbigio._tools.combine.inputs import Image, Item, open_if_video, read_images
from sbigio._tools.combine.store import Store


@dataclass
class Gathered:
    """The images, ready to be combined."""

    stack: Stack
    shape: tuple[int, ...]
    unit: u.UnitBase
    headers: Headers
    grid: Grid
    #: What the scale function returned for each image.
    factors: list[Any] = field(default_factory=list)
    #: What the images have lost through edits, which a writer is to warn of.
    lost: set[str] = field(default_factory=set)
    #: The bytes that the stack keeps in memory.
    held: int = 0


def gather(
    items: Iterable[Item],
    options: Mapping[str, Any],
    cleanup: ExitStack,
    *,
    memory: int,
    scale_function: Callable[[np.ndarray], Any] | None,
    in_image_order: bool,
    progress: bool,
) -> Gathered:
    """Return the stack, whose files stay open until ``cleanup`` ends.

    With ``in_image_order``, its pixels come in the order of an image's own.
    """
    if isinstance(items, list) and len(items) == 1:
        items = [open_if_video(items[0], options, cleanup)]
        if hasattr(items[0].content, "_as_stack") and not in_image_order:
            return _from_video(items[0], scale_function)
    # Half of the memory holds images. The rest is for reading, and later for combining.
    images: Iterable[Image] = cleanup.enter_context(
        closing(read_images(items, options, memory // 2))
    )
    if progress:
        total = len(items) if isinstance(items, list) and len(items) > 1 else None
        bar = progress_bar(True, images, total=total, desc="Reading", unit="image")
        images = cleanup.enter_context(bar)
    found = None
    for image in images:
        ccd, parts = image.ccd, image.parts
        if found is None:
            first_name = image.name
            store = cleanup.enter_context(closing(Store(ccd.shape, memory // 2)))
            headers, grid = Headers(parts.meta), Grid(image.name, parts.wcs, ccd.shape)
            found = Gathered(store, ccd.shape, ccd.unit, headers, grid)
        _check_match(image, found, first_name)
        headers.add(image.name, parts.meta, frame_of=image.frame_of)
        grid.add(image.name, parts.wcs)
        found.lost.update(image.lost)
        if scale_function is not None:
            found.factors.append(scale_function(ccd.data))
        store.add(image.values, image.mask, image.flags, borrowed=image.borrowed)
        found.held = store.held
    if found is None:
        raise ValueError("there are no images to combine")
    return found


def _check_match(image: Image, found: Gathered, first_name: str) -> None:
    with naming_file(image.name):
        if image.ccd.shape != found.shape:
            raise FormatError(
                f"its shape is {image.ccd.shape}, but that of {first_name} is "
                f"{found.shape}; combine only images of one size and binning"
            )
        if image.ccd.unit != found.unit:
            raise FormatError(
                f"its unit is '{image.ccd.unit}', but that of {first_name} is "
                f"'{found.unit}'; combine only images in one unit"
            )


def _from_video(
    item: Item, scale_function: Callable[[np.ndarray], Any] | None
) -> Gathered:
    """Leave the frames in their file, from which any strip can be read."""
    video = item.content
    stack, header = video._as_stack()
    first = video[0]
    headers = Headers(header)
    headers.add(item.name, header, times=stack.count)
    grid = Grid(item.name, first.wcs, first.shape)
    found = Gathered(stack, first.shape, first.unit, headers, grid)
    if scale_function is not None:
        found.factors = [scale_function(frame.data) for frame in video]
    return found
