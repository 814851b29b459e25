"""The imsets of HST's WFC3, and of ACS, STIS and NICMOS, which share its layout."""

from sbigio.wfc3._check import check
from sbigio.wfc3._flags import Flags2001, IRFlags, UVISFlags
from sbigio.wfc3._imsets import Imsets, imsets
from sbigio.wfc3._ramp import Ramp

__all__ = ["Flags2001", "IRFlags", "Imsets", "Ramp", "UVISFlags", "check", "imsets"]
