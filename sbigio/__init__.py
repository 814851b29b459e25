"""SBIG frames, SER video, AVHRR CoastWatch maps and HST WFC3 files for astropy.

    >>> import sbigio                      # teaches astropy the formats
    >>> from astropy.nddata import CCDData
    >>> ccd = CCDData.read(sbigio.data.SBIG_IMAGE)      # or your own "m31.ST7"
    >>> ccd.meta["EXPTIME"]
    30.0
    >>> frame = CCDData.read(sbigio.data.SER_VIDEO, frame=10)
    >>> frame[10:50, 20:60].write("planet.fits")

``CCDData.read.help("sbig")`` lists the keywords of a format's reader. For whole
folders there are `ImageFileCollection`, `combine` and `convert_all`, and for long
videos `sbigio.ser.open`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sbigio import (
    _old_pickles,
    avhrr,
    connect,
    data,
    nullarray,
    sbfitsext,
    sbig,
    ser,
    st4,
    wfc3,
)
from sbigio._api import check, convert, getheader, identify, open, write
from sbigio._base.config import conf
from sbigio._base.errors import Finding, FormatError, FormatWarning
from sbigio._base.version import version as __version__
from sbigio._codecs import active_codec

if TYPE_CHECKING:
    from sbigio._tools.batch.run import Outcome, convert_all
    from sbigio._tools.combine.master import combine
    from sbigio._tools.dask_stack import to_dask
    from sbigio._tools.preview.draw import preview
    from sbigio.collection import ImageFileCollection

__all__ = [
    "Finding",
    "FormatError",
    "FormatWarning",
    "ImageFileCollection",
    "Outcome",
    "__version__",
    "active_codec",
    "avhrr",
    "check",
    "combine",
    "conf",
    "connect",
    "convert",
    "convert_all",
    "data",
    "getheader",
    "identify",
    "nullarray",
    "open",
    "preview",
    "sbfitsext",
    "sbig",
    "ser",
    "st4",
    "to_dask",
    "wfc3",
    "write",
]

#: Imported on first use. ccdproc alone takes as long as astropy.
_LAZY = {
    "ImageFileCollection": "collection",
    "Outcome": "_tools.batch.run",
    "combine": "_tools.combine.master",
    "convert_all": "_tools.batch.run",
    "preview": "_tools.preview.draw",
    "to_dask": "_tools.dask_stack",
}

_old_pickles.register()


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
