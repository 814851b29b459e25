"""The 8-bit format of SBIG's ST-4 camera."""

from typing import TYPE_CHECKING

from sbigio._base import deferred

if TYPE_CHECKING:
    from sbigio.st4._header import Header, read_header
else:
    __getattr__, __dir__ = deferred.public_names(
        __name__,
        {
            "_header": ["Header", "read_header"],
        },
    )

__all__ = ["Header", "read_header"]
