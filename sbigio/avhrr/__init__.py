"""NOAA's CoastWatch images of AVHRR data: IMGMAP, also called CWF, and SSTMAP."""

from typing import TYPE_CHECKING

from sbigio._base import deferred

if TYPE_CHECKING:
    from sbigio.avhrr._flags import DayCloudFlags, GraphicsFlags, NightCloudFlags
    from sbigio.avhrr._grid import Grid, grid
    from sbigio.avhrr._header import Header
    from sbigio.avhrr._read import read_header
else:
    __getattr__, __dir__ = deferred.public_names(
        __name__,
        {
            "_flags": ["DayCloudFlags", "GraphicsFlags", "NightCloudFlags"],
            "_grid": ["Grid", "grid"],
            "_header": ["Header"],
            "_read": ["read_header"],
        },
    )

__all__ = [
    "DayCloudFlags",
    "GraphicsFlags",
    "Grid",
    "Header",
    "NightCloudFlags",
    "grid",
    "read_header",
]
