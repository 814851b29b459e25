"""The header of a master is true of the master, and survives being written."""

import io
from itertools import permutations

import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.wcs import WCS

import sbigio
from sbigio import FormatWarning
from sbigio.cli import main

from ...builders import noise, sbig_file, ser_file, stamps
from ...helpers import assert_valid_fits, read, warnings_allowed, written

PIXELS = noise((4, 6))


def image(wcs=None, **cards):
    meta = fits.Header([(key.replace("_", "-"), v) for key, v in cards.items()])
    return CCDData(PIXELS, unit="adu", meta=meta, wcs=wcs)


def sky(shift=0.0, date="2020-01-01T00:00:00"):
    cards = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 10, "CRVAL2": 20}
    cards |= {"CDELT1": -1e-3, "CDELT2": 1e-3, "CRPIX1": 2 + shift, "CRPIX2": 2}
    wcs = WCS(cards)
    wcs.wcs.dateobs = date
    return wcs


@pytest.fixture
def darks(save):
    fields = {"Date": "03/08/04", "Exposure": 3000, "Each_exposure": 3000}
    fields["Number_exposures"] = 1
    return [
        save(
            sbig_file(PIXELS + i, Time=time, Temperature=-10 - i, **fields),
            f"d/{i}.ST7",
        )
        for i, time in enumerate(["21:31:00", "21:30:00", "21:35:00"])
    ]


@pytest.mark.parametrize(("method", "times"), [("median", 1), ("sum", 3)])
def test_master_of_sbig_files(darks, tmp_path, method, times):
    one, master = sbigio.getheader(darks[0]), sbigio.combine(darks, method)
    expected = {
        "NCOMBINE": 3,
        "SNAPSHOT": 3,
        "DATE-OBS": "2004-03-08T21:30:00.000",
        "DATE-AVG": "2004-03-08T21:32:15.000",
        "DATE-END": "2004-03-08T21:35:30.000",
        "EXPTIME": 30 * times,
        "DATAMAX": one["DATAMAX"] * times,
        "PEDESTAL": one["PEDESTAL"] * times,
        "CCD-TEMP": -11,
        "INSTRUME": one["INSTRUME"],
        "CBLACK": one["CBLACK"] if method == "median" else None,
    }
    master.write(tmp_path / "master.fits")
    assert_valid_fits(tmp_path / "master.fits")
    for header in (master.meta, fits.getheader(tmp_path / "master.fits")):
        assert {key: header[key] for key in expected} == expected
        assert header["HISTORY"][-1] == f"The {method} of 3 frames"
        assert not header["SBIO*"]
    findings = sbigio.sbfitsext.check(master.meta)
    assert [each for each in findings if each.severity == "error"] == []
    assert sbigio.getheader(darks[0]) == one


def test_master_written_as_sbig(darks):
    master = sbigio.combine(darks, "sum")
    with warnings_allowed():
        back = read(written(master, "sbig"), "sbig")
    np.testing.assert_array_equal(back.data, master.data)
    for key in ("DATE-OBS", "EXPTIME", "SNAPSHOT", "CCD-TEMP", "PEDESTAL"):
        assert back.meta[key] == master.meta[key]


@pytest.mark.parametrize("form", [lambda v: v, list, lambda v: v[:]])
def test_master_of_a_video(form):
    content = ser_file(
        noise((5, 4, 6)), stamps(5, 10**7), color=8, telescope=b"exp=250"
    )
    with sbigio.ser.open(io.BytesIO(content)) as video:
        master = sbigio.combine(form(video), "median")
    assert master.meta["DATE-OBS"] == "2021-08-19T22:15:30.1234567"
    assert master.meta["DATE-END"].startswith("2021-08-19T22:15:34.37345")
    assert master.meta["BAYERPAT"] == "RGGB"
    assert (master.meta["NAXIS"], master.meta["EXPTIME"]) == (2, 0.25)
    assert "SERFRAME" not in master.meta
    assert not master.meta["SBIO*"]
    with warnings_allowed():
        again = sbigio.ser.open(io.BytesIO(written(master, "ser")))
    assert len(again) == 1
    np.testing.assert_array_equal(again[0].data, master.data)


@pytest.mark.parametrize("form", [lambda v: v, list, lambda v: v[:]])
def test_the_end_of_a_video_without_stamps_is_unknown(form):
    content = ser_file(noise((5, 4, 6)), telescope=b"exp=250")
    with sbigio.ser.open(io.BytesIO(content)) as video, warnings_allowed():
        assert "DATE-END" not in sbigio.combine(form(video)).meta


