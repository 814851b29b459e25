"""Draw a CoastWatch sea-surface temperature map with its coast and a graticule.

With no file given, the synthetic sample is drawn.
"""

import argparse
from pathlib import Path

import numpy as np
from astropy import units as u
from astropy.nddata import CCDData
from matplotlib.figure import Figure

import sbigio
from sbigio.avhrr import GraphicsFlags


def draw(sst: CCDData) -> Figure:
    """Return the figure of a mapped temperature image."""
    celsius = sst.unit.to(u.deg_C, sst.data, u.temperature())
    land = (sst.flags & GraphicsFlags.LAND) != 0
    coast = (sst.flags & GraphicsFlags.COAST) != 0
    low, high = np.nanpercentile(celsius[~land], [1, 99])

    figure = Figure(figsize=(7, 5), layout="constrained")
    axes = figure.add_subplot(projection=sst.wcs)
    image = axes.imshow(celsius, origin="lower", cmap="RdYlBu_r", vmin=low, vmax=high)
    shade = np.select([coast, land], [0, 0.75], np.nan)
    axes.imshow(shade, origin="lower", cmap="gray", vmin=0, vmax=1)
    axes.invert_yaxis()  # the first row is the northern one

    # West is negative, except across the date line, where longitudes go on past 180.
    ends = sst.wcs.pixel_to_world_values([0, sst.shape[1] - 1], [0, 0])[0]
    west, east = (ends + 180) % 360 - 180
    axes.coords[0].set_coord_type("longitude", (180 if west < east else 360) * u.deg)
    axes.coords.grid(color="black", alpha=0.4, linestyle=":")
    for axis, name in zip(axes.coords, ["Longitude", "Latitude"], strict=True):
        axis.set_axislabel(name)
        axis.set_major_formatter("d")
    words = [
        sst.meta["TELESCOP"],
        sst.meta["OBJECT"],
        sst.meta.get("DATE-OBS", "")[:16],
    ]
    axes.set_title("   ".join(words))
    figure.colorbar(image, label="Temperature (\N{DEGREE SIGN}C)", extend="both")
    return figure


def main() -> None:
    """Draw the file that is named on the command line."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", type=Path, default=sbigio.data.AVHRR_SST)
    parser.add_argument("-o", "--output", type=Path, default="sst_map.png")
    options = parser.parse_args()
    sst = CCDData.read(options.file, format="avhrr")
    if sst.wcs is None or sst.unit != u.K or sst.flags is None:
        parser.error(f"{options.file} is not a temperature map with graphics")
    draw(sst).savefig(options.output, dpi=100)
    print(f"wrote {options.output}")


if __name__ == "__main__":
    main()
