"""SER, as a row of the table of formats."""

from sbigio._formatkit.contract import Format
from sbigio.ser import _convert, _header, _read, _write

FORMAT = Format(
    name="ser",
    title="SER video",
    suffixes=(".ser",),
    identify=_header.identify,
    getheader=_read.getheader,
    read_hdulist=_read.read_hdulist,
    read_ccddata=_read.read_ccddata,
    read_table=_read.read_table,
    write=_write.write,
    check=_read.check,
    stream_to_fits=_convert.stream_to_fits,
)
