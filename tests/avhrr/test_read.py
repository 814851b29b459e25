import io
from datetime import datetime

import numpy as np
import pytest
from astropy import units as u
from astropy.nddata import CCDData, bitfield_to_boolean_mask

import sbigio
from sbigio import FormatError, FormatWarning
from sbigio.avhrr import DayCloudFlags, GraphicsFlags, NightCloudFlags

from ..builders import avhrr_stream, cwf_file, noise
from ..helpers import read, through_fits, written

COUNTS = noise((9, 140), 1000, 40).astype(np.int16)
GRAPHICS = np.repeat(noise((9, 10), 3, 6, dtype=np.uint8) % 16, 14, axis=1)


def values(counts, layout="B", **words):
    row = np.resize(counts, (1, 140))
    content = cwf_file(
        row, layout=layout, words={int(k[1:]): v for k, v in words.items()}
    )
    assert through_fits(content, "avhrr") == content
    ccd = read(content, None)
    np.testing.assert_array_equal(ccd.mask, np.isnan(ccd.data))
    return ccd.data[0, : len(counts)] * ccd.unit


@pytest.mark.usefixtures("each_codec")
@pytest.mark.parametrize(
    ("layout", "top"),
    [("B", 0xF0), ("A", 0x70), ("packed", 0)],
    ids=["B", "A", "packed"],
)
def test_counts_and_every_graphics_plane(save, layout, top):
    graphics = GRAPHICS | (GRAPHICS << 4 & top)
    content = cwf_file(COUNTS, graphics, layout)
    ccd = CCDData.read(save(content, "G9035814.SS1"), dtype="stored")
    assert (ccd.dtype, ccd.unit) == (np.int16, u.adu)
    np.testing.assert_array_equal(ccd.data, COUNTS)
    np.testing.assert_array_equal(ccd.flags, graphics)
    assert written(ccd, "avhrr") == written(read(content, None), "avhrr") == content
    with sbigio.open(io.BytesIO(content)) as hdulist:
        assert [hdu.name for hdu in hdulist] == [
            "PRIMARY",
            "MASK",
            "GRAPHICS",
            "COUNTS",
        ]
        np.testing.assert_array_equal(hdulist["COUNTS"].data, COUNTS)


@pytest.mark.parametrize("shape", [(1, 1), (700, 3), (2, 900)])
def test_any_size(shape):
    content = cwf_file(noise(shape))
    assert read(content, None).shape == shape
    assert through_fits(content, "avhrr") == content


@pytest.mark.parametrize(
    ("layout", "runs", "expected"),
    [
        ("A", "7F 49 8C 8C 88", [0] * 200 + [12, 12, 8]),
        ("B", "00 CA 48 08 08 00", [0] * 203 + [0x48] * 9 + [8]),
    ],
)
def test_the_specifications_graphics(layout, runs, expected):
    counts = np.zeros((1, len(expected)), int)
    start = cwf_file(counts, layout=layout)[:1024] + avhrr_stream(counts)
    ccd = read(start + bytes.fromhex(runs), "avhrr")
    assert ccd.flags[0].tolist() == expected
    assert written(ccd, "avhrr") == start + bytes.fromhex(runs)


def test_the_specifications_packed_pixels():
    head = cwf_file(np.zeros((1, 69), int), layout="packed")[:138]
    ccd = read(head + bytes.fromhex("3520 32C0 3550") * 23, None, calibrate=False)
    assert ccd.data[0, :3].tolist() == [850, 812, 853]


NAN = np.nan


@pytest.mark.parametrize(
    ("counts", "layout", "words", "expected"),
    [
        (
            [0, -5, 1, 920, 921, 984, 1721, 1722, 2047],
            "B",
            {},
            [NAN, NAN, 178, 269.9, 270, 273.15, 310, 310.1, 342.6] * u.K,
        ),
        ([0, -5, 921], "packed", {"w22": 1}, [NAN, NAN, 270] * u.K),
        ([0, 1, 2047], "B", {"w25": 0, "w24": 2}, [NAN, 0, 99.95115] * u.percent),
        ([0, 1, 1024, 1025], "B", {"w22": 0}, [NAN, 0, 1023, NAN] * u.adu),
        ([0, 1, 129, 46081], "ancillary", {}, [NAN, 0, 1, 360] * u.deg),
        ([0, 129], "ancillary", {"w39": 2}, [NAN, 1] * u.deg),
        ([0, 36000], "ancillary", {"w39": 1}, [0, 360] * u.deg),
        ([0, 1921, 2359], "ancillary", {"w24": 105}, [0, 19.35, 23.98333] * u.h),
        ([-1, 0, 29315, 32761], "flat", {"w24": 4}, [NAN, 0, 293.15, NAN] * u.K),
        ([-4001, -150, 4000], "flat", {}, [NAN, 271.65, 313.15] * u.K),
        ([0, 10000, 10001], "flat", {"w25": 0, "w24": 1}, [0, 100, NAN] * u.percent),
        ([0, 1023, 1024], "flat", {"w22": 0}, [0, 1023, NAN] * u.adu),
    ],
)
def test_calibration(counts, layout, words, expected):
    found = values(counts, layout, **words)
    assert (found.unit, found.dtype) == (expected.unit, np.float32)
    np.testing.assert_allclose(found.value, expected.value, atol=2e-5)


