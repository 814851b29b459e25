import numpy as np
import pytest
from astropy.nddata import CCDData
from hypothesis import given
from hypothesis import strategies as st

from sbigio import FormatError, FormatWarning

from ..builders import noise, sbig_file, sbig_rows
from ..helpers import read, warnings_allowed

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
    # The damage may have begun in the row before, so that goes too.
    "blanked rows": (
        overwritten((start(10) - 5, bytes(start(14) - start(10) - 20))),
        "row 10 ",
        range(9, 14),
    ),
    "missing bytes": (
        CONTENT[: start(10) + 50] + CONTENT[start(12) + 30 :],
        "row 1",
        range(10, 13),
    ),
    "two lengths": (
        overwritten((start(5), b"\1\0"), (start(20), b"\1\0")),
        "row 5 ",
        [5, 20],
    ),
    "blanked rows, and cut": (
        overwritten((start(10), bytes(900)))[: start(27) + 50],
        "row 10 ",
        range(9, 30),  # nothing tells where the later rows belong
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


@given(
    st.integers(2048, len(CONTENT) - 1500),
    st.sampled_from([512, 1024]),
    st.sampled_from([0, 1, 2]),
)
def test_salvaged_rows_are_never_wrong(place, size, kind):
    filling = [b"", bytes(size), noise(size, 128, 90, place, "u1").tobytes()][kind]
    with warnings_allowed():
        ccd = read(
            CONTENT[:place] + filling + CONTENT[place + size :], "sbig", salvage=True
        )
    good = ~ccd.mask[:, 0]
    np.testing.assert_array_equal(ccd.data[good], PIXELS[good])
    assert good.sum() >= 30 - size // 200 - 3


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b"Note = ", b"Note = x", "been edited"),
        (b"Width = 200", b"Width = 199", "too small"),
    ],
)
def test_misplaced_plain_rows_are_a_warning(old, new, cause):
    with pytest.warns(FormatWarning, match=cause):
        read(sbig_file(PIXELS, False).replace(old, new), "sbig")
