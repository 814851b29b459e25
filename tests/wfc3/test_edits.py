"""What is written after an edit describes the pixels that are written."""

import io
import pickle

import ccdproc
import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.nddata import CCDData, Cutout2D
from astropy.wcs import WCS, DistortionLookupTable

import sbigio
from sbigio import FormatError, FormatWarning

from ..builders import ir_raw, noise
from ..helpers import read, written

pytestmark = pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")

PIXELS = np.arange(120, dtype="f4").reshape(10, 12)
SKY = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 10.0, "CRVAL2": 20.0}
SKY |= {"CRPIX1": 5.0, "CRPIX2": 6.0, "LTV1": 0.0, "LTV2": 0.0}
SKY |= {"CD1_1": 2e-5, "CD1_2": 3e-5, "CD2_1": 3e-5, "CD2_2": -2e-5}
SIP = {"A_ORDER": 2, "B_ORDER": 2, "A_1_1": 1e-2, "B_0_2": 1e-2}
WITH_SIP = SKY | SIP | {"CTYPE1": "RA---TAN-SIP", "CTYPE2": "DEC--TAN-SIP"}
READS = noise((4, 4, 6))


def hst_file(primary=(), science=(SKY,), extra=(), **arrays):
    """A file with an imset for each SCI header, and the same arrays in each."""
    cards = {"TELESCOP": "HST", "INSTRUME": "WFC3"} | dict(primary)
    hdus = [fits.PrimaryHDU(header=fits.Header(cards))]
    if "WHT" not in arrays:
        arrays = {"ERR": PIXELS / 9, "DQ": np.zeros(PIXELS.shape, "i2")} | arrays
    for version, cards in enumerate(science, 1):
        header = fits.Header({"BUNIT": "ELECTRONS"} | dict(cards))
        hdus.append(fits.ImageHDU(PIXELS, header, name="SCI", ver=version))
        hdus += [fits.ImageHDU(a, name=name, ver=version) for name, a in arrays.items()]
    fits.HDUList([*hdus, *extra]).writeto(stream := io.BytesIO())
    return stream.getvalue()


def hdus(content):
    return sbigio.open(io.BytesIO(content))


def imsets(content, **options):
    return sbigio.wfc3.imsets(io.BytesIO(content), **options)


def arcsec(first, second, shift=(0, 0)):
    there = first.pixel_to_world(1 + shift[0], 2 + shift[1])
    return there.separation(second.pixel_to_world(1, 2)).arcsec


def findings(content):
    return [found.keyword for found in sbigio.wfc3.check(io.BytesIO(content))]


TWO_CHIPS = hst_file(
    {"IDCTAB": "iref$idc.fits", "PHTRATIO": 1.01},
    [{"CCDCHIP": n, "IDCTAB": "N/A", "PHTRATIO": r} for n, r in [(2, 1.01), (1, 0.0)]],
)


@pytest.mark.parametrize("through_fits", [False, True])
def test_each_header_keeps_its_own_values(through_fits):
    chips = [chip[1:] for chip in imsets(TWO_CHIPS)]
    if through_fits:
        chips = [read(written(chip, "fits"), "fits") for chip in chips]
    with hdus(written(chips, "wfc3")) as out:
        headers = out[0].header, out["SCI", 1].header, out["SCI", 2].header
        assert [h["IDCTAB"] for h in headers] == ["iref$idc.fits", "N/A", "N/A"]
        assert [h["PHTRATIO"] for h in headers] == [1.01, 1.01, 0]
        assert not any(h["SBIO*"] for h in headers)


def test_an_edit_goes_to_both_headers():
    chip = imsets(TWO_CHIPS)[0]
    chip.meta["IDCTAB"] = "mine.fits"
    with hdus(written(chip, "wfc3")) as out:
        assert out[0].header["IDCTAB"] == out[1].header["IDCTAB"] == "mine.fits"


@pytest.mark.parametrize("card", [None, "%7B", '{"IDCTAB":[1]}', "[3]"])
def test_a_header_of_the_first_release_or_a_damaged_card(card):
    chip = imsets(TWO_CHIPS)[0]
    chip.meta["SBIOPVAL"] = card
    if card is None:
        del chip.meta["SBIOPVAL"]
    with hdus(written(chip, "wfc3")) as out:
        assert (out[0].header["IDCTAB"], out[0].header["TELESCOP"]) == ("N/A", "HST")
        assert "TELESCOP" not in out[1].header


