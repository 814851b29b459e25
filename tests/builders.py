"""Files built byte by byte from the specifications, with no help from sbigio."""

import struct
from datetime import datetime, timedelta
from itertools import groupby, pairwise

import numpy as np
from astropy.io import fits

SBIG_FIELDS = {
    "File_version": "3",
    "Data_version": "1",
    "Exposure": "3000",
    "Focal_length": "100.000",
    "Aperture": "50.0000",
    "Response_factor": "2500.000",
    "Note": "first light",
    "Background": "90",
    "Range": "400",
    "Height": None,
    "Width": None,
    "Date": "03/08/04",
    "Time": "21:30:05",
    "Exposure_state": "293",
    "Temperature": "-10.25",
    "Number_exposures": "2",
    "Each_exposure": "1500",
    "History": "0",
    "Observer": "Night Shift",
    "X_pixel_size": "0.0090",
    "Y_pixel_size": "0.0068",
    "Pedestal": "0",
    "E_gain": "2.30",
    "User_1": "CCDOPS 5.10",
    "User_2": "SBIG ST-7 Dual CCD Camera",
    "User_3": "Exposure = 30.000, Each_exposure = 15.000",
    "User_4": "Y2KYear = 2004",
    "Filter": "Red",
    "Readout_mode": "1",
    "Track_time": "250",
    "Sat_level": "60000",
}


def noise(shape, level=1000, sigma=30, seed=0, dtype=np.uint16):
    values = np.random.default_rng(seed).normal(level, sigma, shape)
    return np.clip(values, 0, np.iinfo(dtype).max).astype(dtype)


def sbig_rows(pixels):
    coded = b""
    for row in np.asarray(pixels).tolist():
        line = struct.pack("<H", row[0])
        for before, pixel in pairwise(row):
            if abs(pixel - before) <= 127:
                line += struct.pack("b", pixel - before)
            else:
                line += struct.pack("<BH", 0x80, pixel)
        if len(line) >= 2 * len(row):
            line = struct.pack(f"<{len(row)}H", *row)
        coded += struct.pack("<H", len(line)) + line
    return coded


def sbig_file(
    pixels,
    compressed=True,
    camera="ST-7",
    base=SBIG_FIELDS,
    newline="\n\r",
    equals=" = ",
    encoding="ascii",
    padding=b"\0",
    case=str,
    **fields,
):
    """A Type 3 file; a field given as None is left out."""
    size = {"Height": len(pixels), "Width": len(pixels[0])}
    lines = [f"{camera} Compressed Image" if compressed else f"{camera} Image"]
    for key, value in (base | size | fields).items():
        if value is not None:
            lines.append(f"{case(key)}{equals}{value}")
    text = newline.join([*lines, case("End"), "\x1a"])
    body = sbig_rows(pixels) if compressed else np.asarray(pixels, "<u2").tobytes()
    return text.encode(encoding).ljust(2048, padding) + body


def st4_file(
    pixels,
    note=b"first light",
    exposure=b"1250",
    focal_length=b"80.000",
    aperture=b"50.00",
    factor=b"1.500",
    rest=b"",
):
    """An ST-4 file; the fields are given as bytes, without their padding."""
    numbers = [n.rjust(10) for n in (exposure, focal_length, aperture, factor)]
    trailer = b"".join([b"v", note.ljust(78), *numbers, rest.ljust(73)])
    return np.asarray(pixels, "u1").tobytes() + trailer


def ticks(text):
    """Count 100 ns from the year 1 to an ISO time with up to seven decimals."""
    whole, _, fraction = text.partition(".")
    seconds = (datetime.fromisoformat(whole) - datetime.min) // timedelta(seconds=1)
    return seconds * 10**7 + int(fraction.ljust(7, "0"))


START = ticks("2021-08-19T22:15:30.1234567")


def stamps(count, step=100_001):
    return [START + step * i for i in range(count)]


def ser_file(
    frames,
    times=(),
    color=0,
    flag=0,
    order="<",
    depth=None,
    count=None,
    file_id=b"LUCAM-RECORDER",
    observer=b"",
    instrument=b"",
    telescope=b"",
    local=START,
    utc=START,
):
    """A SER file; colour frames are (frame, row, column, channel), as stored."""
    header = struct.pack(
        "<14s7i40s40s40s2q",
        file_id,
        0,
        color,
        flag,
        frames.shape[2],
        frames.shape[1],
        depth or 8 * frames.itemsize,
        len(frames) if count is None else count,
        observer,
        instrument,
        telescope,
        local,
        utc,
    )
    pixels = frames.astype(f"{order}u{frames.itemsize}").tobytes()
    return header + pixels + struct.pack(f"<{len(times)}Q", *times)


def avhrr_stream(counts):
    coded = bytearray()
    before = None
    for count in np.ravel(counts).tolist():
        if before is None or abs(count - before) > 63:
            coded += struct.pack(
                ">H", 0x8000 | (0x800 if count < 0 else 0) | abs(count)
            )
        else:
            coded.append((0x40 if count < before else 0) | abs(count - before))
        before = count
    return bytes(coded)


