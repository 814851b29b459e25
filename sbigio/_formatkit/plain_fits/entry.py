"""Plain and tile-compressed FITS, as rows of the table of formats."""

from dataclasses import replace

from sbigio._fitstools import scan
from sbigio._formatkit.contract import COMMON_OPTIONS, Format, Options
from sbigio._formatkit.plain_fits import (
    check,
    compressed,
    read,
    target,
    to_ccddata,
    write,
)

#: What astropy's reader of CCDData takes, and what it hands on to fits.open.
_FOR_ASTROPY = (
    *("hdu_uncertainty", "hdu_mask", "hdu_flags", "hdu_psf", "key_uncertainty_type"),
    *("mode", "memmap", "save_backup", "cache", "lazy_load_hdus", "uint", "checksum"),
    *("ignore_missing_simple", "ignore_missing_end", "ignore_blank", "output_verify"),
    *("disable_image_compression", "do_not_scale_image_data", "scale_back"),
    *("character_as_bytes", "decompress_in_memory", "use_fsspec", "fsspec_kwargs"),
    "fsspec_filesystem",
)

FORMAT = Format(
    name="fits",
    title="FITS",
    suffixes=(".fits", ".fit", ".fts"),
    identify=scan.is_fits,
    getheader=read.getheader,
    read_hdulist=read.read_hdulist,
    read_ccddata=to_ccddata.read_ccddata,
    write=write.write,
    check=check.check,
    is_fits=True,
    stream_to_fits=write.copy,
    open_fits=target.open_fits,
    options=Options(
        read=(
            *COMMON_OPTIONS,
            "hdu",
            "apply_pedestal",
            "mask_saturated",
            *_FOR_ASTROPY,
        ),
        open=(*COMMON_OPTIONS, "hdu", "memmap", "checksum"),
        header=("hdu",),
        write=("checksum",),
    ),
)

COMPRESSED = replace(
    FORMAT,
    name="fz",
    title="compressed FITS",
    suffixes=(".fits.fz", ".fz"),
    identify=compressed.identify,
    read_ccddata=compressed.read_ccddata,
    write=compressed.write,
    open_fits=target.open_compressed,
    outranks_fits=True,
)