def test_wavelengths_stay_in_angstroms():
    cards = {"CTYPE1": "WAVE", "CTYPE2": "ANGLE", "CUNIT1": "angstrom", "CUNIT2": "deg"}
    cards |= {"CRPIX1": 1.0, "CRVAL1": 4300.0, "CD1_1": 2.5, "CD2_2": 1e-5}
    ccd = read(hst_file({"INSTRUME": "STIS"}, [cards]), "wfc3")
    for image in (ccd[:, ::2], read(written(ccd[:, ::2], "fits"), "fits")):
        header = fits.getheader(io.BytesIO(written(image, "wfc3")), 1)
        assert header["CUNIT1"] == "angstrom"
        assert [header["CRVAL1"], header["CD1_1"]] == pytest.approx([4300, 5])


FLT = hst_file(
    {"DETECTOR": "IR", "NSAMP": 14},
    [SKY | {"SAMPNUM": 13, "SAMPTIME": 700.0}],
    SAMP=(PIXELS % 14).astype("i2"),
    TIME=PIXELS * 5,
)


def test_an_flt_keeps_samp_time_and_nsamp():
    ccd = read(FLT, "wfc3").multiply(2, handle_meta="first_found")[::-1, 3:]
    ccd = pickle.loads(pickle.dumps(ccdproc.trim_image(ccd[2:])))
    with hdus(written(ccd, "wfc3")) as out:
        np.testing.assert_array_equal(out["TIME"].data, out["SCI"].data * 2.5)
        np.testing.assert_array_equal(out["SAMP"].data, out["SCI"].data / 2 % 14)
        assert out[0].header["NSAMP"] == 14


def test_samp_and_time_of_an_flt_are_not_invented():
    ccd = read(FLT, "wfc3")
    with pytest.warns(FormatWarning, match="SAMP and TIME are not known"):
        content = written(CCDData(ccd.data, unit=ccd.unit, meta=ccd.meta), "wfc3")
    assert [hdu.name for hdu in hdus(content)] == ["PRIMARY", "SCI", "ERR", "DQ"]


def assert_has_reads(content, numbers):
    assert findings(content) == []
    with hdus(content) as out:
        assert (out[0].header["NSAMP"], len(out)) == (
            len(numbers),
            1 + 5 * len(numbers),
        )
        for version, number in enumerate(numbers, 1):
            science = out["SCI", version]
            np.testing.assert_array_equal(science.data, READS[number])
            assert science.header["SAMPNUM"] == number
            assert science.header["SAMPTIME"] == pytest.approx(2.93 * number)
            np.testing.assert_array_equal(out["SAMP", version].data, number + 1)
            np.testing.assert_allclose(out["TIME", version].data, 2.93 * number, 1e-6)


@pytest.mark.parametrize("numbers", [[0, 1, 2, 3], [1, 0], [0, 3, 2], [3], [1]])
def test_reads_are_written_last_first_and_counted(numbers):
    reads = [read(ir_raw(READS), "wfc3", sampnum=number) for number in numbers]
    cube = imsets(ir_raw(READS)).ramp().cube[numbers]
    through_fits = read(written(cube, "fits"), "fits")
    for data in (reads, cube, through_fits) if len(numbers) > 1 else (reads, cube):
        assert_has_reads(written(data, "wfc3"), sorted(numbers, reverse=True))


def test_hdus_without_their_last_read_are_numbered_anew():
    with hdus(ir_raw(READS)) as hdulist:
        del hdulist[1:6]
        found = [each.keyword for each in sbigio.wfc3.check(hdulist)]
        assert found == ["SAMPNUM", "NSAMP", "NEXTEND"]
        assert_has_reads(written(hdulist, "wfc3"), [2, 1, 0])
        assert (hdulist[0].header["NSAMP"], hdulist[1].ver) == (4, 2)


@pytest.mark.parametrize(
    ("primary", "numbers", "found"),
    [
        ({"NSAMP": 3}, [0, 1, 2], ["SAMPNUM"]),
        ({"NSAMP": 3}, [2, 1], ["NSAMP"]),
        ({"NSAMP": 3, "FILENAME": "x_ima.fits"}, [2], ["NSAMP"]),
        ({"NSAMP": 3, "FILENAME": "x_flt.fits"}, [2], []),
    ],
)
def test_check_notices_what_misleads_calwf3(primary, numbers, found):
    assert findings(hst_file(primary, [{"SAMPNUM": n} for n in numbers])) == found


@pytest.mark.parametrize(
    ("item", "number"),
    [(1, 1), (-1, 3), (np.s_[:3], 2), (np.s_[::-1], 3), (np.s_[2, 1:], 2), ([1, 0], 1)],
)
def test_a_slice_of_a_ramp_has_the_header_of_its_last_read(item, number):
    cube, times = imsets(ir_raw(READS)).ramp()
    meta = cube[item].meta
    assert (meta["SAMPNUM"], meta["SAMPTIME"]) == (number, times[number].value)
    assert cube.meta["SAMPNUM"] == 3
    assert cube[::-1][1:][0].meta["SAMPNUM"] == 2


