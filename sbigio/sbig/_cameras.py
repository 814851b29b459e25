"""What a camera's name says about its binning and its colour filters."""

import re

from sbigio.sbig._header import Header

_N = 0  # a factor that the high byte of Readout_mode gives
_ANY = {0: (1, 1), 1: (2, 2)}
_ST7 = _ANY | {2: (3, 3), 3: (1, _N), 4: (2, _N), 5: (3, _N)}
_ST7 |= {6: (1, 1), 7: (2, 2), 8: (3, 3), 9: (9, 9)}

#: Pattern for the name: {low byte of Readout_mode: binning}. The first match counts.
_MODES: dict[str, dict[int, tuple[int, int]]] = {
    # No table is known for the serial cameras and the STV.
    r"\bST-?(4X?|5|6[A-Z]?|V)\b": {},
    r"\bSTF?-?8300": _ST7 | {10: (_N, _N)},
    r"\bST-?I\b": _ANY | {2: (1, _N), 3: (2, _N)},
    r"\b(ST-?|PIXCEL ?)237": _ANY | {2: (3, 3)},
    r"\bST-?([789]|10|[124]K|1001|2000|4000|402|1603|3200|L)": _ST7,
    r"\b(SBIG|PIXCEL|ST-?5C|ST[FTX])": _ANY,
}

#: History letters after which the first pixel may have any colour, or none.
_VOIDS_BAYER = set("CLMNQSVWX]ablqrstv")
#: Later colour cameras, some of which have no Bayer matrix.
_OTHER_MATRIX = r"\bST[FTX]|8050|4070"


def _camera_name(header: Header) -> str:
    return f"{header.camera} {header.user_2}".upper()


def _modes_of(name: str) -> dict[int, tuple[int, int]]:
    return next((modes for key, modes in _MODES.items() if re.search(key, name)), {})


def binning(header: Header) -> tuple[int, int] | tuple[None, None]:
    """Return the (x, y) binning, where the camera's table of modes is known."""
    if header.readout_mode is None or not 0 <= header.readout_mode <= 0xFFFF:
        return None, None
    factor, mode = divmod(header.readout_mode, 256)
    sizes = _modes_of(_camera_name(header)).get(mode)
    if sizes is None:
        return None, None
    return _fill_in_factor(sizes, max(factor, 1))


def _fill_in_factor(sizes: tuple[int, int], factor: int) -> tuple[int, int]:
    x, y = (factor if size == _N else size for size in sizes)
    return x, y


def readout_mode(name: str, x: int, y: int) -> int | None:
    """Return a camera's first mode with this binning, if it has one."""
    if not 0 < y < 256:
        return None
    for mode, sizes in _modes_of(name.upper()).items():
        if _fill_in_factor(sizes, y) == (x, y):
            return mode + 256 * y if sizes[1] == _N else mode
    return None


def is_color(header: Header) -> bool:
    """Say whether the image is from a one-shot colour camera."""
    return "COLOR" in header.user_2.upper() or "w" in header.history


def bayer_pattern(header: Header) -> str | None:
    """Return the colour pattern in file order, unless something has voided it."""
    unbinned = binning(header) == (1, 1) or not header.readout_mode
    if not is_color(header) or not unbinned or _VOIDS_BAYER & set(header.history):
        return None
    return None if re.search(_OTHER_MATRIX, _camera_name(header)) else "BGGR"
