"""Plain FITS, as a row of the table of formats."""

from sbigio._fitstools.scan import is_fits
from sbigio._formatkit.contract import Format
from sbigio._formatkit.plain_fits.check import check
from sbigio._formatkit.plain_fits.read import getheader, read_ccddata, read_hdulist
from sbigio._formatkit.plain_fits.write import copy, write

FORMAT = Format(
    name="fits",
    title="FITS",
    suffixes=(".fits", ".fit", ".fts"),
    identify=is_fits,
    getheader=getheader,
    read_hdulist=read_hdulist,
    read_ccddata=read_ccddata,
    write=write,
    check=check,
    is_fits=True,
    stream_to_fits=copy,
)
