"""SER, the video format of planetary imagers and occultation observers."""

from sbigio.ser._create import Writer, create
from sbigio.ser._cut import cut, repair
from sbigio.ser._header import Header, read_header
from sbigio.ser._join import join
from sbigio.ser._split import split
from sbigio.ser._times import Timing
from sbigio.ser._video import Video, open

__all__ = [
    "Header",
    "Timing",
    "Video",
    "Writer",
    "create",
    "cut",
    "join",
    "open",
    "read_header",
    "repair",
    "split",
]
