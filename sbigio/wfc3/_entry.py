"""HST imsets, as a row of the table of formats."""

from sbigio._formatkit.contract import Format
from sbigio._formatkit.plain_fits import read as fits_read
from sbigio._formatkit.plain_fits import write as fits_write
from sbigio.wfc3 import _check, _read, _write

FORMAT = Format(
    name="wfc3",
    title="HST imsets",
    suffixes=(),
    identify=_read.identify,
    getheader=_read.getheader,
    read_hdulist=fits_read.read_hdulist,
    read_ccddata=_read.read_ccddata,
    read_table=_read.read_table,
    write=_write.write,
    check=_check.check,
    is_fits=True,
    stream_to_fits=fits_write.copy,
)
