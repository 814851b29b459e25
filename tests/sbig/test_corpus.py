import ccdproc
import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData

import sbigio

from ..helpers import assert_valid_fits, sha256, written

NAMES = [
    "SIMIMAGE.SBIG",
    "SIMIMAGE.csbigimg-compressed.SBIG",
    "ccdops351_pixcel255.csbigimg-compressed.SBIG",
    "ccdops547_st7.csbigimg-compressed.SBIG",
    "ramp.pgmtosbig.SBIG",
]


def test_every_file_is_tested(corpus):
    assert sorted(corpus.expected("sbig")) == NAMES


@pytest.mark.usefixtures("each_codec")
@pytest.mark.parametrize("name", NAMES)
def test_pixels_and_rows(corpus, name):
    path, expected = corpus / f"sbig/{name}", corpus.expected("sbig")[name]
    ccd = CCDData.read(path, dtype="stored")
    assert sha256(ccd.data) == expected["pixels_sha256"]
    compress = "Compressed" in expected["first_line"]
    ours = written(CCDData(ccd.data, unit="adu"), "sbig", compress=compress)
    assert ours[2048:] == path.read_bytes()[2048:]


@pytest.mark.parametrize("name", NAMES)
def test_fields(corpus, name):
    header = sbigio.sbig.read_header(corpus / f"sbig/{name}")
    for key, text in corpus.expected("sbig")[name]["header"].items():
        value = getattr(header, key.lower())
        if key in ("Date", "Time"):
            assert value.strftime("%m/%d/%y" if key == "Date" else "%H:%M:%S") == text
        else:
            assert (value or "-" if isinstance(value, str) else value) == type(value)(
                text
            )


@pytest.mark.parametrize("name", NAMES)
def test_round_trips(corpus, tmp_path, name):
    path = corpus / f"sbig/{name}"
    sbigio.convert(path, tmp_path / "a.fits")
    assert_valid_fits(tmp_path / "a.fits")
    sbigio.convert(tmp_path / "a.fits", tmp_path / "a.sbig")
    assert (tmp_path / "a.sbig").read_bytes() == path.read_bytes()
    CCDData.read(path).write(tmp_path / "b.fits")
    assert_valid_fits(tmp_path / "b.fits")
    with fits.open(tmp_path / "b.fits") as hdulist:
        assert written(hdulist, "sbig") == path.read_bytes()


def test_keywords_match_the_vendors_export(corpus):
    ours = sbigio.getheader(corpus / "sbig/SIMIMAGE.SBIG")
    theirs = fits.getheader(corpus / "sbig/SIMIMAGE.csbigimg-export.fits")
    # The vendor fills these in with what the file does not record.
    invented = {"APTDIA", "XORGSUBF", "YORGSUBF", "FILTER", "TRAKTIME"}
    for keyword in set(theirs) - invented - {"EXTEND", "COMMENT", "DATE", "HISTORY"}:
        assert ours[keyword] == theirs[keyword], keyword
    assert list(ours["HISTORY"]) == list(theirs["HISTORY"])


def test_through_ccdproc_and_back(corpus, tmp_path):
    paths = [corpus / f"sbig/{name}" for name in NAMES[:2]]
    mean = ccdproc.combine(paths, mem_limit=1e7)
    zero = ccdproc.subtract_bias(CCDData.read(paths[0]), CCDData.read(paths[1]))
    assert not zero.data.any()
    result = ccdproc.ccd_process(mean, master_bias=zero)
    result.uncertainty = None
    result.write(tmp_path / "m51.sbig")
    pixels = CCDData.read(tmp_path / "m51.sbig").data.astype(np.uint16)
    assert sha256(pixels) == corpus.expected("sbig")[NAMES[0]]["pixels_sha256"]
