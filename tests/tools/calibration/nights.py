"""Nights to calibrate: a simulated one whose true fluxes are known, and plain ones."""

import warnings
from pathlib import Path

import numpy as np
from astropy.io import fits
from astropy.nddata import CCDData

import sbigio

from ... import builders

SIZE, GAIN, READ_NOISE, SATURATION = 120, 2.0, 6.0, 50_000
#: Row, column, and adu in each second. The last star saturates.
STARS = [(20, 20, 4000), (60, 60, 4000), (100, 30, 4000), (30, 90, 30_000)]
SKY = 3.0  # adu in each second, for each pixel


def sbig_file(pixels, **fields):
    return builders.sbig_file(pixels, Number_exposures=1, **fields)


class Camera:
    """A camera with fixed patterns, hot pixels and a vignetted field."""

    def __init__(self, folder, binning=1):
        self.folder, self.binning = folder, binning
        self.rng = rng = np.random.default_rng(binning)
        y, x = np.indices((SIZE, SIZE))
        self.bias = 900 + 200 * binning + 0.2 * x + rng.normal(0, 3, x.shape)
        self.current = np.where(rng.random(x.shape) < 0.02, 30, 1.5) * binning
        fields = {"V": 1 - ((x - 60) ** 2 + (y - 60) ** 2) / 25_000, "B": 1 + x / 300}
        self.response = {name: field / field.mean() for name, field in fields.items()}
        self.sky = SKY + sum(
            rate * np.exp(-((y - row) ** 2 + (x - column) ** 2) / 8) / (8 * np.pi)
            for row, column, rate in STARS
        )

    def expose(self, seconds, light=0, filter="V"):
        electrons = GAIN * seconds * (self.current + light * self.response[filter])
        counts = self.rng.poisson(electrons) / GAIN
        return counts + self.rng.normal(self.bias, READ_NOISE)

    def as_sbig(self, name, pixels, seconds, filter="V", **fields):
        fields = {
            "Exposure": round(100 * seconds),
            "User_3": None,
            "Pedestal": 0,
        } | fields
        content = sbig_file(
            np.rint(pixels).clip(0, SATURATION).astype("u2"),
            Filter=filter,
            E_gain=GAIN,
            Sat_level=SATURATION,
            Readout_mode=self.binning - 1,
            Temperature=-10,
            **fields,
        )
        (self.folder / name).write_bytes(content)

    def as_fits(self, name, pixels, seconds, kind, filter="V", **more):
        cards = {"SWCREATE": "N.I.N.A. 3.2", "IMAGETYP": kind, "EXPOSURE": seconds}
        cards |= {"FILTER": filter, "EGAIN": GAIN, "CCD-TEMP": -10.3}
        cards |= {"XBINNING": self.binning, "YBINNING": self.binning}
        cards |= {"DATAMAX": SATURATION} | more
        counts = np.rint(pixels).clip(0, SATURATION).astype("u2")
        fits.writeto(self.folder / name, counts, fits.Header(cards))


#: Light frame: its exposure time.
LIGHTS = {
    "exact.ST7": 60,
    "blue.fits": 60,
    "scaled.ST7": 45,
    "auto.ST7": 60,
    "binned.fits": 60,
}


def night_with_every_trap(folder):
    folder.mkdir()
    camera, binned = Camera(folder), Camera(folder, binning=2)
    for n in range(5):
        camera.as_sbig(f"bias{n}.ST7", camera.expose(0), 0)
        camera.as_sbig(f"dark60_{n}.ST7", camera.expose(60), 60)
        camera.as_fits(f"a{n}.fits", camera.expose(2), 2, "DARK", filter="BV"[n % 2])
        camera.as_sbig(f"flat_v{n}.ST7", camera.expose(2, 9000 + 2000 * n), 2)
        camera.as_fits(
            f"b{n}.fits", camera.expose(3 + n, 5000, "B"), 3 + n, "FLAT", "B"
        )
        binned.as_fits(f"c{n}.fits", binned.expose(60), 60, "Dark Frame")
        binned.as_fits(f"d{n}.fits", binned.expose(60, 400), 60, "Flat Field")
        # Darks of a warmer sensor, with three times the dark current.
        camera.as_fits(f"e{n}.fits", camera.expose(180), 60, "DARK", **{"CCD-TEMP": 0})
    camera.as_sbig("exact.ST7", camera.expose(60, camera.sky), 60)
    camera.as_fits("blue.fits", camera.expose(60, camera.sky, "B"), 60, "LIGHT", "B")
    camera.as_sbig("scaled.ST7", camera.expose(45, camera.sky), 45)
    subtracted = camera.expose(60, camera.sky) - camera.expose(60) + 100
    camera.as_sbig("auto.ST7", subtracted, 60, History="R")
    binned.as_fits("binned.fits", binned.expose(60, binned.sky), 60, "LIGHT")

    (folder / "notes.txt").write_text("Clear, some wind")
    camera.as_fits("small.fits", camera.expose(60)[:50], 60, "LIGHT")
    camera.as_sbig("done.ST7", subtracted, 60, History="DF")
    (folder / "dark_cut.ST7").write_bytes((folder / "dark60_0.ST7").read_bytes()[:5000])
    camera.as_sbig("flat_full.ST7", camera.expose(2, 40_000), 2)
    camera.as_fits("m.fits", camera.expose(60), 60, "Master Dark")
    return camera


class Plain:
    """A night without noise, of FITS frames unless a name says otherwise."""

    def __init__(self, root):
        self.folder, self.out = root / "in", root / "out"

    def add(self, name, value, seconds=60, dtype="u2", at=None, degrees=None, **cards):
        """Write a frame; ``at`` is in hours from the start of March 2020."""
        (path := self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        shape = np.shape(value) if np.ndim(value) > 1 else (4, 6)
        pixels = np.broadcast_to(value, shape).astype(dtype)
        if name.endswith(".ST7"):
            fields = {"Exposure": 100 * seconds, "User_3": None, "Pedestal": 0} | cards
            path.write_bytes(sbig_file(pixels, **fields))
            return path
        if at is not None:
            start = np.datetime64("2020-03-01") + np.timedelta64(round(at * 3600), "s")
            cards["DATE-OBS"] = str(start)
        cards |= {"EXPTIME": seconds, "CCD-TEMP": degrees}
        known = {key: value for key, value in cards.items() if value is not None}
        fits.writeto(path, pixels, fits.Header(known), overwrite=True)
        return path

    def several(self, stem, value, seconds=60, count=3, at=None, **cards):
        for n in range(count):
            start = None if at is None else at + n / 10
            self.add(f"{stem}{n}.fits", value, seconds, at=start, **cards)

    def plan(self, **options):
        """Return the rows of the plan's table, by their names below the folder."""
        table = sbigio.Calibration(self.folder, **options).table
        names = (Path(file).relative_to(self.folder) for file in table["file"])
        return {name.as_posix(): row for name, row in zip(names, table, strict=True)}

    def reduce(self, **options):
        """Write the results, and return all that is said of them."""
        plan = sbigio.Calibration(self.folder, full_names=True, **options)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", sbigio.FormatWarning)
            outcomes = plan.write(self.out, overwrite=True)
        said = [*plan.table["note"], *(str(each.message) for each in caught)]
        said += [text for each in outcomes for text in (each.error, *each.warnings)]
        return "\n".join(filter(None, said))

    def __getitem__(self, name):
        return CCDData.read(self.out / f"{name}.fits")
