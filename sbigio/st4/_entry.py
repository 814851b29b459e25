"""SBIG ST-4, as a row of the table of formats."""

from sbigio._image.contract import Format, Options
from sbigio.st4 import _header, _read, _write

FORMAT = Format(
    name="st4",
    title="SBIG ST-4",
    suffixes=(".st4",),
    identify=_header.identify,
    getheader=_read.getheader,
    read_hdulist=_read.read_hdulist,
    read_ccddata=_read.read_ccddata,
    write=_write.write,
    check=_read.check,
    derived=("APTAREA", "APTDIA"),
    options=Options(write=("lossy",)),
)
