"""What a CoastWatch image is called, and how it is described, by the CF conventions.

Joined files keep only the first one's attributes. So a name always has the same
attributes, and what differs from file to file is a variable along ``time``.
"""

from typing import Any, NamedTuple

import numpy as np
from astropy.nddata.bitmask import BitFlagNameMap

from sbigio._header.cards import Keywords
from sbigio.avhrr._flags import DayCloudFlags, GraphicsFlags, NightCloudFlags

#: Marks the pixels of a cloud mask that have no data, since 0 would say "clear".
NO_CLOUD_DATA = 128

GLOBAL_ATTRIBUTES = {
    "Conventions": "CF-1.9",
    "title": "NOAA CoastWatch AVHRR imagery",
    "source": "AVHRR CoastWatch (CWF) files, read by sbigio",
}


class _Meaning(NamedTuple):
    #: As in BUNIT.
    unit: str
    long_name: str
    standard_name: str = ""


_CLOUD_LONG_NAME = "cloud tests that failed; 0 is clear"
_REFLECTANCE = "toa_bidirectional_reflectance"
_BRIGHTNESS = "toa_brightness_temperature"
_MEANINGS = {
    "sst": _Meaning("K", "sea surface temperature", "sea_surface_temperature"),
    "avhrr_ch1": _Meaning("%", "channel 1 albedo", _REFLECTANCE),
    "avhrr_ch2": _Meaning("%", "channel 2 albedo", _REFLECTANCE),
    "avhrr_ch3": _Meaning("K", "channel 3 brightness temperature", _BRIGHTNESS),
    "avhrr_ch4": _Meaning("K", "channel 4 brightness temperature", _BRIGHTNESS),
    "avhrr_ch5": _Meaning("K", "channel 5 brightness temperature", _BRIGHTNESS),
    "scan_angle": _Meaning("deg", "scan angle", "sensor_view_angle"),
    "sat_zenith": _Meaning("deg", "satellite zenith angle", "sensor_zenith_angle"),
    "solar_zenith": _Meaning("deg", "solar zenith angle", "solar_zenith_angle"),
    "rel_azimuth": _Meaning("deg", "azimuth of the satellite relative to the sun"),
    "scan_time": _Meaning("h", "time of day of the scan, UTC"),
    "ocean_reflect": _Meaning("%", "ocean reflectance"),
    "turbidity": _Meaning("%", "turbidity"),
}
#: BUNIT: its spelling in UDUNITS, where that differs.
_UNITS = {"%": "percent", "deg": "degree", "adu": "count", "deg_C": "degree_Celsius"}
#: BUNIT: the end of the name of a variable that is not in its usual unit.
_SUFFIXES = {"adu": "counts", "%": "albedo", "K": "temperature", "deg_C": "celsius"}


def is_sst(keywords: Keywords) -> bool:
    """Say whether an image is a sea surface temperature, by any algorithm."""
    return "sst" in str(keywords.get("CWVAR"))


def is_cloud_mask(keywords: Keywords) -> bool:
    """Say whether an image holds the bits of the cloud tests."""
    return keywords.get("CWDATA") == "cloud"


def describe(keywords: Keywords) -> tuple[str, dict[str, Any]]:
    """Return the name and the attributes of an image's variable."""
    if is_cloud_mask(keywords):
        return "cloud", _flag_attributes(_CLOUD_LONG_NAME, _cloud_meanings())
    unit = str(keywords.get("BUNIT") or "1")
    name = "sst" if is_sst(keywords) else str(keywords.get("CWVAR"))
    if name not in _MEANINGS:
        name = str(keywords.get("CWDATA") or "image")
    meaning = _MEANINGS.get(name)
    if meaning is None or meaning.unit != unit:
        # Under the usual name it would be joined with values of another kind.
        name = f"{name}_{_SUFFIXES.get(unit, 'values')}"
    if meaning is None or not _same_quantity(meaning.unit, unit):
        meaning = _Meaning(unit, name.replace("_", " "))
    attributes = {"long_name": meaning.long_name, "units": _UNITS.get(unit, unit)}
    if meaning.standard_name:
        attributes["standard_name"] = meaning.standard_name
    return name, attributes


def _same_quantity(usual_unit: str, unit: str) -> bool:
    return unit == usual_unit or (usual_unit, unit) == ("K", "deg_C")


def graphics_attributes() -> dict[str, Any]:
    """Return the attributes of the graphics planes."""
    return _flag_attributes("graphics planes", flag_names(GraphicsFlags))


def flag_names(flags: type[BitFlagNameMap]) -> dict[int, str]:
    """Return the name of each bit, in lower case."""
    bits = {int(flags[name]): name.lower() for name in dir(flags) if name.isupper()}
    return dict(sorted(bits.items()))


def _cloud_meanings() -> dict[int, str]:
    """Name each bit for both of its tests, since a series has days and nights."""
    meanings = {bit: f"day_{test}" for bit, test in flag_names(DayCloudFlags).items()}
    for bit, test in flag_names(NightCloudFlags).items():
        meanings[bit] += f"_or_night_{test}"
    return meanings | {NO_CLOUD_DATA: "no_data"}


def _flag_attributes(long_name: str, meanings: dict[int, str]) -> dict[str, Any]:
    return {
        "long_name": long_name,
        "standard_name": "status_flag",
        "flag_masks": np.array(list(meanings), np.uint8),
        "flag_meanings": " ".join(meanings.values()),
    }
