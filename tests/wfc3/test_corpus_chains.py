"""Real files after a crop or with a new WCS, written, and read by astropy alone."""

import pickle
import re
import shutil
import subprocess
import warnings

import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.wcs import WCS

import sbigio

from .test_corpus import SMALL, UNITS

pytestmark = pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")

WRITERS = {
    "ccd.write": lambda ccd, path: ccd.write(path, overwrite=True),
    "sbigio.write": lambda ccd, path: sbigio.write(ccd, path, overwrite=True),
    "wfc3": lambda ccd, path: ccd.write(path, format="wfc3", overwrite=True),
}


def complaints(path):
    """Return the kinds of error that fitsverify finds, if it is installed."""
    if not shutil.which("fitsverify"):
        return set()
    report = subprocess.run(["fitsverify", path], capture_output=True, text=True)
    errors = re.findall(r"\*\*\* Error: +(.*)", report.stdout + report.stderr)
    return {re.sub(r"#?\d+", "", error)[:40] for error in errors}


def science(hdulist):
    return next(hdu for hdu in hdulist if hdu.data is not None).header


def miss(parent, part, x, y):
    """Return how far a part's WCS is from its parent's pixels x and y, in pixels."""
    truth = np.array(parent.all_pix2world(x, y, 0))
    found = np.array(part.all_pix2world(*np.indices(x.shape)[::-1], 0))
    scale = np.abs(parent.pixel_scale_matrix).max(axis=1)
    return (np.abs(found - truth).max(axis=(1, 2)) / scale).max()


@pytest.mark.parametrize("name", UNITS)
def test_a_slice_keeps_every_coordinate(corpus, tmp_path, name):
    path = corpus / f"hst/{name}"
    before = complaints(path)
    with sbigio.wfc3.imsets(path) as imsets:
        ccd = imsets[-1]
    if ccd.shape == (1, 1):
        items = [np.s_[::-1, ::-1]]
    else:
        items = [np.s_[2:9, 3:9], np.s_[8::-2, 1:10:3]]
    keys = [keyword[-1] for keyword in ccd.meta["CTYPE1?"]]
    for number, item in enumerate(items):
        y, x = np.indices(np.minimum(ccd.shape, 10))[:, *item]
        for writer, write in WRITERS.items():
            # A new name, since Windows cannot replace a file that is still mapped.
            out = tmp_path / f"{writer}-{number}.fits"
            write(pickle.loads(pickle.dumps(ccd[item])), out)
            assert complaints(out) <= before, writer
            with fits.open(out) as hdulist:
                header = science(hdulist)
                assert miss(ccd.wcs, WCS(header, hdulist), x, y) < 1e-3, writer
            assert not (header["CD?_?"] and header["PC?_?"])
            if "LTV1" in header:
                first = header["LTV1"] + header["LTM1_1"] * (
                    x[0, 0] + 1 - ccd.meta["LTV1"]
                )
                assert first == pytest.approx(1)
            for key in keys:
                old, new = (without_tables(h, key) for h in (ccd.meta, header))
                assert miss(old, new, x, y) < 1e-6, key
            if writer != "wfc3":
                plain = CCDData.read(out, unit=ccd.unit)
                assert miss(ccd.wcs, plain.wcs, x, y) < 0.2


def without_tables(header, key):
    cards = [c for c in header.cards if not c.keyword.startswith(("CPDIS", "DP"))]
    return WCS(fits.Header(cards), key=key)


@pytest.mark.parametrize("name", SMALL)
def test_a_new_wcs_beats_the_old_cards(corpus, tmp_path, name):
    path, out = corpus / f"hst/{name}", tmp_path / "out.fits"
    before = complaints(path)
    with sbigio.wfc3.imsets(path) as imsets:
        ccd = imsets[0][:9, :9]
    new = WCS(naxis=2)
    new.wcs.ctype, new.wcs.crval = ("RA---TAN", "DEC--TAN"), (10, 20)
    new.wcs.cdelt = -1e-5, 1e-5
    ccd.wcs = None
    ccd.wcs = new
    for writer, write in WRITERS.items():
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*the image has a new WCS")
            write(ccd, out)
        assert complaints(out) <= before, writer
        with fits.open(out) as hdulist:
            header = science(hdulist)
            back = WCS(header, hdulist)
        assert (
            back.pixel_to_world(8, 3).separation(new.pixel_to_world(8, 3)).arcsec < 1e-6
        )
        assert not (header["CD?_?"] and header["PC?_?"])
        assert not {"CTYPE1A", "CTYPE1O", "A_ORDER", "LTV1"} & set(header)


