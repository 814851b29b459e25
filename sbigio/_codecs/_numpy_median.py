"""The median of a stack in numpy: the reference for the C, and its stand-in."""

import numpy as np

#: The C counts in 16 bits. There is no limit here.
MEDIAN_MAX_IMAGES = 32767


def stack_median(
    values: np.ndarray, median: np.ndarray, mad: np.ndarray | None
) -> None:
    """Put each column's median, and its median absolute deviation, into float64 arrays.

    ``values`` is 2-D, of uint8, uint16, float32 or float64, and each row is
    contiguous. NaN is skipped, and a column with nothing else gives NaN. So does
    the deviation from a median that is not finite.
    """
    with np.errstate(invalid="ignore", over="ignore"):
        # numpy sorts contiguous runs fastest, and has no quick sort for bytes.
        dtype = np.promote_types(values.dtype, np.uint16)
        columns = values.T.astype(dtype, order="C")
        median[:] = _median_of_rows(columns)
        if mad is not None:
            deviations = np.abs(columns - median[:, np.newaxis])
            mad[:] = np.where(np.isfinite(median), _median_of_rows(deviations), np.nan)


def _median_of_rows(rows: np.ndarray) -> np.ndarray:
    rows.sort()  # NaN goes last
    counts = np.full(len(rows), rows.shape[1])
    has_nan = np.isnan(rows[:, -1])
    counts[has_nan] -= np.isnan(rows[has_nan]).sum(axis=1)
    every = np.arange(len(rows))
    lower = rows[every, (counts - 1) // 2].astype(np.float64)
    upper = rows[every, counts // 2]
    return np.where(counts % 2 == 1, lower, (lower + upper) / 2)
