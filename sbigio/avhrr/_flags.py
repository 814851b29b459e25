"""The meanings of the graphics planes and of the cloud mask's bits."""

from astropy.nddata.bitmask import BitFlagNameMap


class GraphicsFlags(BitFlagNameMap):
    """The graphics planes in ``ccd.flags``, for `astropy.nddata.bitmask`."""

    __module__ = "sbigio.avhrr"  # astropy locks the class

    GRID = 2, "Line of latitude or longitude"
    COAST = 4, "Coastline"
    LAND = 8, "Land; some files leave this plane empty"


class DayCloudFlags(BitFlagNameMap):
    """The cloud tests where the sun is within 80 degrees of the zenith."""

    __module__ = "sbigio.avhrr"  # astropy locks the class

    GROSS_REFLECTANCE = 1
    REFLECTANCE_UNIFORMITY = 2
    REFLECTANCE_RATIO = 4
    CHANNEL_3_ALBEDO = 8
    THERMAL_UNIFORMITY = 16
    CHANNEL_4_MINUS_5 = 32
    GROSS_THERMAL = 64


class NightCloudFlags(BitFlagNameMap):
    """The cloud tests where the sun is more than 80 degrees from the zenith."""

    __module__ = "sbigio.avhrr"  # astropy locks the class

    GROSS_THERMAL = 1
    THERMAL_UNIFORMITY = 2
    UNIFORM_LOW_STRATUS = 4
    CHANNEL_4_MINUS_5 = 8
    CIRRUS = 16
