"""SBFITSEXT, the FITS keywords that amateur imaging programs have agreed on."""

from typing import TYPE_CHECKING

from sbigio._base import deferred
from sbigio._base.errors import Finding

if TYPE_CHECKING:
    from sbigio.sbfitsext._check import check
    from sbigio.sbfitsext._coordinates import get_site, get_target
    from sbigio.sbfitsext._normalize import normalize
    from sbigio.sbfitsext._time import get_time
else:
    __getattr__, __dir__ = deferred.public_names(
        __name__,
        {
            "_check": ["check"],
            "_coordinates": ["get_site", "get_target"],
            "_normalize": ["normalize"],
            "_time": ["get_time"],
        },
    )

__all__ = ["Finding", "check", "get_site", "get_target", "get_time", "normalize"]
