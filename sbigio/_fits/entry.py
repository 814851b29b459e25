"""Plain, tile-compressed and cameras' FITS, as rows of the table of formats."""

from dataclasses import replace
from typing import Any

from sbigio._base.source import Source
from sbigio._fits import camera, ccddata, check, fz, read, write
from sbigio._hdu import scan
from sbigio._image.contract import COMMON_OPTIONS, Format, Options

#: What astropy's reader of CCDData takes, and what it hands on to fits.open.
_ASTROPY_OPTIONS = (
    *("hdu_uncertainty", "hdu_mask", "hdu_flags", "hdu_psf", "key_uncertainty_type"),
    *("mode", "memmap", "save_backup", "cache", "lazy_load_hdus", "uint", "checksum"),
    *("ignore_missing_simple", "ignore_missing_end", "ignore_blank", "output_verify"),
    *("disable_image_compression", "do_not_scale_image_data", "scale_back"),
    *("character_as_bytes", "decompress_in_memory", "use_fsspec", "fsspec_kwargs"),
    "fsspec_filesystem",
)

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
    options=Options(
        read=(*_CAMERA_OPTIONS, *_ASTROPY_OPTIONS),
        open=(*COMMON_OPTIONS, "hdu", "memmap", "checksum"),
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
    is_fits=True,
    options=Options(read=_CAMERA_OPTIONS, open=_CAMERA_OPTIONS, header=("hdu",)),
)
