"""The imsets of HST's WFC3, and of ACS, STIS and NICMOS, which share its layout."""

from typing import TYPE_CHECKING

from sbigio._base import deferred

if TYPE_CHECKING:
    from sbigio.wfc3._check import check
    from sbigio.wfc3._flags import Flags2001, IRFlags, UVISFlags
    from sbigio.wfc3._imsets import Imsets, imsets
    from sbigio.wfc3._ramp import Ramp
else:
    __getattr__, __dir__ = deferred.public_names(
        __name__,
        {
            "_check": ["check"],
            "_flags": ["Flags2001", "IRFlags", "UVISFlags"],
            "_imsets": ["Imsets", "imsets"],
            "_ramp": ["Ramp"],
        },
    )

__all__ = ["Flags2001", "IRFlags", "Imsets", "Ramp", "UVISFlags", "check", "imsets"]
