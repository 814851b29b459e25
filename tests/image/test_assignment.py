"""Edits that are no slice: assigning to ``data``, and ``ccdproc.combine``."""

import io
from itertools import permutations

import ccdproc
import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData, StdDevUncertainty
from astropy.wcs import WCS, DistortionLookupTable

import sbigio
from sbigio import FormatWarning

from ..builders import ser_file, stamps
from ..helpers import read, written
from .test_edit_chains import ORIGIN, SKY, camera_file, hst_file

FRAMES = np.random.default_rng(0).integers(1, 250, (5, 8, 8)).astype("u2")
TIMES = stamps(5, 10**7)


def video(**options):
    return read(ser_file(FRAMES, TIMES, 8), "ser", **options)


def ticks_in(content):
    with sbigio.ser.open(io.BytesIO(content)) as opened:
        return opened.ticks.tolist()


@pytest.mark.parametrize("dtype", ["u2", "f4"])
@pytest.mark.parametrize("order", [[3, 0, 4, 1, 2], [0, 1, 2, 4, 3]])
def test_sorted_frames_do_not_get_the_old_stamps(order, dtype):
    cube = video()
    cube.data = cube.data[order].astype(dtype)
    with pytest.warns(FormatWarning, match="times could not follow"):
        assert not any(ticks_in(written(cube, "ser")))


@pytest.mark.parametrize("turn", [np.flipud, np.fliplr, np.rot90, np.transpose])
def test_a_turned_copy_has_no_known_pattern(turn):
    frame = video(frame=0)
    frame.data = turn(frame.data).astype("f8")
    with pytest.warns(FormatWarning, match="BAYERPAT could not follow"):
        assert "BAYERPAT" not in read(written(frame, "ser"), "ser").meta


@pytest.mark.parametrize("change", [np.copy, np.zeros_like, lambda data: data + 1])
def test_new_values_in_the_old_places_cost_nothing(change):
    cube = video()
    cube.data = change(cube.data)
    content = written(cube, "ser")
    assert ticks_in(content) == list(TIMES)
    assert read(content, "ser").meta["BAYERPAT"] == "RGGB"


def hdus():
    return sbigio.open(io.BytesIO(ser_file(FRAMES, TIMES, 8)))


@pytest.mark.parametrize("axis", [1, 2])
def test_a_flipped_view_in_an_hdu_or_a_plain_image_has_no_known_pattern(axis):
    hdulist, cube = hdus(), video()
    hdulist[0].data = np.flip(hdulist[0].data, axis)
    plain = CCDData(np.flip(cube.data, axis), meta=cube.meta, unit="adu")
    for flipped in hdulist, plain:
        with pytest.warns(FormatWarning, match="BAYERPAT could not follow"):
            content = written(flipped, "ser")
        assert "BAYERPAT" not in read(content, "ser").meta
        assert ticks_in(content) == list(TIMES)


def test_a_reversed_cube_has_times_only_if_its_table_is_reversed_too():
    hdulist = hdus()
    hdulist[0].data = hdulist[0].data[::-1]
    with pytest.warns(FormatWarning, match="reversed, but not FRAMES"):
        assert not any(ticks_in(written(hdulist, "ser")))
    hdulist["FRAMES"].data = hdulist["FRAMES"].data[::-1]
    assert ticks_in(written(hdulist, "ser")) == list(TIMES)[::-1]
    with pytest.warns(FormatWarning, match="DATE-OBS"):
        content = written(hdulist, "fits")
    with sbigio.open(io.BytesIO(content)) as back:
        assert ticks_in(written(back, "ser")) == list(TIMES)[::-1]


@pytest.mark.parametrize("wrap", [CCDData, lambda cube: cube.to_hdu()])
def test_a_reversed_slice_stays_true_in_an_hdu_or_a_plain_image(wrap):
    content = written(wrap(video()[::-1, :, ::-1][:, 2:]), "ser")
    assert ticks_in(content) == list(TIMES)[::-1]
    assert read(content, "ser").meta["BAYERPAT"] == "GRBG"


def test_data_may_be_a_list_for_a_while():
    frame = video(frame=0)
    frame.data = frame.data.tolist()
    frame.data = np.array(frame.data)
    assert frame[1:].meta["BAYERPAT"] == "GBRG"


def test_flags_of_any_two_integer_types_are_merged():
    first, second = video(frame=0), video(frame=1)
    first.flags, second.flags = np.full((8, 8), 1, "u8"), np.full((8, 8), 4, "i2")
    assert (first.add(second).flags == 5).all()


def with_dithered_wcs(change):
    ccd = read(hst_file(), "wfc3")
    dithered = ccd.wcs.deepcopy()
    dithered.wcs.crval += 0.01
    ccd.data, ccd.wcs = change(ccd.data), dithered
    return ccd


@pytest.mark.parametrize("format", ["fits", "wfc3"])
def test_an_image_aligned_with_a_dithered_one_loses_its_old_coordinates(format):
    ccd = with_dithered_wcs(lambda data: np.roll(data, 2, axis=1))
    with pytest.warns(FormatWarning, match=r"alternate WCSs \(A\) and LTV"):
        content = written(ccd, format)
    header = fits.getheader(io.BytesIO(content), "SCI")
    assert ("LTV1" in header, "CTYPE1A" in header) == (False, False)
    assert header["CRVAL1"] == pytest.approx(10.01)


