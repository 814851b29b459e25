"""Tell frames from colours: an array of shape (3, rows, columns) may hold either."""

from sbigio._header.cards import Meta, value_of


def has_colors(
    meta: Meta, shape: tuple[int, ...], *, assume: bool = False, alpha: bool = False
) -> bool:
    """Say whether the axis before the rows is red, green and blue.

    It is if it has three planes, or with ``alpha`` four, and ``CTYPE3`` says so.
    Many programs write colour without that card, so a caller may ``assume`` it.
    """
    may_be = len(shape) >= 3 and shape[-3] in ((3, 4) if alpha else (3,))
    return may_be and (assume or value_of(meta, "CTYPE3") == "RGB")


def has_frames(
    meta: Meta,
    shape: tuple[int, ...],
    *,
    assume_colors: bool = False,
    alpha: bool = False,
) -> bool:
    """Say whether the first axis counts frames. The options are `has_colors`'s."""
    is_color = has_colors(meta, shape, assume=assume_colors, alpha=alpha)
    return len(shape) > (3 if is_color else 2)
