"""How much a file may ask for before it is taken to be damaged."""

from astropy.config import ConfigItem, ConfigNamespace

from sbigio._base.errors import FormatError, way_out


def _limit(default: int, description: str) -> ConfigItem:
    return ConfigItem(default, description, module="sbigio")


class Conf(ConfigNamespace):
    """The limits of sbigio, as an astropy configuration namespace."""

    max_pixels = _limit(2**28, "Pixels in one image or video frame.")
    max_frames = _limit(10**8, "Frames in one SER video.")
    max_null_pixels = _limit(2**30, "Pixels in one expanded null array.")
    max_decompressed_bytes = _limit(
        2**33, "Bytes taken from one compressed file or non-seekable stream."
    )
    max_sidecar_bytes = _limit(2**26, "Bytes in the settings file beside a video.")


conf = Conf()


def check_limit(name: str, amount: int, what: str) -> None:
    """Refuse an amount above the limit called ``name``."""
    limit = getattr(conf, name)
    if amount > limit:
        raise FormatError(
            f"{what} is over the limit of {limit:,}; if the file is sound, raise "
            + name_of_limit(name)
        )


def name_of_limit(name: str) -> str:
    """Say where the reader of a message can set a limit."""
    return way_out(
        f"sbigio.conf.{name}",
        f"{name} in sbigio.cfg, in astropy's configuration folder",
    )