def test_a_better_solution_for_the_same_values_keeps_them():
    content = written(with_dithered_wcs(lambda data: data.astype("f8")), "wfc3")
    header = fits.getheader(io.BytesIO(content), "SCI")
    assert (header["LTV1"], header["CRVAL1A"]) == (-100, 11)


def test_distortion_tables_are_written_when_they_are_the_only_extensions():
    ccd = read(camera_file(**SKY), "sbfitsext")
    wcs = WCS(fits.Header(SKY))
    table = np.full((4, 4), 0.25, "f4")
    wcs.det2im1 = wcs.det2im2 = DistortionLookupTable(table, (1, 1), (1, 1), (8, 8))
    ccd.wcs = wcs
    ccd.write(stream := io.BytesIO(), format="fits")
    back = read(stream.getvalue(), "sbfitsext")
    np.testing.assert_allclose(
        back.wcs.all_pix2world(3, 4, 0), wcs.all_pix2world(3, 4, 0), atol=1e-9
    )


@pytest.mark.parametrize(
    ("items", "origin"),
    [
        ([np.s_[::-1, ::-1]], (100, 50)),
        ([np.s_[::-1, ::-1], np.s_[2:, 3:]], (100, 50)),
        ([np.s_[::-1, ::-1], np.s_[:-2, :-3]], (103, 52)),
        ([np.s_[9:3:-1], np.s_[::-1], np.s_[1:, 1:]], (101, 55)),
    ],
)
def test_the_origin_is_the_corner_of_the_area_on_the_sensor(items, origin):
    ccd = read(camera_file(**ORIGIN), "sbfitsext")
    for item in items:
        ccd = read(written(ccd[item], "fits"), "sbfitsext")
    assert (ccd.meta["XORGSUBF"], ccd.meta["YORGSUBF"]) == origin


def test_the_origin_follows_a_crop_after_the_rows_were_put_bottom_up():
    ccd = read(camera_file(**ORIGIN), "sbfitsext")[::-1]
    ccd.meta["ROWORDER"] = "BOTTOM-UP"
    assert ccd[:-2].meta["YORGSUBF"] == 52


def test_ccdproc_gives_a_stack_the_header_of_its_first_image():
    options = {"stamp": "start", "header": {"EXPTIME": 0.5}}
    frames = [video(frame=n, **options) for n in (2, 0, 1)]
    assert ccdproc.combine(frames).meta == frames[0].meta
    assert sbigio.combine(frames).meta["DATE-OBS"] == frames[1].meta["DATE-OBS"]


@pytest.mark.parametrize(
    ("shape", "dtype"), [((8, 10, 3), "u1"), ((6, 6, 3), "f4"), ((40, 12, 3), "u2")]
)
def test_what_may_be_a_small_picture_is_written_as_frames_with_a_warning(shape, dtype):
    doubtful = CCDData(np.ones(shape, dtype), unit="adu")
    with pytest.warns(FormatWarning, match="if it is one colour picture"):
        content = written(doubtful, "ser")
    assert written(doubtful, "ser", color="MONO") == content
    assert written(read(content, "ser"), "ser") == content
    assert any(ticks_in(written(doubtful, "ser", times=stamps(shape[0], 10**7))))


def test_patching_a_frame_with_its_neighbour_costs_no_times():
    cube = video()
    cube.data = cube.data[[0, 1, 1, 3, 4]]
    assert ticks_in(written(cube, "ser")) == list(TIMES)
    cube.data = cube.data[[0, 0, 1, 1, 3]]
    with pytest.warns(FormatWarning, match="times could not follow"):
        written(cube, "ser")


def with_parts():
    ccd = read(ser_file(FRAMES), "ser", frame=0)
    ccd.mask, ccd.uncertainty = ccd.data > 200, StdDevUncertainty(ccd.data.copy())
    return ccd


def test_a_flip_names_the_arrays_that_it_leaves_behind():
    ccd = with_parts()
    ccd.data = np.flipud(ccd.data)
    with pytest.warns(FormatWarning, match="the mask, the uncertainty could not"):
        back = read(written(ccd, "fits"), "sbfitsext")
    assert (back.mask, back.uncertainty) == (None, None)


@pytest.mark.parametrize("turn", [np.rot90, lambda array: array[::-1].copy()])
@pytest.mark.parametrize("order", [*permutations(["data", "mask", "uncertainty"])])
def test_arrays_that_are_all_turned_are_kept(order, turn):
    ccd = with_parts()
    for name in order:
        if name == "uncertainty":
            ccd.uncertainty = StdDevUncertainty(turn(ccd.uncertainty.array))
        else:
            setattr(ccd, name, turn(getattr(ccd, name)))
    back = read(written(ccd, "fits"), "sbfitsext")
    assert (back.mask == (back.data > 200)).all()
    assert (back.uncertainty.array == back.data).all()


def test_ccdproc_turns_all_the_arrays():
    turned = ccdproc.transform_image(with_parts(), np.rot90)
    back = read(written(turned, "fits"), "sbfitsext")
    assert (back.mask == (back.data > 200)).all()
    assert (back.uncertainty.array == back.data).all()
