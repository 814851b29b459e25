"""Undo the rounding of floats that fpack does by default."""

import re

import numpy as np

from sbigio._base.errors import warn
from sbigio._header.cards import Keywords

#: fpack's HISTORY. Its steps are the noise of a row divided by q, or else -q.
_RECORD = re.compile(r"scaled integer quantization:\s*q = (-?[\d.]+)?")


def undo_rounding(
    values: np.ndarray, original: np.ndarray | None, keywords: Keywords
) -> np.ndarray:
    """Return the ``original`` values, from COUNTS, where only rounding changed them."""
    record = _RECORD.search(" ".join(keywords.get("HISTORY") or ()))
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
