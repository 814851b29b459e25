"""Make the samples again: ``python -m tests.make_samples``."""

from pathlib import Path

import numpy as np
from astropy import units as u
from astropy.io import fits
from astropy.nddata import CCDData, StdDevUncertainty
from astropy.time import Time
from astropy.wcs import WCS

import sbigio
from sbigio import data


def _stars(
    shape: tuple[int, int], count: int, rng: np.random.RandomState
) -> np.ndarray:
    y, x = np.indices(shape)
    image = np.zeros(shape)
    for _ in range(count):
        row, column = rng.normal(np.divide(shape, 2), np.divide(shape, 5))
        peak = 150 * (1 + rng.pareto(1.1))
        image += peak * np.exp(-((y - row) ** 2 + (x - column) ** 2) / 2.5)
    return image


def _sbig(path: Path, rng: np.random.RandomState) -> None:
    pixels = 100 + rng.poisson(200 + _stars((120, 160), 90, rng))
    meta: dict[str, object] = {
        "INSTRUME": "ST-7",
        "DATE-OBS": "2004-03-08T21:30:05",
        "EXPTIME": 30.0,
    }
    meta |= {
        "CCD-TEMP": -10.0,
        "XPIXSZ": 9.0,
        "YPIXSZ": 9.0,
        "EGAIN": 2.3,
        "FILTER": "V",
    }
    meta |= {"XBINNING": 1, "YBINNING": 1, "FOCALLEN": 2032.0, "APTAREA": 27741.88}
    meta |= {"CBLACK": 270, "CWHITE": 800, "PEDESTAL": -100, "DATAMAX": 65535}
    meta |= {"SNAPSHOT": 1, "EXPSTATE": "125", "NOTE": "Synthetic cluster"}
    CCDData(pixels.clip(0, 65535), unit="adu", meta=meta).write(path, overwrite=True)


def _ser(path: Path, rng: np.random.RandomState) -> None:
    y, x = np.indices((64, 80))
    tint = np.tile([[1.0, 0.8], [0.8, 0.55]], (32, 40))
    start = Time("2021-08-19T22:15:30.1234567", precision=7)
    header = {"BAYERPAT": "RGGB", "INSTRUME": "Synthetic camera"}
    with sbigio.ser.create(path, overwrite=True, header=header) as video:
        for index in range(12):
            row, column = rng.normal((32, 40), 1.5)
            radius = ((y - row) / 22) ** 2 + ((x - column) / 24) ** 2
            disc = np.clip(1 - radius, 0, 1) ** 0.3 * (1 + 0.15 * np.cos((y - row) / 2))
            frame = rng.poisson(4 + 160 * disc * tint).clip(0, 255)
            video.write(frame.astype(np.uint8), start + index * 20 * u.ms)
    lines = [
        "FireCapture v2.7 Settings",
        "Profile=Jupiter",
        "Shutter=8.000ms",
        "Gain=300",
    ]
    path.with_suffix(".txt").write_text("\n".join([*lines, ""]))


def _avhrr(path: Path, rng: np.random.RandomState) -> None:
    y, x = np.indices((160, 200))
    shore = 150 - 0.25 * y + 12 * np.sin(y / 14) + 4 * np.sin(y / 4.3)
    eddies = 1.2 * np.sin(x / 13 + 2 * np.sin(y / 17)) * np.cos(y / 19)
    kelvin = 285 + y / 30 - 4 * np.exp(-abs(shore - x) / 25) + eddies
    kelvin = rng.normal(kelvin, 0.08)
    kelvin[
        (x > shore) | (np.hypot(x - 40, 2 * (y - 35)) < rng.normal(20, 2, x.shape))
    ] = np.nan
    land, flags = x > shore, sbigio.avhrr.GraphicsFlags
    coast = land & ~(np.roll(land, 1, 1) & np.roll(land, 1, 0) & np.roll(land, -1, 0))
    coast[[0, -1]] = land[[0, -1]] & ~np.roll(land, 1, 1)[[0, -1]]
    step = np.degrees(4.4 / 6371.2)
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.cdelt = ["TLON-MER", "TLAT-MER"], [step, -step]
    wcs.wcs.crpix = 1, 4.14159203 * 6371.2 / 4.4 - 4750 + 1
    wcs.wcs.crval = -3330 * step, 0
    meta = {"TELESCOP": "NOAA-16", "DATE-OBS": "2002-08-02T20:57:10"}
    meta["DATE-END"] = "2002-08-02T21:09:40"
    graphics = (land * flags.LAND + coast * flags.COAST).astype(np.uint8)
    ccd = CCDData(kelvin, unit="K", meta=meta, wcs=wcs, flags=graphics)
    ccd.write(path, overwrite=True, variable="nlsst_split")


def _hst_header(detector: str, **cards: object) -> fits.Header:
    header = {"TELESCOP": "HST", "INSTRUME": "WFC3", "DETECTOR": detector}
    return fits.Header([*header.items(), *cards.items()])


def _ir(path: Path, rng: np.random.RandomState) -> None:
    rate, signal, reads = (
        5 + _stars((32, 32), 4, rng) / 10,
        np.full((32, 32), 11000),
        [],
    )
    for number in range(4):
        time = round(2.93 * number, 2)
        meta = _hst_header(
            "IR", SAMPNUM=number, SAMPTIME=time, DELTATIM=min(time, 2.93)
        )
        reads.append(CCDData(signal.astype(np.uint16), unit="adu", meta=meta))
        signal = signal + rng.poisson(rate * 2.93)
    sbigio.write(reads[::-1], path, format="wfc3", overwrite=True)


def _uvis(path: Path, rng: np.random.RandomState) -> None:
    chips = []
    for chip in (2, 1):
        pixels = rng.poisson(40 + _stars((24, 48), 6, rng)).astype(np.float32)
        flags = np.zeros(pixels.shape, np.uint16)
        flags[3, 4:7], flags[10, 20] = (
            sbigio.wfc3.UVISFlags.HOT,
            sbigio.wfc3.UVISFlags.SINK,
        )
        wcs = WCS(naxis=2)
        wcs.wcs.ctype, wcs.wcs.cdelt = ["RA---TAN", "DEC--TAN"], [-1.1e-5, 1.1e-5]
        wcs.wcs.crpix, wcs.wcs.crval = (24, 25 * chip - 25), (201.7, -47.5)
        meta = _hst_header("UVIS", EXPTIME=60.0, CCDCHIP=chip, SDQFLAGS=31743)
        errors = StdDevUncertainty(np.sqrt(pixels + 9))
        chips.append(
            CCDData(pixels, errors, unit="electron", meta=meta, wcs=wcs, flags=flags)
        )
    sbigio.write(chips, path, format="wfc3", overwrite=True)


def generate(folder: Path) -> None:
    """Write every sample into a folder."""
    makers = {data.SBIG_IMAGE: _sbig, data.SER_VIDEO: _ser, data.AVHRR_SST: _avhrr}
    makers |= {data.WFC3_IR_RAW: _ir, data.WFC3_UVIS_FLT: _uvis}
    for path, make in makers.items():
        # RandomState, because numpy keeps its numbers the same in every version.
        make(folder / path.name, np.random.RandomState(1))


if __name__ == "__main__":
    generate(data.SBIG_IMAGE.parent)
