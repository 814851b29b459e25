"""After any chain of edits, what is written is right, or unknown after a warning.

Each pixel holds its own frame, row and column, so a file that is read back tells
what its times, colours, flags and coordinates ought to be.
"""

import io
import pickle
import random
import warnings
from collections import Counter
from dataclasses import dataclass

import ccdproc
import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.wcs import WCS

import sbigio
from sbigio import FormatError, FormatWarning
from sbigio._dispatch import FORMATS
from sbigio._image.state import state_of

from ..builders import cwf_file, sbig_file, ser_file, st4_file, stamps, ticks
from ..helpers import read, written

SHAPE = 7, 14, 16
CODES = np.arange(1, np.prod(SHAPE) + 1, dtype=np.uint16).reshape(SHAPE)
# Uneven, so that no frame's time follows from the others.
TIMES = np.array(stamps(7, 3 * 10**7)) + np.arange(7) ** 3
FLAGS = np.where(CODES[0] % 5 == 0, 16, 0) | np.where(CODES[0] % 7 == 0, 32, 0)
COSMIC_RAY = 4096
SKY = {
    "CTYPE1": "RA---TAN-SIP",
    "CTYPE2": "DEC--TAN-SIP",
    "CRVAL1": 10,
    "CRVAL2": 20,
    "CRPIX1": 5.0,
    "CRPIX2": 9.0,
    "CD1_1": 2e-3,
    "CD1_2": 3e-3,
    "CD2_1": 3e-3,
    "CD2_2": -2e-3,
    "A_ORDER": 2,
    "B_ORDER": 2,
    "A_1_1": 4e-3,
    "B_0_2": 3e-3,
}
ALTERNATE = {
    "CTYPE1A": "RA---TAN",
    "CTYPE2A": "DEC--TAN",
    "CRVAL1A": 11,
    "CRVAL2A": 21,
    "CRPIX1A": 2.0,
    "CRPIX2A": 3.0,
    "CDELT1A": -1e-2,
    "CDELT2A": 1e-2,
}
ORIGIN = {"XORGSUBF": 100, "YORGSUBF": 50}
CHAINS = 12


@dataclass(frozen=True)
class Scene:
    """A file, and what is true of the pixels in it."""

    format: str
    content: bytes
    options: tuple = ()
    #: The colours of the array's first two rows and columns.
    pattern: str = ""
    has_times: bool = False
    has_origin: bool = False
    has_flags: bool = False

    def read(self):
        return read(self.content, self.format, **dict(self.options))


def fits_file(*hdus):
    fits.HDUList(list(hdus)).writeto(stream := io.BytesIO())
    return stream.getvalue()


def camera_file(**cards):
    return fits_file(fits.PrimaryHDU(CODES[0], fits.Header(cards)))


def hst_file():
    cards = SKY | ALTERNATE | {"BUNIT": "COUNTS", "LTV1": -100.0, "LTV2": -50.0}
    return fits_file(
        fits.PrimaryHDU(header=fits.Header({"TELESCOP": "HST", "INSTRUME": "WFC3"})),
        fits.ImageHDU(CODES[0].astype("f4"), fits.Header(cards), name="SCI"),
        fits.ImageHDU(np.ones(SHAPE[1:], "f4"), name="ERR"),
        fits.ImageHDU(FLAGS.astype("i2"), name="DQ"),
    )


def st4_pixels():
    """Its 8 bits hold only enough of the row and the column to tell the colour."""
    rows, columns = np.indices((165, 192))
    return CODES[0][rows % 2, columns % 2].astype("u1")


