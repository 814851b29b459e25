"""The cards of a WCS after slices and replacements, as astropy alone reads them."""

import io
import random
from collections import Counter

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS, DistortionLookupTable

from sbigio import FormatWarning
from sbigio._base.selection import select
from sbigio._wcs.slicing import slice_coordinates
from sbigio._wcs.store import store_wcs

pytestmark = pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")

SHAPE = 60, 80
TAN = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 10.0, "CRVAL2": 20.0}
TAN |= {"CRPIX1": 30.5, "CRPIX2": 21.0}
CD = {"CD1_1": 2e-4, "CD1_2": 3e-4, "CD2_1": 3.1e-4, "CD2_2": -2e-4}
CDELT = {"CDELT1": -3e-4, "CDELT2": 4e-4}
SIP = {"CTYPE1": "RA---TAN-SIP", "CTYPE2": "DEC--TAN-SIP", "A_ORDER": 3, "B_ORDER": 3}
SIP |= {"A_1_1": 2e-4, "A_0_2": -1e-4, "A_2_1": 3e-6, "B_2_0": 3e-4, "B_0_3": 2e-6}
KINDS = {
    "CD": TAN | CD,
    "CDELT": TAN | CDELT,
    "CROTA": TAN | CDELT | {"CROTA2": 31.0},
    "PC": TAN | CDELT | {"PC1_2": 0.3, "PC2_1": -0.2},
    "old PC": TAN | CDELT | {"PC001001": 0.9, "PC001002": 0.3, "PC002002": 0.8},
    "plate solver": TAN | CD | CDELT | {"CROTA1": 31.0, "CROTA2": 31.0},
    "SIP": TAN | CD | SIP,
    "TPV": TAN
    | CD
    | {"CTYPE1": "RA---TPV", "CTYPE2": "DEC--TPV"}
    | {"PV1_1": 1.0, "PV2_1": 1.0, "PV1_4": 0.5, "PV2_5": 0.7},
    "FK4": TAN | CD | {"EQUINOX": 1950.0},
    "map": TAN | CDELT | {"CTYPE1": "TLON-MER", "CTYPE2": "TLAT-MER", "CRVAL2": 0.0},
    "spectrum": TAN
    | {"CTYPE1": "WAVE", "CTYPE2": "ANGLE", "CUNIT1": "angstrom", "CUNIT2": "deg"}
    | {"CRVAL1": 4300.0, "CD1_1": 2.7, "CD2_2": 1e-5},
}
EVERY_KIND = pytest.mark.parametrize("kind", KINDS)


def sliced(wcs, header, item, shape):
    return slice_coordinates(wcs, header, select(item, shape))


def world(wcs, x, y):
    return np.array(wcs.all_pix2world(x, y, 0))


def in_pixels(wcs, other, rows=slice(None), columns=slice(None), shape=SHAPE):
    """Return how far a part's WCS is from the truth, in the parent's pixels."""
    y, x = np.indices(shape)[:, rows, columns]
    truth, found = world(wcs, x, y), world(other, *np.indices(x.shape)[::-1])
    scale = np.abs(wcs.wcs.get_cdelt()[:, None] * wcs.wcs.get_pc()).max(axis=1)
    return (np.abs(found - truth).max(axis=(1, 2)) / scale).max()


def with_tables(wcs):
    rng = np.random.default_rng(1)
    for name in ("cpdis1", "cpdis2", "det2im1", "det2im2"):
        shifts = rng.uniform(-0.05, 0.05, (5, 6)).astype("f4")
        setattr(wcs, name, DistortionLookupTable(shifts, (1, 1), (1, 1), (16, 16)))
    return wcs


def read_back(header, tables=()):
    stream = io.BytesIO()
    fits.HDUList([fits.PrimaryHDU(np.zeros(SHAPE), header), *tables]).writeto(stream)
    with fits.open(io.BytesIO(stream.getvalue())) as hdulist:
        return WCS(hdulist[0].header, hdulist)


def random_slices(seed):
    rng = random.Random(seed)
    for _ in range(6):
        yield tuple(
            slice(rng.randrange(20), -rng.randrange(1, 20), step)
            if (step := rng.choice([1, 1, 2, 3, -1, -2])) > 0
            else slice(-rng.randrange(1, 20), rng.choice([None, 5]), step)
            for _ in "yx"
        )


@EVERY_KIND
def test_a_wcs_and_its_cards_follow_a_slice(kind):
    wcs = WCS(fits.Header(KINDS[kind]))
    for item in random_slices(kind):
        header = fits.Header(KINDS[kind])
        part = sliced(wcs, header, item, SHAPE)
        assert in_pixels(wcs, part, *item) < 1e-6
        assert in_pixels(wcs, WCS(header), *item) < 1e-6
        before = header.copy()
        store_wcs(part, header)
        assert header == before


def test_alternates_and_ltv_follow_without_a_wcs_object():
    alternate = {f"{keyword}B": value for keyword, value in KINDS["PC"].items()}
    cards = KINDS["CD"] | alternate | {"LTV1": -7.0, "LTM1_1": 0.5}
    for rows, columns in random_slices(0):
        header = fits.Header(cards)
        assert sliced(None, header, (rows, columns), SHAPE) is None
        assert in_pixels(WCS(KINDS["PC"]), WCS(header, key="B"), rows, columns) < 1e-6
        x, y = np.arange(1, 81)[columns], np.arange(1, 61)[rows]
        for number, detector in [(1, (x + 7) / 0.5), (2, y)]:
            scale = header.get(f"LTM{number}_{number}", 1)
            here = detector * scale + header.get(f"LTV{number}", 0)
            np.testing.assert_allclose(here, np.arange(1, len(here) + 1))


