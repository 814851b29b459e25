"""One description of each format, from which the shared tests learn all they need."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .builders import cwf_file, ir_raw, noise, sbig_file, ser_file, st4_file, stamps

PIXELS = noise((6, 70))


@dataclass(kw_only=True)
class Description:
    #: Makes the bytes of a file whose first image has these stored values.
    build: Callable[[np.ndarray], bytes]
    #: A suffix as it is met in practice.
    suffix: str
    #: An image that it can hold, with values that int8 cannot.
    pixels: np.ndarray = field(default_factory=PIXELS.copy)
    #: The shape of a large image that it can hold.
    large_shape: tuple[int, int] = (300, 300)
    #: The largest pixel, if it stores only whole numbers from 0, unscaled.
    largest: int | None = None
    #: Which of "mask", "uncertainty" and "wcs" it has no place for in any file.
    cannot_hold: tuple[str, ...] = ("mask", "uncertainty", "wcs")
    #: A keyword that the example has a value for, and that the writer stores.
    kept_keyword: str = "DATE-OBS"
    #: The reader's keywords that give the first image, 2-D and in stored values.
    options: dict = field(default_factory=dict)
    #: The HDU in which ``sbigio.open`` puts that image.
    hdu: int | str = 0
    #: How many bytes at the end of the example that image can be read without.
    spare_bytes: int = 0
    #: The example is cut at every multiple of this length.
    cut_step: int = 1

    @cached_property
    def example(self):
        return self.build(self.pixels)


DESCRIPTIONS = {
    "sbig": Description(build=sbig_file, suffix=".ST7", largest=65535),
    "ser": Description(
        build=lambda pixels: ser_file(pixels[None], stamps(1)),
        suffix=".SER",
        largest=65535,
        options={"frame": 0},
        spare_bytes=8,  # the time stamp
    ),
    "avhrr": Description(
        build=cwf_file,
        suffix=".cwf",
        cannot_hold=("uncertainty",),
        options={"calibrate": False},
    ),
    "wfc3": Description(
        build=lambda pixels: ir_raw([pixels]),
        suffix=".fits",
        cannot_hold=(),
        kept_keyword="EXPTIME",
        hdu="SCI",
        spare_bytes=2 * 2880,  # SAMP and TIME
        cut_step=40,
    ),
    "st4": Description(
        build=st4_file,
        suffix=".ST4",
        pixels=noise((165, 192), level=128, dtype=np.uint8),
        large_shape=(165, 192),
        largest=255,
        kept_keyword="EXPTIME",
        cut_step=17,
    ),
}