BAYER_HEADER = (("header", fits.Header({"BAYERPAT": "GBRG"})),)
SCENES = {
    "ser": Scene("ser", ser_file(CODES, TIMES.tolist(), 9), (), "GRBG", has_times=True),
    "ser colour": Scene(
        "ser",
        ser_file(np.stack([CODES] * 3, axis=-1), TIMES.tolist(), 100),
        has_times=True,
    ),
    "sbig": Scene(
        "sbig",
        sbig_file(CODES[0]),
        (("header", fits.Header(ORIGIN | {"BAYERPAT": "BGGR"})),),
        "BGGR",
        has_origin=True,
    ),
    "st4": Scene("st4", st4_file(st4_pixels()), BAYER_HEADER, "GBRG"),
    "avhrr": Scene(
        "avhrr",
        cwf_file(CODES[0], (FLAGS // 16).astype("u1")),
        (("calibrate", False),),
        has_flags=True,
    ),
    "wfc3": Scene("wfc3", hst_file(), has_flags=True),
    "sbfitsext": Scene(
        "sbfitsext",
        camera_file(BAYERPAT="RGGB", XBAYROFF=1, YBAYROFF=0, **SKY, **ORIGIN),
        pattern="GRBG",
        has_origin=True,
    ),
    "bottom-up": Scene(
        "sbfitsext", camera_file(BAYERPAT="RGGB", ROWORDER="BOTTOM-UP"), (), "GBRG"
    ),
}


# The edits. Each takes an image and a source of chance.


def window(size, chance, step=1):
    start = chance.randrange(min(size // 3 + 1, 4))
    return slice(start, size - chance.randrange(size // 4 + 1), step)


def is_cube(ccd):
    return ccd.ndim > (3 if ccd.meta.get("CTYPE3") == "RGB" else 2)


def index(ccd, chance):
    if not is_cube(ccd):
        return ccd[chance.randrange(3)] if ccd.ndim == 3 else ccd[None][0]
    count = len(ccd.data)
    picked = [chance.randrange(-count, count) for _ in range(4)]
    mask = np.isin(np.arange(count), np.mod(picked, count))
    every_other = slice(None, None, chance.choice([2, -1, -2]))
    return ccd[
        chance.choice([picked[0], picked, mask, every_other, slice(count // 2, None)])
    ]


def crop(ccd, chance):
    return ccd[..., window(ccd.shape[-2], chance), window(ccd.shape[-1], chance)]


def step(ccd, chance):
    rows, columns = (
        window(n, chance, chance.choice([1, 2, 3, 3])) for n in ccd.shape[-2:]
    )
    return ccd[..., rows, columns]


def flip(ccd, chance):
    rows, columns = chance.choice([(1, -1), (-1, 1), (-1, -1), (-3, 1)])
    return ccd[..., ::rows, ::columns]


def list_columns(ccd, chance):
    width = ccd.shape[-1]
    return ccd[..., sorted(chance.sample(range(width), max(width - 2, 1)))]


def arithmetic(ccd, chance):
    if chance.random() < 0.5:
        return ccdproc.subtract_bias(ccd, CCDData(0 * ccd.data, unit=ccd.unit))
    return ccd.multiply(2, handle_meta="ff").divide(2, handle_meta="ff")


def trim(ccd, chance):
    if ccd.ndim != 2 or min(ccd.shape) < 3:
        return ccd
    height, width = ccd.shape
    return ccdproc.trim_image(ccd, f"[2:{width}, {chance.choice([1, 2])}:{height - 1}]")


def combine(ccd, chance):
    if ccd.ndim != 2:
        return ccd
    first = ccd.copy()
    if state_of(ccd).bad_bits and first.flags is not None and first.mask is not None:
        first.flags[0, 0] |= COSMIC_RAY
        first.mask[0, 0] = True
    combined = ccdproc.combine([first, ccd, ccd])
    combined.data[...] = ccd.data  # also where all three were masked
    return combined


def pickled(ccd, chance):
    return pickle.loads(pickle.dumps(ccd))


def through_fits(ccd, chance):
    return read(written(ccd, "fits"), "sbfitsext")


def assign(ccd, chance):
    ccd = ccd.copy()
    ccd.data = ccd.data[..., 1:, 1:].copy() if min(ccd.shape[-2:]) > 1 else ccd.data
    return ccd


def transform(ccd, chance):
    return ccdproc.transform_image(ccd, lambda array: np.flip(array, axis=0))


def plain(ccd, chance):
    is_long = is_cube(ccd) and len(ccd.data) > 2
    item = np.s_[1:] if is_long and chance.random() < 0.5 else np.s_[..., 1:, :]
    data = ccd.data[item]
    return CCDData(data, unit=ccd.unit, meta=ccd.meta) if data.size else ccd


def block_reduce(ccd, chance):
    if ccd.ndim != 2 or min(ccd.shape) < 4:
        return ccd
    ccd = ccd.copy()
    ccd.mask = None
    return ccdproc.block_reduce(ccd, 3, np.min)


#: All that these do can be followed, so they may cost no time, colour or position.
EXACT = [index, crop, arithmetic, trim, pickled, through_fits]
OTHERS = [step, flip, flip, combine, list_columns, assign, transform]
#: These give astropy's own class, which follows nothing, so they come last.
LAST = [plain, block_reduce]


def choose_chain(chance):
    if chance.random() < 0.35:
        return chance.choices(EXACT, k=4)
    chain = chance.choices(EXACT + OTHERS, k=chance.randint(1, 4))
    return chain + chance.sample(LAST, chance.random() < 0.2)


# The judges. Each returns whether the file tells the thing at all.


def decode(ccd):
    return np.unravel_index(np.rint(ccd.data).astype(int) - 1, SHAPE)


def judge_times(scene, back, content, format):
    frames = decode(back)[0]
    if format == "ser":
        with sbigio.ser.open(io.BytesIO(content)) as video:
            found = video.ticks
        if found.any():
            assert (
                found.tolist() == TIMES[frames.reshape(len(found), -1)[:, 0]].tolist()
            )
    if not back.meta.get("DATE-OBS"):
        return False
    tolerance = {"sbig": 10**7, "avhrr": 10**4}.get(format, 0)  # a second, or a ms
    assert abs(ticks(back.meta["DATE-OBS"]) - TIMES[frames.flat[0]]) <= tolerance
    return True


def judge_colours(scene, back):
    if not (pattern := back.meta.get("BAYERPAT")):
        return False
    _, rows, columns = decode(back)
    y, x = np.indices(back.shape[-2:])
    if back.meta.get("ROWORDER") == "BOTTOM-UP":
        y = y[::-1]
    x, y = x + back.meta.get("XBAYROFF", 0), y + back.meta.get("YBAYROFF", 0)
    stated = np.array(list(pattern))[y % 2 * 2 + x % 2]
    assert (stated == np.array(list(scene.pattern))[rows % 2 * 2 + columns % 2]).all()
    return True


def judge_origin(back):
    _, rows, columns = decode(back)
    told = []
    for keyword, axis, truth in [("XORGSUBF", -1, columns), ("YORGSUBF", -2, rows)]:
        told.append(isinstance(back.meta.get(keyword), int))
        if told[-1]:
            area = back.meta[keyword] + np.arange(back.shape[axis])
            assert area.tolist() == np.unique(ORIGIN[keyword] + truth).tolist()
    return all(told)


def judge_flags(scene, back):
    if back.flags is None or not back.flags.any():
        return False
    _, rows, columns = decode(back)
    truth = scene.read().flags[rows, columns]
    # HST's layout has the flag 4 for a pixel that is masked for no known reason.
    if set(np.unique(back.flags)) <= {0, 4}:
        assert ((back.flags != 0) == (truth != 0)).all()
        return False
    is_good = truth == 0
    assert (back.flags[is_good] == 0).all()
    assert (back.flags & ~np.uint16(COSMIC_RAY) == truth).all()
    return True


def judge_sky(original, back):
    _, rows, columns = (
        place.reshape(-1, *back.shape[-2:])[0] for place in decode(back)
    )
    y, x = np.indices(rows.shape)
    if "LTV1" in back.meta and "LTV1" in original.meta:
        for axis, place, truth in [(1, x, columns), (2, y, rows)]:
            scale = back.meta.get(f"LTM{axis}_{axis}", 1)
            on_chip = (place + 1 - back.meta[f"LTV{axis}"]) / scale
            np.testing.assert_allclose(on_chip, truth + 1 - original.meta[f"LTV{axis}"])
    pairs = [] if back.wcs is None else [(back.wcs, original.wcs)]
    if "CTYPE1A" in back.meta:
        pairs.append((alternate(back.meta), alternate(original.meta)))
    for found, truth in pairs:
        expected = truth.all_pix2world(columns, rows, 0)
        np.testing.assert_allclose(
            found.sub(2).all_pix2world(x, y, 0), expected, atol=1e-4
        )
    return back.wcs is not None


def alternate(header):
    return WCS(
        fits.Header([c for c in header["*A"].cards if c.keyword[0] in "CP"]), key="A"
    )


def judge(scene, original, ccd, content, format):
    """Assert that all is right that a file tells; return which things it tells."""
    reader = "sbfitsext" if format in ("fits", "fz") else format
    back = read(content, reader, **({"calibrate": False} if format == "avhrr" else {}))
    if format == "avhrr":  # a masked pixel is stored as 0
        back.data[...] = np.where(back.data == 0, ccd.data, back.data)
    holds_cards = format not in ("st4", "avhrr")
    told = {}
    if scene.has_times:
        told["time"] = judge_times(scene, back, content, format)
    if scene.pattern and holds_cards:
        told["colour"] = judge_colours(scene, back)
    if scene.has_origin and holds_cards and format != "ser":
        told["origin"] = judge_origin(back)
    # AVHRR's flags are graphics, which have nothing to do with those of HST.
    holds_flags = format != "avhrr" or scene.format == "avhrr"
    if scene.has_flags and holds_flags and original.flags[decode(back)[1:]].any():
        told["flags"] = judge_flags(scene, back)
    if original.wcs is not None:
        told["sky"] = judge_sky(original, back)
    return told


def write(ccd, writer):
    if writer != "astropy":
        return written(ccd, writer)
    ccd.write(stream := io.BytesIO(), format="fits")
    return stream.getvalue()


def run_chain(name, seed):
    """Yield each writer's name, what its file tells, and whether it had to."""
    scene, chance = SCENES[name], random.Random(f"{name} {seed}")
    chain = choose_chain(chance)
    print(name, seed, [edit.__name__ for edit in chain])
    original = scene.read()
    header_before = original.meta.tostring()
    with warnings.catch_warnings(record=True, action="always") as said:
        ccd = original
        for edit in chain:
            ccd = edit(ccd, chance)
    for writer in [*FORMATS, "astropy"]:
        if writer == "astropy" and type(ccd) is CCDData:
            continue  # no code of ours would run
        with warnings.catch_warnings(record=True, action="always") as said_now:
            try:
                content = write(ccd, writer)
            except FormatError:
                assert writer in ("st4", "sbig", "avhrr", "ser")
                continue
        print("  ", writer)
        with warnings.catch_warnings(action="ignore"):
            told = judge(
                scene, original, ccd, content, writer.replace("astropy", "fits")
            )
        if type(ccd) is CCDData:  # it was made without them
            told.pop("flags", None)
            if "CTYPE1" not in ccd.meta:
                told.pop("sky", None)
        if writer == "astropy":
            told.pop("flags", None)  # it writes them only on request
        warned = any(each.category is FormatWarning for each in said + said_now)
        assert warned or all(told.values()), told
        if writer == "fits" and set(chain) <= set(EXACT):
            assert all(told.values()), told
        yield writer, told
    assert original.meta.tostring() == header_before


@pytest.mark.parametrize("name", SCENES)
def test_what_is_written_is_right_or_unknown_after_a_warning(name):
    outcomes = Counter()
    for seed in range(CHAINS):
        for writer, told in run_chain(name, seed):
            outcomes.update([writer, *told.values()])
    # The chains must reach the writers, and mostly leave something to judge.
    assert all(outcomes[writer] for writer in ("fits", "ser", "astropy"))
    assert outcomes[True] > CHAINS


def test_every_format_has_a_scene():
    assert {scene.format for scene in SCENES.values()} == set(FORMATS) - {"fits", "fz"}
