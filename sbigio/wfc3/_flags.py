"""The meanings of the data quality flags."""

from typing import TypeAlias

from astropy.io import fits
from astropy.nddata.bitmask import BitFlagNameMap, interpret_bit_flags

from sbigio._base.errors import FormatError, warn

BadBits: TypeAlias = int | str | list[int | str] | None


class _CommonFlags(BitFlagNameMap):
    REED_SOLOMON = 1, "Reed-Solomon decoding error"
    FILLED = 2, "Lost data, replaced by a fill value"
    BAD_DETECTOR = 4, "Bad detector pixel"
    HOT = 16, "Hot pixel"
    SATURATED = 256, "Saturated"


class UVISFlags(_CommonFlags):
    """The DQ flags of WFC3/UVIS, for `astropy.nddata.bitmask`."""

    __module__ = "sbigio.wfc3"  # astropy locks the class

    UNSTABLE = 32, "Unstable pixel"
    WARM = 64, "Warm pixel"
    BAD_BIAS = 128, "Bad pixel in the bias"
    BAD_FLAT = 512, "Bad or doubtful flat"
    SINK = 1024, "Charge trap or sink pixel"
    ADC_SATURATED = 2048, "The converter is saturated"
    DRIZZLE_COSMIC_RAY = 4096, "Cosmic ray found by AstroDrizzle"
    REJECTED = 8192, "Rejected when exposures were combined"
    GHOST = 16384, "Ghost or crosstalk"
    RESERVED = 32768, "Reserved"


class IRFlags(_CommonFlags):
    """The DQ flags of WFC3/IR, for `astropy.nddata.bitmask`."""

    __module__ = "sbigio.wfc3"  # astropy locks the class

    BAD_ZEROTH_READ = 8, "Abnormal zeroth read"
    UNSTABLE = 32, "Unstable pixel"
    WARM = 64, "Warm pixel"
    BAD_REFERENCE = 128, "Bad reference pixel"
    BAD_FLAT = 512, "Bad or doubtful flat, or a blob"
    ZEROTH_READ_SIGNAL = 2048, "Signal in the zeroth read"
    DRIZZLE_COSMIC_RAY = 4096, "Cosmic ray found by AstroDrizzle"
    RAMP_COSMIC_RAY = 8192, "Cosmic ray found in the ramp"
    GHOST = 16384, "Ghost or crosstalk"
    RESERVED = 32768, "Reserved"


class Flags2001(_CommonFlags):
    """The provisional DQ flags, which flight data do not follow.

    They are from STScI's report *WFC3 Data Formats in OPUS and STSDAS* (2001).
    """

    __module__ = "sbigio.wfc3"  # astropy locks the class

    LARGE_BLEMISH = 32, "Large blemish"
    OVERSCAN = 128, "Overscan pixel"
    BAD_REFERENCE_FILE = 512, "Bad pixel in a reference file"
    SMALL_BLEMISH = 1024, "Small blemish"
    REJECTED = 8192, "Rejected when images were combined"


def warn_without_flags(bad_bits: BadBits, header: fits.Header) -> None:
    """Say, if it is given, that ``bad_bits`` does nothing for an imset."""
    if bad_bits is not None:
        bad_bit_mask(bad_bits, header)  # a mistake in it is still an error
        version = header.get("EXTVER", 1)
        warn(f"bad_bits= has no effect, because imset {version} has no DQ flags")


def bad_bit_mask(bad_bits: BadBits, header: fits.Header) -> int:
    """Return the bits that mask a pixel."""
    if bad_bits is None:
        return 0xFFFF
    if isinstance(bad_bits, str) and bad_bits.lower() == "sdqflags":
        # calwf3 also falls back to every bit.
        serious = header.get("SDQFLAGS")
        return serious & 0xFFFF if isinstance(serious, int) else 0xFFFF
    detector = header.get("DETECTOR") if header.get("INSTRUME") == "WFC3" else None
    table = {"UVIS": UVISFlags, "IR": IRFlags}.get(str(detector))
    listed = bad_bits if isinstance(bad_bits, list | tuple | set) else [bad_bits]
    try:
        mask = 0
        for bits in listed:
            mask |= interpret_bit_flags(bits, flag_name_map=table) or 0
        return mask & 0xFFFF
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        names = f"names from {table.__name__}" if table else "(for WFC3 only) names"
        raise FormatError(
            f"bad_bits={bad_bits!r} is not understood ({error}); give an integer, "
            f"'sdqflags' or {names}"
        ) from None
