"""NOAA's CoastWatch images of AVHRR data: IMGMAP, also called CWF, and SSTMAP."""

from sbigio.avhrr._flags import DayCloudFlags, GraphicsFlags, NightCloudFlags
from sbigio.avhrr._header import Header
from sbigio.avhrr._read import read_header
from sbigio.avhrr._scenes import open_scenes
from sbigio.avhrr._wcs import Grid, grid

__all__ = [
    "DayCloudFlags",
    "GraphicsFlags",
    "Grid",
    "Header",
    "NightCloudFlags",
    "grid",
    "open_scenes",
    "read_header",
]