def test_a_cloud_mask_stays_a_bit_field(tmp_path):
    bits = np.resize(np.uint8([0, 1, 16, 64]), (3, 137))
    content = cwf_file(bits, layout="cloud")
    ccd = read(content, None)
    assert (ccd.dtype, ccd.unit, ccd.mask, ccd.flags) == (np.uint8, u.one, None, None)
    assert (ccd.data[0, 3], ccd.data[0, 2]) == (
        DayCloudFlags.GROSS_THERMAL,
        NightCloudFlags.CIRRUS,
    )
    assert written(ccd, "avhrr") == content
    ccd.write(tmp_path / "cloud.fits")
    assert sbigio.getheader(tmp_path / "cloud.fits")["BUNIT"] == "1"


def test_graphics_have_names():
    flags = read(cwf_file(COUNTS, GRAPHICS), None).flags
    coast = bitfield_to_boolean_mask(flags, "~COAST", flag_name_map=GraphicsFlags)
    np.testing.assert_array_equal(coast, GRAPHICS & 4 != 0)
    assert (GraphicsFlags.GRID, GraphicsFlags.LAND) == (2, 8)


@pytest.mark.parametrize("layout", ["B", "flat", "ancillary", "cloud"])
@pytest.mark.parametrize(("right", "down"), [(3, -2), (-1, 4), (0, 1), (200, 0)])
def test_the_navigation_shift(layout, right, down):
    counts = COUNTS % 256 + 1 if layout == "cloud" else COUNTS
    content = cwf_file(counts, GRAPHICS, layout, {42: right, 43: down})
    plain, ccd = read(cwf_file(counts, GRAPHICS, layout), None), read(content, None)
    rows, columns = np.indices(counts.shape) - np.reshape([down, right], (2, 1, 1))
    inside = (rows >= 0) & (rows < 9) & (columns >= 0) & (columns < 140)
    np.testing.assert_array_equal(ccd.mask, ~inside)
    np.testing.assert_array_equal(
        ccd.data[inside], plain.data[rows[inside], columns[inside]]
    )
    np.testing.assert_array_equal(ccd.flags, plain.flags)
    np.testing.assert_array_equal(
        read(content, None, calibrate=False).data,
        counts % 256 if layout == "cloud" else counts,
    )
    assert through_fits(content, "avhrr") == written(ccd, "avhrr") == content
    assert through_fits(content, "avhrr", calibrate=False) == content


def test_the_header():
    content = cwf_file(COUNTS, words={4: 5294, 9: 77, 26: 1, 51: 9, 300: -2})
    header = sbigio.avhrr.read_header(io.BytesIO(content))
    assert (header.satellite, header.satellite_code, header.shape) == (
        "NOAA-16",
        "NL",
        (9, 140),
    )
    assert (header.variable, header.first_latitude) == ("nlsst_split", 41.359375)
    assert (header.sun_normalized, header.scene_time) == (True, 9)
    assert header.start == datetime(2002, 8, 2, 20, 57, 10, 250000)
    assert (header.words[9], header.words[300], "resolution" in dir(header)) == (
        77,
        -2,
        True,
    )
    meta = read(content, None).meta
    keywords = ["TELESCOP", "INSTRUME", "OBJECT", "DATE-OBS", "DATE-END", "CWNODE"]
    assert [meta[keyword] for keyword in keywords] == [
        *("NOAA-16", "AVHRR", "nlsst_split"),
        *("2002-08-02T20:57:10.250", "2002-08-02T21:09:40.000", "ascending"),
    ]
    assert {finding.severity for finding in sbigio.sbfitsext.check(meta)} == {"unknown"}
    assert through_fits(content, "avhrr") == content


