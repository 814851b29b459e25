import io

import numpy as np
import pytest
from astropy import units as u
from astropy.nddata import CCDData

import sbigio

from ..builders import cwf_file
from ..helpers import read
from .maps import MAPS

pytest.importorskip("matplotlib")

SHAPE = (60, 140)


def cloudy_map():
    """Sea of 288 to 292 K, between hot land and cloud that is cold or ragged."""
    counts = np.tile(np.linspace(1281, 1361, 60).astype(int)[:, None], 140)
    graphics = np.zeros(SHAPE, np.uint8)
    counts[:, :30], graphics[:, :30] = 1600, 8
    counts[:, 80:110] = 500
    counts[:, 110:] = np.random.default_rng(0).integers(950, 1250, (60, 30))
    return read(cwf_file(counts, graphics), None)


def drawn(ccd):
    figure = sbigio.preview(ccd)
    figure.savefig(io.BytesIO(), format="png", dpi=100)
    return figure


def longitudes_of(figure):
    labels = figure.axes[0].coords[0].__dict__
    texts = (labels.get("_ticklabels") or labels["ticklabels"]).text["b"]
    return [float(text.strip("°")) for text in texts]


def legend_of(figure):
    (legend,) = figure.legends
    texts = [text.get_text() for text in legend.get_texts()]
    colors = [patch.get_facecolor() for patch in legend.get_patches()]
    return dict(zip(texts, colors, strict=True))


def test_sst_is_stretched_over_the_sea():
    sst = cloudy_map()
    figure = drawn(sst)
    assert figure.axes[0].images[0].get_clim() == pytest.approx((288, 292), abs=0.2)
    assert list(legend_of(figure)) == ["below 271 K: cloud or ice", "land"]
    celsius = CCDData(sst.data - 273.15, unit=u.deg_C, meta=sst.meta, flags=sst.flags)
    levels = drawn(celsius).axes[0].images[0].get_clim()
    assert levels == pytest.approx((14.85, 18.85), abs=0.2)


def test_a_map_with_no_sea_is_stretched_over_what_there_is():
    overcast = read(cwf_file(np.resize([421, 621], SHAPE)), None)
    assert drawn(overcast).axes[0].images[0].get_clim() == (220, 240)


@pytest.mark.parametrize(
    ("scene", "test"),
    [(0, "thermal uniformity"), (1, "cirrus"), (2, "thermal uniformity or cirrus")],
)
def test_a_cloud_mask_has_a_legend(scene, test):
    bits = np.resize([0, 16, 80, 0], SHAPE)
    figure = drawn(read(cwf_file(bits, None, "cloud", {51: scene, 42: 1}), None))
    legend, picture = legend_of(figure), figure.axes[0].images[0]
    assert list(legend) == ["clear", f"cloud, bit 16: {test}", "no data"]
    clear, cloud, _ = legend.values()
    np.testing.assert_allclose(
        picture.to_rgba(np.array([0, 16, 80])), [clear, cloud, cloud]
    )
    assert len(figure.axes) == 1  # no colour bar


@pytest.mark.parametrize("name", ["mercator from the west", "linear across"])
def test_longitudes_go_on_past_the_date_line(name):
    figure = drawn(read(cwf_file(np.full(SHAPE, 1300), words=MAPS[name]), None))
    longitudes = longitudes_of(figure)
    assert min(longitudes) < 180 < max(longitudes)


def test_a_polar_map_has_longitudes_on_both_sides_of_its_middle():
    words = {3: 2, 8: 588, 14: 180, 15: 1880, 16: 2400}
    figure = drawn(read(cwf_file(np.full((300, 400), 1300), words=words), None))
    longitudes = longitudes_of(figure)
    assert min(longitudes) < 180 < max(longitudes)


def test_a_legend_leaves_room_for_the_title():
    figure = drawn(read(cwf_file(np.resize([500, 1300, 1310], (150, 400))), None))
    assert figure.axes[0].title.get_window_extent().y1 <= figure.bbox.y1


def test_text_from_a_file_is_not_mathtext():
    sst = cloudy_map()
    sst.meta["OBJECT"] = sst.meta["CWSCENE"] = r"$\nonsense$"
    assert r"$\nonsense$" in drawn(sst).axes[0].get_title()
