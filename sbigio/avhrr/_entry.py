"""AVHRR CoastWatch, as a row of the table of formats."""

from sbigio._formatkit.contract import Format
from sbigio.avhrr import _header, _read, _write

FORMAT = Format(
    name="avhrr",
    title="AVHRR CoastWatch",
    suffixes=(".cwf",),
    hint="an SSTMAP file needs product='sstmap'",
    identify=_header.identify,
    getheader=_read.getheader,
    read_hdulist=_read.read_hdulist,
    read_ccddata=_read.read_ccddata,
    write=_write.write,
    check=_read.check,
)
