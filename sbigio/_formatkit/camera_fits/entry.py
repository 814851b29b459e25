"""A camera's FITS, as a row of the table of formats."""

from typing import Any

from sbigio._base.source import Source
from sbigio._formatkit.camera_fits import read, write
from sbigio._formatkit.contract import COMMON_OPTIONS, Format, Options

_READING = (*COMMON_OPTIONS, "hdu", "apply_pedestal", "mask_saturated")


def _never(source: Source, **options: Any) -> bool:
    """Leave every file to plain FITS: this format is used only by its name."""
    return False


FORMAT = Format(
    name="sbfitsext",
    title="SBFITSEXT",
    suffixes=(),
    identify=_never,
    getheader=read.getheader,
    read_hdulist=read.read_hdulist,
    read_ccddata=read.read_ccddata,
    write=write.write,
    check=read.check,
    is_fits=True,
    options=Options(read=_READING, open=_READING, header=("hdu",)),
)