def test_a_ramp_with_other_reads_has_no_times():
    cube = imsets(ir_raw(READS)).ramp().cube
    mean = CCDData(cube.data.mean(axis=0), unit="adu", meta=cube.meta)
    with pytest.warns(FormatWarning, match="SAMPTIME"):
        content = written(mean, "wfc3")
    assert "SAMPTIME" not in read(content, "wfc3").meta


def test_a_ramp_has_its_wcs():
    reads = [WITH_SIP | {"SAMPNUM": n, "SAMPTIME": 2.0 * n} for n in (1, 0)]
    cube = imsets(hst_file(science=reads)).ramp().cube
    assert arcsec(WCS(WITH_SIP), cube.wcs) < 1e-9
    assert arcsec(cube.wcs, cube[0, 3:, 2:].wcs, (2, 3)) < 1e-9
    for format, hdu in [("wfc3", 1), ("fits", 0)]:
        header = fits.getheader(io.BytesIO(written(cube[:, 3:, 2:], format)), hdu)
        assert arcsec(cube.wcs, WCS(header, naxis=2), (2, 3)) < 1e-9


# Without bottleneck, ccdproc warns of a pixel that is masked in every image.
@pytest.mark.filterwarnings("ignore:Mean of empty slice", "ignore:Degrees of freedom")
def test_flags_that_a_combination_has_overruled_are_left_out():
    flags = np.zeros(PIXELS.shape, "i2")
    flags[0, :2] = 16, 64
    images = [read(hst_file(DQ=flags), "wfc3", bad_bits=~64) for _ in range(3)]
    images[0].flags[3, 3], images[0].mask[3, 3] = 4096, True
    with pytest.warns(FormatWarning, match="flagged as bad but not masked"):
        content = written(ccdproc.combine(images), "wfc3")
    np.testing.assert_array_equal(read(content, "wfc3").flags, flags)


DRIZZLED = hst_file(science=[SKY | SIP], WHT=PIXELS % 50, CTX=PIXELS.astype("i4"))


def test_a_drizzled_image():
    ccd = read(DRIZZLED, "wfc3")
    assert ccd.data[ccd.mask].tolist() == [0, 50, 100]
    assert ccd.wcs.sip is None
    assert "A_1_1" in ccd.meta
    for format in ("wfc3", "fits"):
        back = read(written(ccd, format), format)
        assert arcsec(WCS(SKY), back.wcs) < 1e-9
        np.testing.assert_array_equal(back.mask, ccd.mask)


@pytest.mark.parametrize("call", [CCDData.read, sbigio.open, sbigio.check])
def test_bad_bits_without_flags_is_a_warning(call):
    with pytest.warns(FormatWarning, match="bad_bits= has no effect"):
        call(io.BytesIO(DRIZZLED), format="wfc3", bad_bits=4)


@pytest.mark.parametrize("bunit", ["DN/S", "dn/s", "DN/SEC"])
def test_dn_per_second(bunit):
    ccd = read(hst_file(science=[{"BUNIT": bunit}]), "wfc3")
    assert ccd.unit == u.adu / u.s
    assert read(written(ccd, "wfc3"), "wfc3").meta["BUNIT"] == bunit


def test_equinox_is_inherited():
    ccd = read(hst_file({"EQUINOX": 1950.0}), "wfc3")
    assert (ccd.wcs.wcs.radesys, ccd.wcs.wcs.equinox) == ("FK4", 1950)
    with hdus(written(ccd[1:], "wfc3")) as out:
        assert (out[0].header["EQUINOX"], "EQUINOX" in out[1].header) == (1950, False)
    ccd.wcs = WCS(SKY)
    for format in ("wfc3", "fits"):
        assert read(written(ccd, format), format).wcs.wcs.radesys == "ICRS"


def test_a_wcs_that_overlooks_the_equinox_is_no_new_grid():
    ccd = read(hst_file({"EQUINOX": 2000.0}, [SKY | {"LTV1": -7.0}]), "wfc3")
    plain = CCDData(ccd.data, unit=ccd.unit, meta=ccd.meta, wcs=WCS(SKY))
    assert read(written(plain, "wfc3"), "wfc3").meta["LTV1"] == -7