def graphics_a(graphics):
    coded = []
    for value, run in groupby(np.ravel(graphics).tolist()):
        length = len(list(run))
        if value:
            coded += [0x80 | value] * length
        else:
            coded += [min(127, left) for left in range(length, 0, -127)]
    return bytes(coded)


def graphics_b(graphics):
    coded = []
    for row in graphics.tolist():
        for value, run in groupby(row):
            for left in range(len(list(run)), 0, -256):
                coded += [value, min(256, left) - 1]
    return bytes(coded)


CWF_WORDS = {
    0: 0xD5D3,
    1: 1,
    2: 3,
    3: 1,
    8: 110,
    13: 1,
    15: -12917,
    16: 17941,
    22: 2,
    24: 207,
    25: 1,
    29: 1,
    30: 1,
    31: 2,
    50: -1,
    56: 2002,
    57: 214,
    58: 802,
    59: 2057,
    60: 10,
    61: 250,
    62: 2002,
    63: 214,
    64: 802,
    65: 2109,
    66: 40,
    67: 0,
}


def cwf_file(counts, graphics=None, layout="B", words=(), base=CWF_WORDS):
    """An IMGMAP file; ``layout`` is A, B, packed, flat, ancillary or cloud."""
    counts = np.asarray(counts)
    graphics = np.zeros(counts.shape, np.uint8) if graphics is None else graphics
    rows, columns = counts.shape
    if layout in "AB":
        runs = graphics_a(graphics) if layout == "A" else graphics_b(graphics)
        size, body = 1024, avhrr_stream(counts) + runs
    elif layout == "packed":
        packed = (counts < 0) * 0x8000 | abs(counts.astype(int)) << 4 | graphics
        size, body = 2 * columns, packed.astype(">u2").tobytes()
    elif layout == "cloud":
        size, body = columns, counts.astype("u1").tobytes()
    else:
        size, body = 2 * columns, counts.astype(">u2").tobytes()
    known = {17: rows, 18: columns, 39: {"A": 1, "flat": 1, "B": 2}.get(layout, 0)}
    known |= {"ancillary": {24: 102, 25: 2, 35: 2}, "cloud": {24: 401, 25: 3}}.get(
        layout, {}
    )
    header = bytearray(size)
    for index, word in ((base | known if base else {}) | dict(words)).items():
        struct.pack_into(">H", header, 2 * index, word & 0xFFFF)
    return bytes(header) + body


def fits_header(cards):
    return fits.Header(list(cards.items())).tostring().encode()


def null_hdu(name, value, shape=(4, 6), bitpix=16, version=1, **cards):
    sizes = {f"NPIX{axis}": size for axis, size in enumerate(shape[::-1], 1)}
    return fits_header(
        {"XTENSION": "IMAGE", "BITPIX": bitpix, "NAXIS": 0, "PCOUNT": 0, "GCOUNT": 1}
        | {"EXTNAME": name, "EXTVER": version}
        | sizes
        | {"PIXVALUE": value}
        | cards
    )


def raw_hdu(pixels, version=1, **cards):
    header = fits_header(
        {"XTENSION": "IMAGE", "BITPIX": 16, "NAXIS": 2}
        | {"NAXIS1": pixels.shape[1], "NAXIS2": len(pixels), "PCOUNT": 0, "GCOUNT": 1}
        | {"BSCALE": 1, "BZERO": 32768, "EXTNAME": "SCI", "EXTVER": version}
        | {"BUNIT": "COUNTS"}
        | cards
    )
    data = (pixels ^ 0x8000).astype(">u2").tobytes()
    return header + data + bytes(-len(data) % 2880)


def hst_primary(detector="IR", **cards):
    return fits_header(
        {"SIMPLE": True, "BITPIX": 16, "NAXIS": 0, "EXTEND": True}
        | {"TELESCOP": "HST", "INSTRUME": "WFC3", "DETECTOR": detector, "EXPTIME": 44.0}
        | cards
    )


def ir_raw(reads):
    """An IR raw file from reads in time order; the last read comes first."""
    parts = [hst_primary(NSAMP=len(reads), NEXTEND=5 * len(reads))]
    for version, number in enumerate(reversed(range(len(reads))), 1):
        shape, time = reads[number].shape, round(2.93 * number, 2)
        parts += [
            raw_hdu(reads[number], version, SAMPNUM=number, SAMPTIME=time),
            null_hdu("ERR", 0.0, shape, version=version),
            null_hdu("DQ", 0, shape, version=version),
            null_hdu("SAMP", number + 1, shape, version=version),
            null_hdu("TIME", time, shape, version=version),
        ]
    return b"".join(parts)


def uvis_raw(chip1, chip2):
    """A UVIS raw file as flown: chip 2 is imset 1."""
    parts = [hst_primary("UVIS", NEXTEND=6)]
    for version, (chip, pixels) in enumerate([(2, chip2), (1, chip1)], 1):
        parts += [
            raw_hdu(pixels, version, CCDCHIP=chip, SDQFLAGS=31743),
            null_hdu("ERR", 0.0, pixels.shape, version=version),
            null_hdu("DQ", 0, pixels.shape, version=version),
        ]
    return b"".join(parts)
