"""The arguments of astropy's functions for FITS, which ours take too."""

from collections.abc import Sequence
from typing import Any

#: What ``CCDData.read`` takes after the file, in its order.
POSITIONAL = (
    *("hdu", "unit", "hdu_uncertainty", "hdu_mask", "hdu_flags"),
    *("key_uncertainty_type", "hdu_psf"),
)
#: Those of `astropy.io.fits.open` that tell how to open a file, and change no pixel.
OPENING = (
    *("mode", "memmap", "save_backup", "cache", "lazy_load_hdus", "uint"),
    *("ignore_missing_simple", "ignore_missing_end", "output_verify"),
    *("character_as_bytes", "decompress_in_memory", "use_fsspec", "fsspec_kwargs"),
    "fsspec_filesystem",
)
#: Those that ``CCDData.read`` refuses or fails with, as it needs the true values.
UNSCALED = ("disable_image_compression", "do_not_scale_image_data", "scale_back")
#: All that work in ``CCDData.read``.
READING = (*POSITIONAL, *OPENING, "checksum", "ignore_blank")


def take_extension(args: Sequence[Any], options: dict[str, Any]) -> Any:
    """Return the HDU that arguments name as for `astropy.io.fits.getheader`, or None.

    The keywords for that are removed from ``options``.
    """
    named = (options.pop(name, None) for name in ("hdu", "ext", "extname", "extver"))
    *keys, version = [*args, *named]
    match [key for key in keys if key is not None], version:
        case [], None:
            return None
        case [key], None:
            return key
        case ([str(name)], number) | ([str(name), number], None):
            return name, number
    raise TypeError("give one extension: a number, a name, or a name and a version")