@pytest.mark.parametrize("for_imsets", [True, False])
def test_tables_follow_a_slice_into_a_file(for_imsets):
    wcs = with_tables(WCS(KINDS["SIP"]))
    for item in random_slices(1):
        header = fits.Header(KINDS["SIP"])
        part = sliced(wcs, header, item, SHAPE)
        tables = store_wcs(part, header, Counter() if for_imsets else None)
        assert ("CPDIS1" in header) == for_imsets
        assert in_pixels(wcs, read_back(header, tables), *item) < 0.01
        assert in_pixels(wcs, WCS(KINDS["SIP"])) > 0.05


@pytest.mark.parametrize(
    ("item", "rows", "columns"),
    [
        (1, slice(None), slice(None)),
        (np.s_[..., 3:], slice(None), slice(3, None)),
        (np.s_[[2, 0, 0], 5:], slice(5, None), slice(None)),
        (np.s_[:, [4, 6, 8]], slice(4, 9, 2), slice(None)),
        (np.s_[None, -1, ::-1], slice(None, None, -1), slice(None)),
    ],
)
@pytest.mark.parametrize("third_axis", [{}, {"CTYPE3": "RGB", "CRPIX3": 1.0}])
def test_the_planes_of_a_cube(item, rows, columns, third_axis):
    header = fits.Header(KINDS["CD"] | third_axis)
    wcs = WCS(KINDS["CD"])
    part = sliced(WCS(header), header, item, (3, *SHAPE))
    assert in_pixels(wcs, part.celestial, rows, columns) < 1e-6
    assert in_pixels(wcs, WCS(header).celestial, rows, columns) < 1e-6


@pytest.mark.parametrize(
    "item", [[1, 2, 7], np.ones(SHAPE, bool), ([1, 2], [3, 4]), 5, np.s_[:, 5]]
)
def test_scattered_pixels_and_lone_rows_have_no_coordinates(item):
    header = fits.Header(KINDS["SIP"] | {"LTV1": 1.0})
    assert sliced(WCS(header), header, item, SHAPE) is None
    assert not header


@EVERY_KIND
def test_any_wcs_replaces_any_other(kind):
    wcs = WCS(fits.Header(KINDS[kind]))
    wcs.wcs.crval += [1e-8, 0]
    for old in [{}, *KINDS.values()]:
        header = fits.Header(old)
        back = read_back(header, store_wcs(wcs, header))
        assert in_pixels(wcs, back) < 1e-6
        assert not (header["CD?_?"] and header["PC*"])
        if wcs.wcs.radesys:
            assert back.wcs.radesys == wcs.wcs.radesys


def test_wavelengths_keep_their_unit():
    header = fits.Header(KINDS["spectrum"])
    wcs = WCS(header)
    wcs.wcs.crval[0] += 1e-10
    store_wcs(wcs, header)
    assert header["CUNIT1"] == "angstrom"
    assert [header["CRVAL1"], header["CD1_1"]] == pytest.approx([4301, 2.7])


def test_sip_keeps_its_centre_when_crpix_is_moved():
    header = fits.Header(KINDS["SIP"])
    wcs = WCS(header)
    wcs.wcs.crpix += [9, -4]
    store_wcs(wcs, header)
    assert in_pixels(wcs, read_back(header)) < 1e-6


def test_a_better_solution_keeps_the_alternates_but_a_new_grid_does_not():
    alternate = {f"{keyword}A": value for keyword, value in KINDS["CD"].items()}
    cards = KINDS["CD"] | alternate | {"LTV1": -7.0, "ORIENTAT": 123.7}
    better = WCS(KINDS["CD"] | {"CRVAL1": 10.001})
    store_wcs(better, header := fits.Header(cards))
    assert (header["CRVAL1"], header["CRVAL1A"], header["LTV1"]) == (10.001, 10, -7)
    for wcs, same_pixels in [(better, False), (WCS(KINDS["CDELT"]), True)]:
        with pytest.warns(FormatWarning, match=r"alternate WCSs \(A\) and LTV"):
            store_wcs(wcs, header := fits.Header(cards), same_pixels=same_pixels)
        assert not {"CRVAL1A", "LTV1"} & set(header)
    assert header["ORIENTAT"] == 0


def test_cards_without_a_wcs_object_stay():
    header = fits.Header(KINDS["SIP"] | {"CPDIS1": "Lookup", "DP1": "EXTVER: 1"})
    with pytest.warns(FormatWarning, match="tables"):
        assert store_wcs(None, header) == []
    assert dict(header) == KINDS["SIP"]


def test_a_wcs_gives_no_date():
    wcs = WCS(KINDS["CD"] | {"DATE-OBS": "2020-01-01", "DATE-END": "2020-01-03"})
    store_wcs(wcs, header := fits.Header({"DATE-OBS": "2020-01-02"}))
    assert dict(header["DATE*"]) == {"DATE-OBS": "2020-01-02"}
    assert not header["MJD-*"]
