"""Go through the images once: check them, and keep their pixels and headers."""

import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from astropy import units as u

from sbigio._base.errors import FormatError, in_python, naming_file, warn
from sbigio._base.optional import progress_bar
from sbigio._header.axes import has_colors
from sbigio._stack.alignment import Alignment
from sbigio._stack.header import Headers
from sbigio._stack.recipe import Stack
from sbigio._tools.combine.groups import (
    Group,
    of_video,
)
from sbigio._tools.combine.items import Item
from sbigio._tools.combine.reading import (
    is_video,
    open_if_video,
    read_groups,
)
from sbigio._tools.combine.store import Store


@dataclass
class Gathered:
    """The images, ready to be combined."""

    stack: Stack
    shape: tuple[int, ...]
    unit: u.UnitBase
    headers: Headers
    alignment: Alignment
    #: The flags that mask a pixel in every image.
    bad_bits: int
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
        if is_video(items[0].content) and not in_image_order:
            return _from_video(items[0], scale_function)
    # Half of the memory holds images. The rest is for reading, and later for combining.
    groups = cleanup.enter_context(closing(read_groups(items, options, memory // 2)))
    total = len(items) if isinstance(items, list) else None
    found = None
    with progress_bar(progress, total=total, desc="Reading", unit="image") as bar:
        for group in groups:
            if found is None:
                first = group
                store = cleanup.enter_context(closing(Store(group.shape, memory // 2)))
                found = _start(store, group)
            _check_match(group, first)
            _add_header(found, group)
            if total:
                bar.total += group.frames - 1
            for image in group.pixels:
                if scale_function is not None:
                    found.factors.append(scale_function(image.as_read))
                store.add(
                    image.values, image.mask, image.flags, borrowed=image.borrowed
                )
                bar.update()
            found.held = store.held
    if found is None:
        raise ValueError("there are no images to combine")
    if store.count == 1:
        _warn_if_left_whole(first)
    return found


def _start(stack: Stack, first: Group) -> Gathered:
    alignment = Alignment(first.name, first.wcs, first.shape)
    headers = Headers(first.meta)
    return Gathered(stack, first.shape, first.unit, headers, alignment, first.bad_bits)


def _add_header(found: Gathered, group: Group) -> None:
    found.headers.add(group.name, group.meta, group.frames)
    for index, header in group.later_headers:
        found.headers.compare(f"{group.name}[{index}]", header)
    found.alignment.add(group.name, group.wcs)
    found.lost.update(group.lost)
    found.bad_bits &= group.bad_bits


def _check_match(group: Group, first: Group) -> None:
    with naming_file(group.name):
        if group.shape != first.shape:
            raise FormatError(
                f"its shape is {group.shape}, but that of {first.name} is "
                f"{first.shape}; combine only images of one size and binning"
            )
        if group.unit != first.unit:
            raise FormatError(
                f"its unit is '{group.unit}', but that of {first.name} is "
                f"'{first.unit}'; combine only images in one unit"
            )


def _warn_if_left_whole(only: Group) -> None:
    planes = math.prod(only.shape[:-2])
    if planes > 1 and not has_colors(only.meta, only.shape):
        warn(
            f"{only.name} was taken as one image of shape {only.shape}, so nothing "
            "was combined; if its planes are frames, "
            + in_python("read it and pass an array whose first axis counts them")
        )


def _from_video(
    item: Item, scale_function: Callable[[np.ndarray], Any] | None
) -> Gathered:
    """Leave the frames in their file, from which any strip can be read."""
    group = of_video(item.name, item.content)
    found = _start(item.content._as_stack(), group)
    _add_header(found, group)
    if scale_function is not None:
        found.factors = [scale_function(frame.as_read) for frame in group.pixels]
    return found
