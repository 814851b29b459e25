"""Maps in awkward places, and where NOAA's formulas put their pixels."""

import numpy as np

RADIUS = 6371.2
#: Name: header words. The last four cross the date line or lie beyond it.
MAPS = {
    "mercator": {},
    "equator": {8: 588, 15: -30, 16: 4480},
    "polar": {3: 2, 8: 147, 14: -150, 15: 8039, 16: 10358},
    "linear": {3: 3, 8: 4, 15: -3375, 16: -1050},
    "mercator from the west": {8: 588, 15: 3350, 16: 3400},
    "mercator from the east": {8: 588, 15: -3450, 16: 3400},
    "linear across": {3: 3, 8: 10, 15: -1850, 16: -520},
    "linear beyond": {3: 3, 8: 10, 15: 2000, 16: -520},
}


def lon_lat(words, rows, columns):
    """The centres of pixels, counted from 0."""
    words = {3: 1, 8: 110, 15: -12917, 16: 17941} | words
    x, y = (columns + words[15]) * words[8] / 100, (rows + words[16]) * words[8] / 100
    if words[3] == 3:
        return x, -y
    if words[3] == 1:
        latitude = 2 * np.arctan(np.exp(4.14159203 - y / RADIUS)) - np.pi / 2
        return np.degrees(x / RADIUS), np.degrees(latitude)
    x, y = x - 12193, y - 12193
    colatitude = 2 * np.arctan(np.hypot(x, y) / (RADIUS * (1 + np.sqrt(0.75))))
    return words[14] + np.degrees(np.arctan2(x, y)), 90 - np.degrees(colatitude)


def wrapped(longitude):
    return (np.asarray(longitude) + 180) % 360 - 180


def assert_same_places(found, expected, degrees=1e-8):
    np.testing.assert_allclose(wrapped(found[0] - expected[0]), 0, atol=degrees)
    np.testing.assert_allclose(found[1], expected[1], atol=degrees, rtol=0)
