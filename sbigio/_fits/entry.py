"""Plain, tile-compressed and cameras' FITS, as rows of the table of formats."""

from dataclasses import replace
from typing import Any

from sbigio._base.source import Source
from sbigio._fits import camera, ccddata, check, correct, fz, read, write
from sbigio._fits.options import READING, UNSCALED
from sbigio._hdu import scan
from sbigio._image.contract import COMMON_OPTIONS, Format, Options

#: What both plain FITS and "sbfitsext" take for reading a camera's file.
_CAMERA_OPTIONS = (*COMMON_OPTIONS, "hdu", "apply_pedestal", "mask_saturated")


def _never(source: Source, **options: Any) -> bool:
    """Leave every file to plain FITS: this format is used only by its name."""
    return False


PLAIN = Format(
    name="fits",
    title="FITS",
    suffixes=(".fits", ".fit", ".fts"),
    identify=scan.is_fits,
    getheader=read.getheader,
    read_hdulist=read.read_hdulist,
    read_ccddata=ccddata.read_ccddata,
    write=write.write,
    check=check.check,
    is_fits=True,
    stream_to_fits=write.copy,
    open_fits=write.open_fits,
    correct=correct.correct,
    options=Options(
        read=(*_CAMERA_OPTIONS, *READING, *UNSCALED),
        open=(*COMMON_OPTIONS, "hdu", "memmap", "checksum", "ignore_blank"),
        header=("hdu",),
        write=("checksum",),
    ),
)

COMPRESSED = replace(
    PLAIN,
    name="fz",
    title="compressed FITS",
    suffixes=(".fits.fz", ".fz"),
    identify=fz.identify,
    read_ccddata=fz.read_ccddata,
    write=fz.write,
    open_fits=write.open_compressed,
    outranks_fits=True,
)

CAMERA = Format(
    name="sbfitsext",
    title="SBFITSEXT",
    suffixes=(),
    identify=_never,
    getheader=camera.getheader,
    read_hdulist=camera.read_hdulist,
    read_ccddata=camera.read_ccddata,
    write=camera.write,
    check=camera.check,
    correct=correct.correct,
    is_fits=True,
    options=Options(
        read=(*_CAMERA_OPTIONS, *READING),
        open=(*_CAMERA_OPTIONS, "memmap", "checksum"),
        header=("hdu",),
        write=("checksum",),
    ),
)
