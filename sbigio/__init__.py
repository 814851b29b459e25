"""SBIG frames, SER video, AVHRR CoastWatch maps and HST WFC3 files for astropy.

    >>> import sbigio                      # teaches astropy the formats
    >>> from astropy.nddata import CCDData
    >>> ccd = CCDData.read(sbigio.data.SBIG_IMAGE)      # or your own "m31.ST7"
    >>> ccd.meta["EXPTIME"]
    30.0
    >>> frame = CCDData.read(sbigio.data.SER_VIDEO, frame=10)
    >>> frame[10:50, 20:60].write("planet.fits")

``CCDData.read.help("sbig")`` lists the keywords of a format's reader. For whole
folders there are `ImageFileCollection`, `combine`, `convert_all` and `Calibration`,
and for long videos `sbigio.ser.open`.
"""

import sys
import typing

from sbigio import (
    _stable,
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
from sbigio._tools.batch.run import Outcome, convert_all
from sbigio._tools.calibration.night import Calibration
from sbigio._tools.combine.master import combine
from sbigio._tools.dask_stack import to_dask
from sbigio._tools.previews import preview

if typing.TYPE_CHECKING:
    from sbigio.collection import ImageFileCollection

__all__ = [
    "Calibration",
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

_stable.settle(sys.modules[__name__], avhrr, sbfitsext, sbig, ser, st4, wfc3)


def __getattr__(name: str) -> typing.Any:
    # It needs ccdproc, whose import takes longer than astropy's and ours together.
    if name == "ImageFileCollection":
        from sbigio.collection import ImageFileCollection

        return ImageFileCollection
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
