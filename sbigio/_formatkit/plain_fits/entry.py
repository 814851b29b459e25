"""Plain FITS, as a row of the table of formats."""

from sbigio._fitstools.scan import is_fits
from sbigio._formatkit.contract import COMMON_OPTIONS, Format, Options
from sbigio._formatkit.plain_fits.check import check
from sbigio._formatkit.plain_fits.read import getheader, read_hdulist
from sbigio._formatkit.plain_fits.target import open_fits
from sbigio._formatkit.plain_fits.to_ccddata import read_ccddata
from sbigio._formatkit.plain_fits.write import copy, write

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
    identify=is_fits,
    getheader=getheader,
    read_hdulist=read_hdulist,
    read_ccddata=read_ccddata,
    write=write,
    check=check,
    is_fits=True,
    stream_to_fits=copy,
    open_fits=open_fits,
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
