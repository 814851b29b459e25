"""SBFITSEXT, the FITS keywords that amateur imaging programs have agreed on."""

from sbigio._base.errors import Finding
from sbigio.sbfitsext._check import check
from sbigio.sbfitsext._coordinates import get_site, get_target
from sbigio.sbfitsext._normalize import normalize
from sbigio.sbfitsext._time import get_time

__all__ = ["Finding", "check", "get_site", "get_target", "get_time", "normalize"]
