"""What the formats share about world coordinates."""

import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from astropy.wcs import FITSFixedWarning

WCS_KEYWORD = re.compile(
    r"(CTYPE|CUNIT|CRPIX|CRVAL|CDELT|CROTA)[12]|(CD|PC|PV)\d_\d+|[AB]P?_(ORDER|\d+_\d+)"
    r"|WCSAXES|L(ON|AT)POLE|RADEC?SYS|MJDREF"
)

# Warning filters are global, so only one thread at a time may change them.
_lock = threading.RLock()


@contextmanager
def quiet_fixes() -> Iterator[None]:
    """Keep wcslib from reporting harmless repairs, such as to a unit's spelling."""
    with _lock, warnings.catch_warnings():
        warnings.simplefilter("ignore", FITSFixedWarning)
        yield
