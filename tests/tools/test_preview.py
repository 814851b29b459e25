"""Previews of what is in memory, and of files that are hard to draw."""

import io

import ccdproc
import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData
from matplotlib.figure import Figure
from matplotlib.image import imread

import sbigio
from sbigio import FormatError, data
from sbigio.cli import main

from ..builders import ser_file


def pictures(figure):
    return [
        np.asarray(axes.images[0].get_array()) for axes in figure.axes if axes.images
    ]


def test_without_a_target_there_is_a_figure_that_a_notebook_shows():
    ccd = CCDData.read(data.SBIG_IMAGE)
    with sbigio.open(data.SBIG_IMAGE) as hdulist:
        for source in (data.SBIG_IMAGE, ccd, hdulist, hdulist[0], [ccd]):
            figure = sbigio.preview(source)
            assert isinstance(figure, Figure)
            np.testing.assert_array_equal(pictures(figure), [ccd.data])
    assert imread(io.BytesIO(figure._repr_png_())).shape[1] == 900


def test_with_a_target_the_picture_is_written(tmp_path):
    assert sbigio.preview(CCDData.read(data.AVHRR_SST), tmp_path / "map.png") == []
    assert imread(tmp_path / "map.png").shape[1] == 900


def test_a_video_in_any_form_is_a_sheet_or_a_frame(save):
    frames = np.arange(30, dtype="u1").reshape(-1, 1, 1) * np.ones((4, 6), "u1")
    path = save(ser_file(frames), "v.ser")
    with sbigio.ser.open(path) as video:
        for source in (path, video, video[:], list(video), iter(video), frames):
            shown = [picture[0, 0] for picture in pictures(sbigio.preview(source))]
            assert (len(shown), shown[0], shown[-1]) == (12, 0, 29)
        for source in (path, video, video[:]):
            assert pictures(sbigio.preview(source, frame=-2))[0][0, 0] == 28
            with pytest.raises(FormatError, match="no frame 30; they are 0 to 29"):
                sbigio.preview(source, frame=30)


@pytest.mark.parametrize("order", ["TOP-DOWN", "BOTTOM-UP"])
@pytest.mark.parametrize("pattern", ["RGGB", ""])
def test_the_axes_count_the_frames_own_pixels(order, pattern):
    pixels = np.zeros((41, 61))
    pixels[9:13, 50:54] = 100
    meta = {"ROWORDER": order, "BAYERPAT": pattern, "CBLACK": 0, "CWHITE": 100}
    figure = sbigio.preview(CCDData(pixels, unit="adu", meta=meta))
    picture = imread(io.BytesIO(figure._repr_png_()))

    def brightness(row, column):
        x, y = figure.axes[0].transData.transform((column, row))
        return round(picture[len(picture) - round(y), round(x), 1], 1)

    assert [brightness(11, 52), brightness(30, 52), brightness(11, 26)] == [1, 0, 0]


def test_stale_display_levels_are_not_used():
    raw = CCDData.read(data.SBIG_IMAGE, header={"CBLACK": 250, "CWHITE": 400})
    assert sbigio.preview(raw).axes[0].images[0].get_clim() == (250, 400)
    ccd = ccdproc.subtract_bias(raw, CCDData(np.full(raw.shape, 280.0), unit="adu"))
    low, high = sbigio.preview(ccd).axes[0].images[0].get_clim()
    assert low < np.median(ccd.data) < high


@pytest.mark.parametrize(
    ("black", "white", "factor"),
    [(250, 400, 1 / 30), (250, 400, 30), (0, 65535, 1 / 65535), (0, 65535, 1)],
)
def test_levels_that_hide_nearly_every_pixel_are_not_used(black, white, factor):
    ccd = CCDData.read(data.SBIG_IMAGE, header={"CBLACK": black, "CWHITE": white})
    ccd.data = ccd.data * factor
    low, high = sbigio.preview(ccd).axes[0].images[0].get_clim()
    assert 0.05 < (np.median(ccd.data) - low) / (high - low) < 0.95


@pytest.mark.parametrize("shape", [None, (0,), (0, 5), (5, 0), (0, 4, 5), (3, 0, 5)])
def test_an_empty_image_is_a_plain_error(tmp_path, capsys, shape):
    pixels = None if shape is None else np.zeros(shape, "i2")
    fits.PrimaryHDU(pixels).writeto(tmp_path / "empty.fits")
    assert (
        main(["preview", str(tmp_path / "empty.fits"), "-o", str(tmp_path / "a.png")])
        == 1
    )
    assert "empty.fits: there is no" in capsys.readouterr().err


@pytest.mark.parametrize("sample", [data.SBIG_IMAGE, data.SER_VIDEO, data.AVHRR_SST])
def test_no_text_from_a_file_is_mathtext(tmp_path, sample):
    text = r"$\nonsense{$"
    path = tmp_path / "$^^$.fits"
    with sbigio.open(sample) as hdulist:
        for keyword in ("OBJECT", "BUNIT", "CWVAR", "CNAME1"):
            hdulist[0].header[keyword] = text
        sbigio.write(hdulist, path)
    for number, sources in enumerate([path, [path, sample]]):
        assert sbigio.preview(sources, tmp_path / f"{number}.png") == []


@pytest.mark.parametrize("y", [0, 1, 2])
@pytest.mark.parametrize("x", [0, 1, -1])
def test_the_bayer_offsets_move_the_pattern(x, y):
    sensor = np.tile([[90, 50], [50, 10]], (4, 4))
    meta = {"ROWORDER": "TOP-DOWN", "BAYERPAT": "RGGB", "CBLACK": 0, "CWHITE": 100}
    meta |= {"XBAYROFF": x, "YBAYROFF": y}
    ccd = CCDData(sensor[y:, x % 2 :], unit="adu", meta=meta)
    (picture,) = pictures(sbigio.preview(ccd))
    np.testing.assert_allclose(picture[0, 0], [0.9, 0.5, 0.1], atol=1e-5)


@pytest.mark.parametrize("order", ["TOP-DOWN", "top-down"])
def test_the_order_of_rows_is_read_in_any_case(order):
    ccd = CCDData(np.arange(6.0).reshape(3, 2), unit="adu", meta={"ROWORDER": order})
    np.testing.assert_array_equal(pictures(sbigio.preview(ccd)), [ccd.data])


def test_a_frame_of_a_single_image_is_not_dropped_in_silence():
    for source in (data.SBIG_IMAGE, CCDData.read(data.SBIG_IMAGE)):
        with pytest.warns(sbigio.FormatWarning, match="frame= has no effect"):
            sbigio.preview(source, frame=3)
