import numpy as np
import pytest
from astropy.nddata import CCDData

from sbigio import FormatError, FormatWarning

from ..builders import noise, sbig_file, sbig_rows
from ..helpers import read

pytestmark = pytest.mark.usefixtures("each_codec")

PIXELS = noise((30, 200), sigma=50)
CONTENT = sbig_file(PIXELS)


def start(row):
    return 2048 + len(sbig_rows(PIXELS[:row]))


def overwritten(*edits):
    content = bytearray(CONTENT)
    for place, data in edits:
        content[place : place + len(data)] = data
    return bytes(content)


def length(row, change):
    return (start(row + 1) - start(row) - 2 + change).to_bytes(2, "little")


BAD_ESCAPE = b"\0\0\0\x80"
DAMAGE = {
    "cut": (CONTENT[: start(28) + 9], "row 28 .* cut", range(28, 30)),
    "cut early": (CONTENT[: start(3)], "row 3 ", range(3, 30)),
    "cut, uncompressed": (sbig_file(PIXELS, False)[:-401], "row 28 ", range(28, 30)),
    "bad pixels": (overwritten((start(8) - 4, BAD_ESCAPE)), "row 7 .* damaged", [7]),
    "last row": (overwritten((start(30) - 4, BAD_ESCAPE)), "row 29 ", [29]),
    "three rows": (
        overwritten(*[(start(row + 1) - 4, BAD_ESCAPE) for row in (4, 5, 7)]),
        "row 4 ",
        [4, 5, 7],
    ),
    "impossible length": (overwritten((start(9), b"\1\0")), "row 9 .* claims 1 ", [9]),
    "wrong length": (overwritten((start(9), length(9, 7))), "row 9 ", [9]),
    "length near the end": (overwritten((start(28), b"\0\0")), "row 28 ", [28]),
    "lost sector": (
        overwritten((start(10), bytes(start(14) - start(10) - 20))),
        "row 10 ",
        range(10, 14),
    ),
    "lost sector, and cut": (
        overwritten((start(10), bytes(900)))[: start(27) + 50],
        "row 10 ",
        range(10, 30),  # nothing tells where the later rows belong
    ),
}


@pytest.mark.parametrize(("content", "message", "lost"), DAMAGE.values(), ids=DAMAGE)
def test_damage(save, content, message, lost):
    path = save(content, "hurt.sbig")
    with pytest.raises(FormatError, match=rf"hurt\.sbig: .*{message}.*salvage=True"):
        CCDData.read(path)
    with pytest.warns(FormatWarning, match=f"{len(lost)} of 30 rows are lost"):
        ccd = CCDData.read(path, salvage=True)
    assert np.flatnonzero(ccd.mask.all(axis=1)).tolist() == list(lost)
    np.testing.assert_array_equal(ccd.data, np.where(ccd.mask, 0, PIXELS))


def test_salvage_changes_nothing_for_a_sound_file():
    assert read(CONTENT, "sbig", salvage=True).mask is None


def test_a_cut_header():
    with pytest.raises(FormatError, match="header is cut after 1000"):
        read(CONTENT[:1000], None)
