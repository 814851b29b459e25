"""A map as xarray and the exports take it: described by the CF conventions.

Joined files keep only the first one's attributes. So a name always has the same
attributes, and what differs from file to file is a variable along ``time``.
"""

from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from astropy.nddata.bitmask import BitFlagNameMap
from astropy.wcs import WCS

from sbigio._base.errors import FormatError
from sbigio._base.pixels import to_integers
from sbigio._base.source import Source
from sbigio._fits.read import read_hdulist as read_fits
from sbigio._header.cards import Keywords
from sbigio._image.writing import as_image
from sbigio.avhrr._body import graphics_of, read_body, read_head
from sbigio.avhrr._calibration import scale_of
from sbigio.avhrr._flags import DayCloudFlags, GraphicsFlags, NightCloudFlags
from sbigio.avhrr._header import WORDS, identify, time_of
from sbigio.avhrr._keywords import to_keywords
from sbigio.avhrr._read import to_image
from sbigio.avhrr._wcs import Grid, grid_of_wcs, make_wcs, wcs_keywords

#: Marks the pixels of a cloud mask that have no data, since 0 would say "clear".
NO_CLOUD_DATA = 128

GLOBAL_ATTRIBUTES = {
    "Conventions": "CF-1.9",
    "title": "NOAA CoastWatch AVHRR imagery",
    "source": "AVHRR CoastWatch (CWF) files, read by sbigio",
    "history": "Decoded by sbigio",
}

_REFLECTANCE = "toa_bidirectional_reflectance"
_BRIGHTNESS = "toa_brightness_temperature"
#: BUNIT: its spelling in UDUNITS, where that differs.
_UNITS = {"%": "percent", "deg": "degree", "adu": "count", "deg_C": "degree_Celsius"}
#: BUNIT: the end of the name of a variable that is not in its usual unit.
_SUFFIXES = {"adu": "counts", "%": "albedo", "K": "temperature", "deg_C": "celsius"}

#: No export has the words' cards, so it does not matter if they are unknown.
_UNEXPORTED = [word.keyword for word in WORDS.values()]


class _Meaning(NamedTuple):
    #: As in BUNIT.
    unit: str
    long_name: str
    standard_name: str = ""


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


class Layer(NamedTuple):
    """All that is known of an image but its pixels."""

    keywords: Keywords
    shape: tuple[int, int]
    wcs: WCS | None

    @property
    def grid(self) -> Grid | None:
        """Where the image is, if it is a map."""
        return None if self.wcs is None else grid_of_wcs(self.wcs, self.shape)

    @property
    def start(self) -> datetime | None:
        """The start of the pass, if it is recorded and numpy's times can hold it."""
        start = time_of(self.keywords, "DATE-OBS")
        return start if start and 1678 <= start.year < 2262 else None

    @property
    def dtype(self) -> type:
        """The type of the values that a CoastWatch file gives."""
        return np.uint8 if is_cloud_mask(self.keywords) else np.float32

    @property
    def has_graphics(self) -> bool:
        """Whether it is of a kind that has graphics, even if its own file has none."""
        return self.keywords.get("CWDATA") in ("visible", "infrared")


class MapFile(NamedTuple):
    """A CoastWatch file of which only the header has been read."""

    path: Path
    #: Its first bytes, which tell later whether it is still the same file.
    header: bytes
    layer: Layer


class Pixels(NamedTuple):
    """The arrays of an image."""

    #: Floats with NaN where missing, or the bits of a cloud mask.
    values: np.ndarray
    #: Blank if the file has none.
    graphics: np.ndarray


def is_sst(keywords: Keywords) -> bool:
    """Say whether an image is a sea surface temperature, by any algorithm."""
    return "sst" in str(keywords.get("CWVAR"))


def is_cloud_mask(keywords: Keywords) -> bool:
    """Say whether an image holds the bits of the cloud tests."""
    return keywords.get("CWDATA") == "cloud"


def describe(keywords: Keywords) -> tuple[str, dict[str, Any]]:
    """Return the name and the attributes of an image's variable."""
    if is_cloud_mask(keywords):
        long_name = "cloud tests that failed; 0 is clear"
        return "cloud", _flag_attributes(long_name, _cloud_meanings())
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


def read_layer(source: Source) -> Layer:
    """Describe a CoastWatch file from its header."""
    _, header, layout = read_head(source, None)
    scale = scale_of(header, layout)
    keywords = to_keywords(header) | {"BUNIT": scale.unit if scale else "1"}
    return Layer(keywords, header.shape, make_wcs(wcs_keywords(header)))


def read_pixels(source: Source, salvage: bool = False) -> Pixels:
    """Decode a CoastWatch file."""
    _, header, layout = read_head(source, None)
    body = read_body(source, header, layout, salvage)
    values, mask = to_image(body, header, layout, calibrate=True)
    return _make_pixels(values, mask, body.graphics, header.data_id == "cloud")


def read_whole(source: Source) -> tuple[Layer, Pixels]:
    """Read a CoastWatch file, or a FITS file that was made from one."""
    if identify(source):
        return read_layer(source), read_pixels(source)
    with read_fits(source) as hdulist:
        image = as_image(hdulist)
        keywords = image.keywords
        if keywords.get("CWCOUNTS"):
            raise FormatError(
                "it holds uncalibrated counts; convert it to .cwf, and export that"
            )
        if len(image.data.shape) != 2:
            raise FormatError(
                f"an image of shape {image.data.shape} is not one map; export "
                "one 2-D plane of it"
            )
        image.warn_dropped(
            "an export", "mask", "WCS", "GRAPHICS", "FLAGS", "COUNTS", given=_UNEXPORTED
        )
        graphics = graphics_of(image)
        pixels = _make_pixels(image.data, image.mask, graphics, is_cloud_mask(keywords))
        return Layer(keywords, image.data.shape, image.full_wcs()), pixels


def _make_pixels(
    data: np.ndarray,
    mask: np.ndarray | None,
    graphics: np.ndarray | None,
    is_cloud: bool,
) -> Pixels:
    missing: float
    if is_cloud:
        values, missing = to_integers(data, np.dtype(np.uint8), False), NO_CLOUD_DATA
    else:
        values, missing = data.astype(np.result_type(data, np.float32)), np.nan
    if mask is not None:
        values = np.where(mask, values.dtype.type(missing), values)
    if graphics is None or graphics.shape != values.shape:
        graphics = np.zeros(values.shape, np.uint8)
    return Pixels(values, graphics.astype(np.uint8))
