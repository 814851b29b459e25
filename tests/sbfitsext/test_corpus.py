"""Real headers of capture and stacking programs, against model-labelled answers."""

import io
import json

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.time import Time

import sbigio
from sbigio._header.standard import KEYWORDS
from sbigio.cli import main
from sbigio.sbfitsext import check, get_site, get_target, get_time, normalize

from ..helpers import warnings_allowed, written
from .frames import PIXELS, frame, header_of

NAMES = [
    *("acp_maxim614", "apt354", "astropixelprocessor", "dwarf2", "indi_mountwizzard"),
    *("itelescope_maxim524", "nina110", "pixinsight189", "seestar443", "sgp31"),
    *("sharpcap41", "sharpcap_astroimagej"),
]


@pytest.fixture
def answers(corpus):
    return json.loads((corpus / "cameras/expected.json").read_text())


@pytest.fixture(params=NAMES)
def sample(request, corpus, answers):
    lines = (corpus / f"cameras/{request.param}.hdr").read_text().splitlines()
    cards = [line for line in lines if line.strip() != "END"]
    return cards, answers[f"{request.param}.hdr"]


def assert_answers(header, answer):
    start = get_time(header)
    assert (start and Time(start, precision=3).isot) == (
        answer["start"] and Time(answer["start"]).isot
    )
    if "middle" in answer:
        assert Time(get_time(header, "middle"), precision=3).isot == answer["middle"]
    if answer.get("target"):
        right = SkyCoord(*answer["target"], unit="deg")
        assert get_target(header).separation(right).arcsec < 0.1
    else:
        assert get_target(header) is None
    if answer["site"]:
        site = get_site(header)
        assert [site.lon.deg, site.lat.deg] == pytest.approx(answer["site"], abs=1e-5)
    else:
        assert get_site(header) is None


def assert_standard(header, answer):
    assert header["EXPTIME"] == answer["exptime"]
    if "imagetyp" in answer:
        assert header["IMAGETYP"] == answer["imagetyp"]
    if "binning" in answer:
        assert header["XBINNING"] == header["YBINNING"] == answer["binning"]
    assert_answers(header, answer)


def test_every_answer_is_tested(answers):
    assert {f"{name}.hdr" for name in NAMES} == answers.keys()


def test_a_header_as_it_is(sample):
    cards, answer = sample
    header = header_of(*cards)
    assert_answers(header, answer)
    assert_answers({keyword: header[keyword] for keyword in header}, answer)


def test_normalize(sample):
    cards, answer = sample
    original = header_of(*cards)
    header = normalize(original)
    assert_standard(header, answer)
    assert normalize(header).tostring() == header.tostring()
    assert original.tostring() == header_of(*cards).tostring()
    others = [str(card) for card in original.cards if card.keyword not in KEYWORDS]
    assert set(others) <= {str(card) for card in header.cards}
    errors = {each.keyword for each in check(header) if each.severity == "error"}
    assert not errors & set(header)  # only what is missing


def test_reading_and_writing(sample):
    cards, answer = sample
    ccd = CCDData.read(io.BytesIO(frame(*cards)), format="sbfitsext")
    np.testing.assert_array_equal(ccd.data, PIXELS.astype("f4"), strict=True)
    assert ccd.unit == "adu"
    assert_standard(ccd.meta, answer)
    again = io.BytesIO()
    ccd.write(again, format="fits")
    assert_standard(fits.getheader(io.BytesIO(again.getvalue())), answer)


def test_as_sbig(sample):
    cards, answer = sample
    with warnings_allowed(), sbigio.open(io.BytesIO(frame(*cards))) as hdulist:
        content = written(hdulist, "sbig")
    native = sbigio.sbig.read_header(io.BytesIO(content))
    assert native.exposure == round(100 * answer["exptime"])
    assert_standard(sbigio.getheader(io.BytesIO(content)), answer)


def test_info(sample, save, capsys):
    cards, answer = sample
    assert main(["info", "--json", str(save(frame(*cards), "a.fits"))]) == 0
    out, err = capsys.readouterr()
    (facts,) = json.loads(out)
    assert (facts["exposure"], facts["unit"], err) == (answer["exptime"], "adu", "")
    for name, keys in [("target", ("ra", "dec")), ("site", ("longitude", "latitude"))]:
        found = [facts[key] for key in keys if key in facts]
        assert found == pytest.approx(answer.get(name) or [], abs=3e-5)
