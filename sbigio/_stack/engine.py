"""Apply a recipe to a stack in bounded memory, on all cores.

The caller's thread reads strips, which are wide so that reads are few. Other
threads combine tiles of a strip, which are narrow so that they stay in the cache.
"""

import warnings
from collections.abc import Generator, Iterator
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np

from sbigio._base.errors import way_out
from sbigio._base.machine import cores, in_threads, usable_memory
from sbigio._base.optional import progress_bar
from sbigio._stack.recipe import Combined, Method, Recipe, Stack, Strip

_TILE_VALUES = 2**19
#: The C takes this many pixels at a time, so tiles are multiples of it.
_LANES = 64
#: Longer reads from one image are no faster, unless the disk has to seek.
_STRIP_PIXELS = 2**15
#: Bytes of temporary arrays for each value of a tile, at most.
_PLAIN_COST, _FULL_COST = 16, 48
#: Bytes to sum a single pixel: its totals, its values and its result.
_LEAST_FOR_A_SUM = 28
#: The rows of a tile that its results and their temporary arrays count as.
_RESULT_ROWS = 4


class _Plan(NamedTuple):
    """How many pixels a strip and a tile have, and how many threads there are."""

    strip: int
    tile: int
    threads: int


def combine_stack(
    stack: Stack,
    recipe: Recipe,
    dtype: Any,
    mem_limit: float,
    progress: bool = False,
) -> Combined:
    """Combine all images, in ``mem_limit`` bytes besides the result."""
    memory = usable_memory(mem_limit)
    result = Combined(
        np.empty(stack.size, dtype),
        np.zeros(stack.size, bool),
        np.empty(stack.size, dtype) if recipe.uncertainty else None,
        None if stack.flags_dtype is None else np.empty(stack.size, stack.flags_dtype),
    )
    if recipe.method != "median" and _uses_every_value(stack, recipe):
        steps = _add_up(stack, recipe.method, result.data, memory)
    else:
        steps = _combine_tiles(stack, recipe, result, memory)
    total = stack.count * stack.size
    bar = progress_bar(
        progress, total=total, desc="Combining", unit="px", unit_scale=True
    )
    with bar, closing(steps):
        for values_done in steps:
            bar.update(values_done)
    data, mask, uncertainty, flags = result
    return Combined(
        stack.to_image(data),
        stack.to_image(mask),
        None if uncertainty is None else stack.to_image(uncertainty),
        None if flags is None else stack.to_image(flags),
    )


def _add_up(
    stack: Stack, method: Method, out: np.ndarray, memory: int
) -> Generator[int, None, None]:
    """Add a few images at a time, which reads a video of any length in its order."""
    _check_memory(memory, _LEAST_FOR_A_SUM)
    values_at_once = max(min(memory // (2 * _PLAIN_COST), 4 * _TILE_VALUES), 1)
    for pixels in _pieces(stack.size, values_at_once):
        total = np.zeros(len(pixels), np.uint64)
        # So few 16-bit values cannot overflow the quicker 32-bit sum.
        images_at_once = min(values_at_once // len(pixels), 2**16)
        for images in _pieces(stack.count, images_at_once):
            total += stack.read(images, pixels).values.sum(axis=0, dtype=np.uint32)
            yield len(images) * len(pixels)
        divisor = 1 if method == "sum" else stack.count
        out[pixels.start : pixels.stop] = total / divisor


def _combine_tiles(
    stack: Stack, recipe: Recipe, result: Combined, memory: int
) -> Generator[int, None, None]:
    plan = _plan(stack, recipe, memory)

    def tiles() -> Iterator[tuple[Strip, slice]]:
        for pixels in _pieces(stack.size, plan.strip):
            strip = stack.read(range(stack.count), pixels)
            for columns in _pieces(len(pixels), plan.tile):
                within = slice(columns.start, columns.stop)
                place = pixels[within]
                yield strip.columns(within), slice(place.start, place.stop)

    def combine(item: tuple[Strip, slice]) -> int:
        tile, pixels = item
        for whole, part in zip(result, recipe.apply(tile, pixels), strict=True):
            if whole is not None:
                whole[pixels] = part
        return tile.values.size

    if recipe.calls_user_code:
        with warnings.catch_warnings():
            # Functions such as nanmean warn of each tile with a pixel that is all NaN.
            warnings.simplefilter("ignore", RuntimeWarning)
            yield from map(combine, tiles())
    else:
        yield from in_threads(combine, tiles(), plan.threads)


def _plan(stack: Stack, recipe: Recipe, memory: int) -> _Plan:
    value_bytes = stack.dtype.itemsize
    if stack.has_mask:
        value_bytes += 1
    if stack.flags_dtype is not None:
        value_bytes += stack.flags_dtype.itemsize
    strip_cost = stack.count * value_bytes
    _check_memory(memory, strip_cost)
    cost = _PLAIN_COST if _uses_every_value(stack, recipe) else _FULL_COST
    tile_cost = (stack.count + _RESULT_ROWS) * cost
    # Half of the memory is for the tiles, and half for the strips that they are from.
    tiles_room = memory // 2 // tile_cost
    threads = 1 if recipe.calls_user_code else cores()
    threads = max(min(threads, tiles_room // _LANES), 1)
    tile = min(max(_TILE_VALUES // stack.count, _LANES), tiles_room // threads)
    tile = tile - tile % _LANES if tile > _LANES else max(tile, 1)
    # A strip is read while tiles of the one before are still being combined.
    strip = min(memory // 4 // strip_cost, _STRIP_PIXELS)
    if stack.size <= tile:
        threads = 1
    return _Plan(max(strip - strip % tile, tile), tile, threads)


def _uses_every_value(stack: Stack, recipe: Recipe) -> bool:
    has_extras = stack.has_mask or stack.flags_dtype is not None
    return recipe.is_plain and stack.dtype.kind == "u" and not has_extras


def _pieces(size: int, step: int) -> Iterator[range]:
    return (range(start, min(start + step, size)) for start in range(0, size, step))


def _check_memory(memory: int, needed: int) -> None:
    if memory < needed:
        option = way_out("mem_limit", "--mem-limit")
        raise ValueError(f"{option} must be at least {needed} bytes, not {memory}")
