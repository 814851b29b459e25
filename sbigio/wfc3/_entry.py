"""HST imsets, as a row of the table of formats."""

from sbigio._fits import write as fits_write
from sbigio._fits.correct import correct
from sbigio._image.contract import COMMON_OPTIONS, Format, Options
from sbigio._image.follow import add_rule
from sbigio.wfc3 import _check, _ramp, _read, _structure, _write

add_rule("SBIOREAD", _ramp.RULE)

_CHOOSING = ("imset", "chip", "sampnum")
_READING = (*COMMON_OPTIONS, *_CHOOSING, "bad_bits", "wcs_key", "memmap", "checksum")

FORMAT = Format(
    name="wfc3",
    title="HST imsets",
    suffixes=(),
    identify=_structure.identify,
    getheader=_read.getheader,
    read_hdulist=_read.read_hdulist,
    read_ccddata=_read.read_ccddata,
    read_table=_read.read_table,
    write=_write.write,
    check=_check.check_with_options,
    is_fits=True,
    correct=correct,
    stream_to_fits=fits_write.copy,
    options=Options(
        read=_READING,
        open=_READING,
        header=_CHOOSING,
        write=("checksum",),
    ),
    layout="imset",
    choose_hdu=_read.choose_hdu,
    summarize=_read.summarize,
)