@pytest.mark.parametrize(
    ("words", "keyword", "expected"),
    [
        ({56: 70}, "DATE-OBS", "1970-08-02T20:57:10.250"),
        ({56: 69}, "DATE-OBS", "2069-08-02T20:57:10.250"),
        ({58: 0, 57: 60}, "DATE-OBS", "2002-03-01T20:57:10.250"),
        (dict.fromkeys(range(56, 62), 0), "DATE-OBS", None),
        ({59: 2359, 60: 60}, "DATE-OBS", "2002-08-02T23:59:59.999"),
        ({60: 99}, "DATE-OBS", "2002-08-02T20:57:00.000"),
        ({61: 1000}, "DATE-OBS", "2002-08-02T20:57:10.000"),
        ({67: -1}, "DATE-END", "2002-08-02T21:09:40.000"),
        ({59: 9999}, "DATE-OBS", None),
        ({0: 0xD5C4}, "TELESCOP", "NOAA-12"),
        ({0: 0xD5C2}, "TELESCOP", ""),
    ],
)
def test_one_keyword(words, keyword, expected):
    content = cwf_file(COUNTS, words=words)
    assert read(content, None).meta.get(keyword) == expected
    assert through_fits(content, "avhrr") == content


@pytest.mark.parametrize(("layout", "flag"), [("A", 1), ("packed", 0)])
def test_sstmap(save, layout, flag):
    counts, graphics = np.resize(COUNTS, (512, 512)), np.resize(GRAPHICS, (512, 512))
    content = cwf_file(counts, graphics, layout, {52: flag, 7: 1234}, base={})
    path = save(content, "old.img")
    assert sbigio.identify(path) is None
    with pytest.raises(FormatError, match="product='sstmap'"):
        CCDData.read(path, format="avhrr")
    with pytest.raises(FormatError, match="product='sstmap'"):
        sbigio.open(path)
    ccd = CCDData.read(path, product="sstmap")
    assert (ccd.unit, ccd.wcs) == (u.one, None)
    np.testing.assert_array_equal([ccd.data, ccd.flags], [counts, graphics])
    header = sbigio.avhrr.read_header(path, "sstmap")
    assert (header.words[7], header.resolution, header.satellite) == (1234, None, None)
    assert written(ccd, "avhrr") == content
    assert through_fits(content, "avhrr", product="sstmap") == content


@pytest.mark.usefixtures("each_codec")
@pytest.mark.parametrize("layout", ["B", "A", "packed", "flat", "ancillary"])
def test_a_cut_file(save, layout):
    stream = len(avhrr_stream(COUNTS.ravel()[:300]))
    content = cwf_file(COUNTS, GRAPHICS, layout)
    path = save(content[: 1024 + stream if layout in "AB" else 280 + 601], "cut.cwf")
    with pytest.raises(
        FormatError, match=r"cut\.cwf: .*cut after 300 of 1260 .*salvage"
    ):
        CCDData.read(path)
    with pytest.warns(FormatWarning, match="the rest are masked"):
        ccd = CCDData.read(path, salvage=True)
    assert np.flatnonzero(~ccd.mask).tolist() == list(range(300))
    np.testing.assert_array_equal(ccd.data[:2], read(content, None).data[:2])
    assert np.isnan(ccd.data[ccd.mask]).all()


def test_steps_beyond_the_counts_are_damage():
    content = cwf_file([[2040, 2041, 2042, 2043]])
    with pytest.raises(FormatError, match="damaged after 2 of 4"):
        read(content[:1027] + b"\x3f" + content[1028:], None)


@pytest.mark.parametrize("layout", "AB")
@pytest.mark.parametrize("keep", [0, 41])
def test_cut_graphics_are_a_warning(layout, keep):
    content = cwf_file(COUNTS, GRAPHICS, layout)[
        : 1024 + len(avhrr_stream(COUNTS)) + keep
    ]
    with pytest.warns(FormatWarning, match="graphics are cut"):
        ccd = read(content, None, calibrate=False)
    np.testing.assert_array_equal(ccd.data, COUNTS)
    assert not ccd.flags[-1].any()


@pytest.mark.parametrize(
    "runs", ["00ff" * 5, "00ff" * 5 + "00" * 300, "00ff" * 4 + "00eb 1a1a"]
)
def test_other_ways_to_end_the_graphics(runs):
    content = cwf_file(COUNTS)[:1024] + avhrr_stream(COUNTS) + bytes.fromhex(runs)
    assert not read(content, None).flags.any()
    assert through_fits(content, "avhrr") == content


def test_a_padded_flat_file_is_not_type_a():
    counts = noise((8, 512), 1500, 90).astype(np.int16)
    counts[0, 0] = -32768
    ccd = read(cwf_file(counts, layout="flat") + b"\0", None, dtype="stored")
    np.testing.assert_array_equal(ccd.data, counts)
