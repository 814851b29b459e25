"""SER, the video format of planetary imagers and occultation observers."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sbigio.ser._header import Header, read_header
from sbigio.ser._join import join
from sbigio.ser._times import Timing
from sbigio.ser._video import Video, open

if TYPE_CHECKING:
    from sbigio.ser._create import Writer, create
    from sbigio.ser._cut import cut, repair
    from sbigio.ser._split import split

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

#: Imported on first use, to keep ``import sbigio`` quick.
_LAZY = {
    "Writer": "_create",
    "create": "_create",
    "cut": "_cut",
    "repair": "_cut",
    "split": "_split",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