@pytest.mark.parametrize("method", ["average", "median", "sum"])
@pytest.mark.filterwarnings("ignore:.*is longer than the interval between frames")
def test_a_videos_own_method_makes_the_same_header(method):
    cards = {"EXPTIME": 0.5, "DARKTIME": 0.75, "PEDESTAL": -100, "SATURATE": 4000}
    content = ser_file(noise((6, 4, 6)), stamps(6))
    with sbigio.ser.open(io.BytesIO(content), header=cards) as video:
        own, general = video.combine(method).meta, sbigio.combine(video, method).meta
    expected = [3, 4.5, -600, None] if method == "sum" else list(cards.values())
    assert [own.get(key) for key in cards] == expected
    differing = [key for key in own if own[key] != general.get(key)]
    assert sorted(differing) == ["BITPIX", "BSCALE", "BZERO"]  # as in its frames
    assert set(general) <= set(own)


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ("2020-01-01T10:20:30.1234560", "2020-01-01T10:20:30.1234560"),
        ("2020-01-01T10:20:30.0000000", "2020-01-01T10:20:30.0000000"),
        ("2020-01-01T10:20:30", "2020-01-01T10:20:30.000"),
        ("2020/01/01 12:20:30.50+02:00", "2020-01-01T10:20:30.500"),
    ],
)
def test_the_start_keeps_its_decimals(written, expected):
    images = [image(DATE_OBS="2020-01-02T00:00:00"), image(DATE_OBS=written)]
    assert sbigio.combine(images).meta["DATE-OBS"] == expected


def test_how_the_images_were_stored_is_left_out():
    cards = {"BZERO": 32768, "BSCALE": 1, "BLANK": 0, "CHECKSUM": "x", "DATASUM": "1"}
    master = sbigio.combine([image(**cards), image(**cards)])
    assert [key for key in cards if key in master.meta] == []


def test_only_shared_cards_are_kept():
    first = image(OBJECT="M1", JD=1.5, FOCUS=7, GAIN=100, HISTORY="Trimmed")
    first.meta["HISTORY"] = "Only this one was cleaned"
    second = image(OBJECT="M2", JD=2.5, GAIN=100, HISTORY="Trimmed")
    meta = sbigio.combine([first, second]).meta
    assert set(meta) == {"OBJECT", "GAIN", "NCOMBINE", "BUNIT", "HISTORY"}
    assert meta["OBJECT"] == ""
    assert list(meta["HISTORY"]) == ["Trimmed", "The average of 2 frames"]
    assert first.meta["JD"] == 1.5


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ({"EXPTIME": 30}, {"EXPTIME": 60.0}, r"EXPTIME is 60.0 in images\[1\]"),
        ({"EXPTIME": 30}, {"EXPOSURE": 60}, "exposure time"),
        ({"FILTER": "R"}, {"FILTER": "V"}, r"'V' in images\[1\], but 'R' in images\[0"),
        ({"ROWORDER": "TOP-DOWN"}, {"ROWORDER": "BOTTOM-UP"}, "order of their rows"),
        ({"DATE_OBS": "2020-01-01"}, {}, r"images\[1\] has no date"),
    ],
)
def test_differences_are_one_warning(first, second, message):
    with pytest.warns(FormatWarning, match=message) as caught:
        meta = sbigio.combine([image(**first), image(**second), image(**second)]).meta
    assert len(caught) == 1
    assert not {"FILTER", "ROWORDER", "DATE-OBS"} & set(meta)
    assert meta.get("EXPTIME", 50) == 50


def test_small_differences_are_no_warning():
    ccds = [image(EXPTIME=30.0, FILTER="Ha"), image(EXPTIME=30.002, FILTER="HA")]
    meta = sbigio.combine(ccds).meta
    assert (meta["EXPTIME"], meta["FILTER"]) == (30.001, "Ha")


def test_cards_that_an_edit_has_outdated_stay_unknown():
    frames = list(sbigio.ser.open(sbigio.data.SER_VIDEO))
    assert sbigio.combine([f[1:, :] for f in frames]).meta["BAYERPAT"] == "GBRG"
    for frame in frames:
        frame.data = frame.data[1:]
    master = sbigio.combine(frames)
    assert "BAYERPAT" not in master.meta
    with pytest.warns(FormatWarning, match="BAYERPAT"):
        written(master, "fits")


def test_levels_follow_the_scale():
    ccds = [image(DATAMAX=1000, PEDESTAL=-100, EGAIN=2.0, CBLACK=5)] * 2
    meta = sbigio.combine(ccds, scale=[0.5, 0.25]).meta
    assert (meta["DATAMAX"], meta["PEDESTAL"]) == (500, -37.5)
    assert meta["EGAIN"] is meta["CBLACK"] is None


def test_the_pedestal_of_a_sum_from_old_ccdops():
    one = image(ORIGIN="CCDOPS", PEDESTAL=20)
    assert sbigio.sbfitsext.normalize(one.meta)["PEDESTAL"] == -80
    master = sbigio.combine([one] * 3, "sum")
    assert sbigio.sbfitsext.normalize(master.meta)["PEDESTAL"] == -240


def test_masters_of_masters(darks):
    parts = [sbigio.combine(darks[:2]), sbigio.combine(darks[2:])]
    meta = sbigio.combine(parts).meta
    assert meta["DATE-OBS"] == "2004-03-08T21:30:00.000"
    assert meta["DATE-END"] == "2004-03-08T21:35:30.000"
    assert (meta["NCOMBINE"], meta["SNAPSHOT"]) == (2, 3)