@pytest.mark.filterwarnings("ignore::sbigio.FormatWarning")
@pytest.mark.parametrize("format", ["wfc3", "fits"])
def test_a_wcs_that_is_taken_away_does_not_come_back(format):
    ccd = read(hst_file(), "wfc3")
    ccd.wcs = None
    assert read(written(ccd, format), format).wcs is None
    assert read(written(ccd[1:], format), format).wcs is None


def test_wcs_key():
    other = {f"{k}A": v for k, v in (SKY | {"CRVAL1": 11.0}).items() if "LTV" not in k}
    content = hst_file(science=[SKY | other | {"WCSNAMEA": "Gaia"}])
    assert imsets(content, wcs_key="a")[0].wcs.wcs.crval[0] == 11
    for data in (
        read(content, "wfc3", wcs_key="A"),
        sbigio.open(io.BytesIO(content), wcs_key="A"),
    ):
        header = fits.getheader(io.BytesIO(written(data, "wfc3")), 1)
        assert [header[f"CRVAL1{key}"] for key in ("", "A", "B")] == [11, 11, 10]
    for call in (CCDData.read, sbigio.open, sbigio.check):
        with pytest.raises(FormatError, match=r"no alternate WCS 'B'.* has A \(Gaia\)"):
            call(io.BytesIO(content), format="wfc3", wcs_key="B")


def with_tables():
    wcs = WCS(WITH_SIP)
    shifts = np.float32([[0, 0.1], [0.2, 0.4]])
    wcs.cpdis1 = wcs.cpdis2 = DistortionLookupTable(shifts, (1, 1), (1, 1), (12, 12))
    first, *tables = wcs.to_fits(relax=True)
    header = fits.Header(WITH_SIP)
    header.extend(c for c in first.header.cards if c.keyword.startswith(("DP", "CP")))
    cards = [(card.rawkeyword, card.rawvalue) for card in header.cards]
    with fits.open(io.BytesIO(hst_file(science=[{}], extra=tables))) as hdulist:
        hdulist[1].header.extend(cards)
        hdulist.writeto(stream := io.BytesIO())
    return wcs, stream.getvalue()


def test_plain_fits_has_the_tables_and_astropy_still_finds_a_wcs(tmp_path):
    wcs, content = with_tables()
    read(content, "wfc3")[2:, 4:].write(tmp_path / "part.fits")
    with fits.open(tmp_path / "part.fits") as out:
        assert arcsec(wcs, WCS(out[0].header, out), (4, 2)) < 1e-3
    assert 0.01 < arcsec(wcs, CCDData.read(tmp_path / "part.fits").wcs, (4, 2)) < 0.1


def test_a_cutout_of_astropy():
    ccd = read(with_tables()[1], "wfc3")
    cut = Cutout2D(ccd.data, (6, 5), 5, wcs=ccd.wcs)
    part = CCDData(cut.data, unit=ccd.unit, wcs=cut.wcs, meta=ccd.meta)
    with pytest.warns(FormatWarning, match="LTV1"):
        back = read(written(part, "wfc3"), "wfc3")
    assert arcsec(cut.wcs, back.wcs) < 1e-6
    assert "LTV1" not in back.meta


@pytest.mark.filterwarnings("ignore:.*LTV2 could not follow")
@pytest.mark.parametrize("shape", [(10, 12), (8, 8)])
@pytest.mark.parametrize("format", ["wfc3", "fits"])
def test_the_result_of_wcs_project(shape, format):
    north_up = WCS({k: v for k, v in SKY.items() if not k.startswith("CD")})
    north_up.wcs.cdelt = -3e-5, 3e-5
    projected = ccdproc.wcs_project(read(with_tables()[1], "wfc3"), north_up, shape)
    back = read(written(projected, format), format)
    assert arcsec(north_up, back.wcs) < 1e-9
    assert "LTV1" not in back.meta


@pytest.mark.parametrize(
    ("change", "options"),
    [({"CRVAL2": 20.0001}, {}), ({"CD1_2": 0.0}, {"add_keyword": False})],
)
def test_alternates_do_not_outlast_wcs_project(change, options):
    other = {f"{k}A": value for k, value in SKY.items() if "LTV" not in k}
    ccd = read(hst_file(science=[SKY | other]), "wfc3")
    projected = ccdproc.wcs_project(ccd, WCS(SKY | change), **options)
    with pytest.warns(FormatWarning, match=r"alternate WCSs \(A\)"):
        assert "CRVAL1A" not in read(written(projected, "fits"), "fits").meta
    as_astropy_reads_it = CCDData.read(io.BytesIO(written(ccd, "fits")), format="fits")
    assert "CRVAL1A" in read(written(as_astropy_reads_it, "wfc3"), "wfc3").meta
