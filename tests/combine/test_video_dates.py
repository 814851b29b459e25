"""A corrected DATE-OBS takes the other dates of a video's master with it."""

import pytest
from astropy.io import fits

from sbigio.ser._combine import with_overrides

DATES = {
    "DATE-OBS": "2020-01-01T00:00:00.0000000",
    "DATE-AVG": "2020-01-01T00:00:02.5000000",
    "DATE-END": "2020-01-01T00:00:05.0000000",
}


@pytest.mark.parametrize(
    ("header", "middle", "end"),
    [
        ({"OBJECT": "Dark"}, DATES["DATE-AVG"], DATES["DATE-END"]),
        (
            {"DATE-OBS": "2021-05-05T23:59:57"},
            "2021-05-05T23:59:59.500000",
            "2021-05-06T00:00:02.000000",
        ),
        (
            {"DATE-OBS": "2021-05-05T00:00:00", "DATE-END": "2021-05-05T00:00:09"},
            "2021-05-05T00:00:02.500000",
            "2021-05-05T00:00:09",
        ),
        ({"DATE-OBS": "2021-05-05"}, None, None),
    ],
)
def test_a_new_start(header, middle, end):
    meta = with_overrides(fits.Header(DATES), header, None)
    assert (meta.get("DATE-AVG"), meta.get("DATE-END")) == (middle, end)
