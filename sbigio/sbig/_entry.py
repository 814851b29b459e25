"""SBIG Type 3, as a row of the table of formats."""

from sbigio._image.contract import COMMON_OPTIONS, Format, Options
from sbigio.sbig import _header, _read, _write

_READING = (*COMMON_OPTIONS, "apply_pedestal", "mask_saturated", "salvage")

FORMAT = Format(
    name="sbig",
    title="SBIG Type 3",
    suffixes=(
        *(".sbig", ".st4x", ".st5", ".st6", ".st7", ".st8", ".st9", ".st10"),
        *(".st1k", ".st2k", ".stv", ".stx", ".237", ".255"),
    ),
    loose_suffix=r"\.(\d{3}|st[flt])",
    identify=_header.identify,
    getheader=_read.getheader,
    read_hdulist=_read.read_hdulist,
    read_ccddata=_read.read_ccddata,
    write=_write.write,
    check=_read.check,
    derived=(
        *("APTAREA", "APTDIA", "EACHSNAP", "ONESHOT"),
        *("RESMODE", "SWACQUIR", "SWMODIFY"),
    ),
    options=Options(read=_READING, open=_READING, write=("compress", "lossy")),
)
