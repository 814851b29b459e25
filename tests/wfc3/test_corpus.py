import io

import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.wcs import WCS
from stsci.tools import stpyfits

import sbigio

from ..helpers import sha256, written

UNITS = {
    "2chipC.fits.gz": "electron",
    "HST_NICMOS.fits": "adu / s",
    "ibxy07p9q_ima.fits": "electron / s",
    "j8bt05njq_raw.fits": "adu",
    "j94f05bgq_flt.fits": "electron",
    "o4sp040b0_raw.fits": "adu",
    "ocmv0lw6q_raw.fits": "adu",
    "sample_ipppssoot_flc.fits": "electron",
    "sample_ipppssoot_flt.fits": "electron / s",
    "sample_mvm_drc.fits": "electron / s",
    "test_drizzlepac_flt.fits": "electron / s",
}
NAMES = sorted([*UNITS, "cdva2.fits", "test_hstio_resize_hdu.fits"])
SMALL = [name for name in UNITS if name != "2chipC.fits.gz"]
POINTS = np.array([[0.0, 0], [3, 7], [900, 400]])


def test_every_file_is_tested(corpus):
    assert sorted(corpus.expected("hst")) == NAMES


@pytest.mark.parametrize("name", NAMES)
def test_every_array(corpus, name):
    path = corpus / f"hst/{name}"
    assert sbigio.identify(path) == ("wfc3" if name in UNITS else "fits")
    with sbigio.open(path) as hdulist:
        for hdu, expected in zip(
            hdulist, corpus.expected("hst")[name]["hdus"], strict=True
        ):
            if expected["kind"] == "empty":
                assert hdu.data is None
            elif expected["kind"] != "other":
                assert hdu.data.dtype.name == expected["dtype"]
                assert list(hdu.data.shape) == expected["shape"]
                assert sha256(hdu.data) == expected["sha256"]


@pytest.mark.parametrize(("name", "unit"), UNITS.items())
def test_every_imset(corpus, name, unit):
    path, hdus = corpus / f"hst/{name}", corpus.expected("hst")[name]["hdus"]
    hashes = {(hdu["name"], hdu["ver"]): hdu.get("sha256") for hdu in hdus}
    for version, ccd in enumerate(sbigio.wfc3.imsets(path, dtype="stored"), 1):
        assert (ccd.unit, ccd.meta["TELESCOP"]) == (unit, "HST")
        assert ccd.wcs is not None
        arrays = {
            "SCI": ccd.data,
            "ERR": getattr(ccd.uncertainty, "array", None),
            "DQ": ccd.flags,
        }
        for role, array in arrays.items():
            assert hashes.get((role, version)) == (
                None if array is None else sha256(array)
            )
    assert [found for found in sbigio.check(path) if found.severity == "error"] == []


@pytest.mark.parametrize("name", SMALL)
def test_other_hdus_pass_through_and_stpyfits_agrees(corpus, tmp_path, name):
    path, copy = corpus / f"hst/{name}", tmp_path / name
    sbigio.convert(path, copy, format="wfc3")
    with sbigio.open(path) as ours, stpyfits.open(str(copy)) as theirs:
        for mine, other in zip(ours, theirs, strict=True):
            if mine.is_image:
                np.testing.assert_array_equal(other.data, mine.data)
    original, made = path.read_bytes(), copy.read_bytes()
    with fits.open(path) as hdulist:
        for hdu in hdulist:
            if hdu.name not in ("SCI", "ERR", "DQ", "SAMP", "TIME", "WHT", "CTX"):
                info = hdu.fileinfo()
                assert (
                    original[info["hdrLoc"] : info["datLoc"] + info["datSpan"]] in made
                ), hdu.name


@pytest.mark.parametrize("name", SMALL)
def test_ccddata_is_written_back_with_its_wcs(corpus, name):
    before = list(sbigio.wfc3.imsets(corpus / f"hst/{name}"))
    after = sbigio.wfc3.imsets(io.BytesIO(written(before, "wfc3")))
    for old, new in zip(before, after, strict=True):
        np.testing.assert_array_equal(new.data, old.data)
        assert new.meta["BUNIT"] == old.meta["BUNIT"]
        assert set(old.meta) - set(new.meta) <= {"BSCALE", "BZERO", "GROUPS"}
        np.testing.assert_allclose(
            new.wcs.all_pix2world(POINTS, 0),
            old.wcs.all_pix2world(POINTS, 0),
            rtol=1e-12,
        )


@pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")
def test_distortion_tables(corpus, tmp_path):
    with fits.open(corpus / "hst/sample_ipppssoot_flc.fits") as hdulist:
        for number, hdu in enumerate(hdulist):
            if hdu.name in ("D2IMARR", "WCSDVARR"):
                hdu.data = hdu.data + np.float32(number / 10)  # so that a mix-up shows
        hdulist.writeto(tmp_path / "flc.fits")
        expected = [
            WCS(hdulist["SCI", n].header, hdulist).all_pix2world(POINTS, 0)
            for n in (2, 1)
        ]
    chips = [CCDData.read(tmp_path / "flc.fits", format="wfc3", chip=n) for n in (1, 2)]
    for data, wanted in [(chips, expected), (chips[:1], expected[:1])]:
        sbigio.write(data, tmp_path / "out.fits", format="wfc3", overwrite=True)
        with fits.open(tmp_path / "out.fits") as out:
            found = [
                WCS(h.header, out).all_pix2world(POINTS, 0)
                for h in out
                if h.name == "SCI"
            ]
        np.testing.assert_allclose(found, wanted, rtol=1e-13)
    np.testing.assert_array_equal(chips[0].wcs.all_pix2world(POINTS, 0), expected[0])


def test_a_cut_out_keeps_its_place_on_the_sky(corpus):
    ccd = CCDData.read(corpus / "hst/ibxy07p9q_ima.fits", format="wfc3")
    part = ccd[10:, 20:]
    back = sbigio.wfc3.imsets(io.BytesIO(written(part, "wfc3")))[0]
    assert "PC1_1" not in back.meta
    expected = ccd.wcs.all_pix2world(POINTS + np.array([20, 10]), 0)
    np.testing.assert_allclose(back.wcs.all_pix2world(POINTS, 0), expected, rtol=1e-12)


def test_a_real_ramp(corpus):
    cube, times = sbigio.wfc3.imsets(corpus / "hst/ibxy07p9q_ima.fits").ramp()
    assert cube.shape == (4, 266, 266)
    assert times.value[[0, -1]].tolist() == [0, 0.833445]
    assert np.count_nonzero(cube.data[0]) == 40