def test_every_part_survives_fits(tmp_path):
    dates = ["2020-01-02T00:00:00", "2020-01-01T00:00:00"]
    ccds = [image(sky(0.1 * i, date), DATE_OBS=date) for i, date in enumerate(dates)]
    for index, ccd in enumerate(ccds):
        ccd.data = ccd.data + index
        ccd.mask, ccd.flags = PIXELS > 1010, np.full(PIXELS.shape, index + 1)
    path = tmp_path / "master.fits"
    master = sbigio.combine(ccds, uncertainty=True, output_file=path)
    assert_valid_fits(path)
    assert fits.getval(path, "DATE-OBS").startswith(dates[1])
    assert ccds[0].wcs.wcs.dateobs == dates[0]
    back = sbigio.combine(path)
    np.testing.assert_array_equal(back.data, master.data)
    np.testing.assert_array_equal(back.mask, PIXELS > 1010)
    np.testing.assert_array_equal(back.flags, np.where(PIXELS > 1010, 0, 3))
    np.testing.assert_array_equal(
        fits.getdata(path, "UNCERT"), master.uncertainty.array
    )
    np.testing.assert_allclose(back.wcs.wcs_pix2world(1, 1, 0), [10, 20])


def test_a_cube_keeps_the_wcs_of_its_frames():
    wcs = sky().sub([1, 2, 0])
    master = sbigio.combine(CCDData(noise((5, 4, 6)), unit="adu", wcs=wcs))
    back = read(written(master, "fits"), "fits")
    np.testing.assert_allclose(back.wcs.celestial.wcs_pix2world(1, 1, 0), [10, 20])


def test_images_that_are_not_aligned_give_no_wcs():
    with pytest.warns(FormatWarning, match=r"images\[2\] is not aligned"):
        master = sbigio.combine([image(sky()), image(), image(sky(3), CRPIX1=5)])
    assert master.wcs is None


@pytest.mark.parametrize(
    ("path", "options"),
    [(sbigio.data.AVHRR_SST, {}), (sbigio.data.WFC3_UVIS_FLT, {"chip": 1})],
)
def test_maps_and_imsets(path, options, tmp_path):
    one = CCDData.read(path, format=sbigio.identify(path), **options)
    master = sbigio.combine([path, path], "median", **options)
    sbigio.write(master, tmp_path / "m.fits")
    assert_valid_fits(tmp_path / "m.fits")
    np.testing.assert_array_equal(master.mask, one.mask)
    np.testing.assert_array_equal(master.data[~one.mask], one.data[~one.mask])
    back = sbigio.combine(tmp_path / "m.fits")
    for ccd in (master, back):
        assert ccd.unit == one.unit
        np.testing.assert_allclose(
            ccd.wcs.all_pix2world(3, 5, 0), one.wcs.all_pix2world(3, 5, 0), 1e-10
        )


@pytest.mark.parametrize(
    ("count", "method", "expected"),
    [(1, "average", "none"), (2, "average", "average"), (2, "median", None)],
)
def test_a_map_says_how_its_passes_were_combined(count, method, expected):
    master = sbigio.combine([sbigio.data.AVHRR_SST] * count, method)
    assert master.meta.get("CWCOMPOS") == expected


def test_an_open_video_is_not_replaced_by_its_master(save):
    content = ser_file(noise((3, 4, 6)), stamps(3))
    path = save(content, "dark.ser")
    with sbigio.ser.open(path) as video, pytest.raises(ValueError, match="one of the"):
        sbigio.combine(video, output_file=path, overwrite_output=True, dtype="u2")
    assert path.read_bytes() == content


def test_the_command(darks, tmp_path, capsys):
    target = tmp_path / "master.fits"
    command = ["combine", str(darks[0].parent), "-o", str(target)]
    assert main([*command, "--method", "median", "--uncertainty"]) == 0
    assert capsys.readouterr().out == f"{target}: the median of 3 frames\n"
    np.testing.assert_array_equal(fits.getdata(target), PIXELS + 1)
    assert fits.getval(target, "BITPIX") == -32
    assert main(command) == 1
    assert "--overwrite" in capsys.readouterr().err
    flat = ["--overwrite", "--scale", "median", "--sigma-clip", "5", "--apply-pedestal"]
    assert main([*command, *flat, "--mem-limit", "1e7"]) == 0
    levels = PIXELS - 99.0
    np.testing.assert_allclose(fits.getdata(target), levels / np.median(levels), 1e-5)
    with pytest.raises(SystemExit):
        main([*command, "--mem-limit", "500"])


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_the_dates_do_not_depend_on_the_order_of_the_images(order):
    # The exposure that ends last is neither the first to start nor the last.
    images = [
        image(DATE_OBS=f"2020-01-01T00:{start}", DATE_END=f"2020-01-01T00:{end}")
        for start, end in [("00:00", "00:30"), ("01:00", "09:00"), ("02:00", "02:30")]
    ]
    meta = sbigio.combine([images[index] for index in order]).meta
    assert meta["DATE-OBS"] == "2020-01-01T00:00:00.000"
    assert meta["DATE-END"] == "2020-01-01T00:09:00.000"
