"""How XORGSUBF and YORGSUBF follow a slice.

They give the corner of the sensor's area that an image covers, which a flip does not
move. A later crop must know of the flip, so a card records it.
"""

from astropy.io import fits

from sbigio._base.text import to_number
from sbigio._fitstools.embedded import PREFIX
from sbigio._fitstools.grid import row_order, value_of
from sbigio._fitstools.selection import Selection

FLIP = f"{PREFIX}FLIP"


def follow_origin(header: fits.Header, selection: Selection) -> list[str]:
    """Move the origin to that of a slice; return the keywords that cannot follow."""
    backwards = _backward_axes(header)
    lost = []
    for name, axis, pick in [("X", -1, selection.columns), ("Y", -2, selection.rows)]:
        keyword = f"{name}ORGSUBF"
        origin = to_number(value_of(header, keyword))
        if origin is None:
            continue
        if pick is None or abs(pick.step) != 1:  # that is no subframe of the sensor
            lost.append(keyword)
            continue
        first, last = sorted([pick[0], pick[-1]])
        cut_off = selection.old_shape[axis] - 1 - last if name in backwards else first
        if cut_off:
            header[keyword] = int(origin) + cut_off
        if pick.step < 0:
            backwards ^= {name}
    if backwards == _unflipped(header):
        header.remove(FLIP, ignore_missing=True)
    else:
        names = "".join(sorted(backwards)) or "none"
        header[FLIP] = names, "Axes that run backwards on the sensor"
    return lost


def _backward_axes(header: fits.Header) -> set[str]:
    """Return the axes of the array whose first pixel is the last on the sensor."""
    stated = value_of(header, FLIP)
    return _unflipped(header) if stated is None else set(str(stated)) & {"X", "Y"}


def _unflipped(header: fits.Header) -> set[str]:
    """Return the backward axes of an image as a camera gives it."""
    return {"Y"} if row_order(header) == "BOTTOM-UP" else set()