@pytest.mark.parametrize("name", SMALL)
def test_both_headers_and_the_sampling_come_back(corpus, tmp_path, name):
    path, out = corpus / f"hst/{name}", tmp_path / "out.fits"
    with sbigio.wfc3.imsets(path, dtype="stored") as imsets:
        sbigio.write(list(imsets), out, format="wfc3")
    assert complaints(out) <= complaints(path)
    layout = {"BITPIX", "NEXTEND", "EXTEND", "GROUPS", "BSCALE", "BZERO", ""}
    with sbigio.open(path) as before, sbigio.open(out) as after:
        for old in before:
            if old.name in ("SAMP", "TIME"):
                np.testing.assert_array_equal(after[old.name, old.ver].data, old.data)
            elif old.name in ("PRIMARY", "SCI"):
                new = after[old.name, old.ver].header
                for keyword in {*old.header, *new} - layout:
                    if not keyword.endswith(".EXTVER"):
                        assert new.get(keyword) == old.header.get(keyword), keyword


@pytest.mark.parametrize("key", "ABO")
def test_an_alternate_wcs(corpus, tmp_path, key):
    path, out = corpus / "hst/sample_ipppssoot_flc.fits", tmp_path / "out.fits"
    y, x = np.indices((10, 10))
    with fits.open(path) as hdulist:
        primary = WCS(hdulist["SCI", 2].header, hdulist)
        wanted = WCS(hdulist["SCI", 2].header, hdulist, key=key)
    if key == "O":  # its CTYPE has no -SIP
        wanted.sip = None
    ccd = CCDData.read(path, format="wfc3", chip=1, wcs_key=key)
    assert miss(wanted, ccd.wcs, x, y) < 1e-9 < 0.01 < miss(primary, ccd.wcs, x, y)
    with warnings.catch_warnings():
        if key == "O":
            warnings.filterwarnings("ignore", ".*they need the SIP")
        with sbigio.open(path, chip=1, wcs_key=key) as hdulist:
            assert miss(wanted, WCS(hdulist["SCI"].header, hdulist), x, y) < 1e-6
        for writer, write in WRITERS.items():
            write(pickle.loads(pickle.dumps(ccd[1:, ::-1])), out)
            assert complaints(out) <= complaints(path), writer
            with fits.open(out) as hdulist:
                part = x[1:, ::-1], y[1:, ::-1]
                assert miss(wanted, WCS(science(hdulist), hdulist), *part) < 1e-3
                if key != "O":
                    kept = WCS(science(hdulist), hdulist, key="C")
                    assert miss(primary, kept, *part) < 1e-3


@pytest.mark.filterwarnings("ignore:Column .* contains NULL")
@pytest.mark.parametrize("format", ["wfc3", "fits"])
def test_hdrtab_can_be_read_and_then_written(corpus, tmp_path, format):
    path, out = corpus / "hst/sample_mvm_drc.fits", tmp_path / "out.fits"
    with sbigio.open(path) as hdulist:
        table = hdulist["HDRTAB"].data
        assert len(table["INHERIT"]) == 10
        table["EXPTIME"][0] = 7
        sbigio.write(hdulist, out, format=format)
    old, new = (np.asarray(fits.getdata(each, "HDRTAB")) for each in (path, out))
    assert new["EXPTIME"][0] == 7
    for column in ("INHERIT", "SUBARRAY", "CRVAL1"):
        assert new[column].tobytes() == old[column].tobytes()
