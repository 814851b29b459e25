"""The rules of the CF conventions that our netCDF files could break."""

import doctest
from pathlib import Path

import numpy as np
import pytest

import sbigio

from ..builders import cwf_file
from ..helpers import warnings_allowed
from .maps import MAPS

netcdf = pytest.importorskip("netCDF4")
pytest.importorskip("xarray")
pytest.importorskip("dask")
pytest.importorskip("pyproj")

COUNTS = np.full((5, 140), 100)
RECIPES = Path(__file__).parents[2] / "docs" / "avhrr-recipes.rst"
DATUM_NAMES = {
    "prime_meridian_name",
    "reference_ellipsoid_name",
    "horizontal_datum_name",
}
#: From appendix F.
PARAMETERS = {
    "latitude_longitude": set(),
    "mercator": {"longitude_of_projection_origin", "standard_parallel"},
    "polar_stereographic": {
        "straight_vertical_longitude_from_pole",
        "latitude_of_projection_origin",
        "standard_parallel",
    },
}
KINDS = {name: ("B", words) for name, words in MAPS.items()} | {
    "unmapped": ("B", {3: 0}),
    "undated": ("B", {56: 0, 57: 0, 58: 0}),
    "albedo": ("B", {24: 1, 25: 0}),
    "counts": ("B", {24: 4, 22: 0}),
    "unnamed": ("B", {24: 0}),
    "angle": ("ancillary", {}),
    "scan time": ("ancillary", {24: 105}),
    "cloud": ("cloud", {}),
}


def assert_follows_cf(path):
    with netcdf.Dataset(path) as file:
        assert file.Conventions == "CF-1.9"
        assert {"title", "history"} <= set(file.ncattrs())
        assert ("time" in file.dimensions) == ("time" in file.variables)
        for name, variable in file.variables.items():
            said = variable.__dict__
            assert said.keys() & {"long_name", "standard_name"}, name
            for key in ("ancillary_variables", "coordinates", "grid_mapping"):
                assert set(said.get(key, "").split()) <= file.variables.keys(), name
            if name in file.dimensions:
                assert "_FillValue" not in said, name
            if "flag_masks" in said:
                assert variable.dtype == variable.flag_masks.dtype == np.uint8, name
                assert len(variable.flag_meanings.split()) == len(variable.flag_masks)
            if "grid_mapping_name" in said:
                assert said.keys() & DATUM_NAMES in (set(), DATUM_NAMES)
                assert PARAMETERS[variable.grid_mapping_name] <= said.keys()
                assert "scale_factor_at_projection_origin" not in said


@pytest.mark.parametrize("kind", KINDS)
def test_an_export(save, tmp_path, kind):
    with warnings_allowed():  # of the undated one
        sbigio.convert(
            save(cwf_file(COUNTS, None, *KINDS[kind]), "a"), tmp_path / "a.nc"
        )
    assert_follows_cf(tmp_path / "a.nc")


def test_a_series_with_gaps(save, tmp_path):
    save(cwf_file(COUNTS, words={58: 801}), "a.cwf")
    save(cwf_file(COUNTS, None, "cloud", {58: 802}), "b.cwf")
    sbigio.avhrr.open_scenes(tmp_path).to_netcdf(tmp_path / "a.nc")
    assert_follows_cf(tmp_path / "a.nc")


def test_the_recipes_monthly_mean(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = RECIPES.read_text("utf-8").partition("Another grid")[0]
    exec(doctest.script_from_examples(text), {})
    assert_follows_cf("monthly.nc")
