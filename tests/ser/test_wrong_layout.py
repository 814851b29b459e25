"""Headers whose depth or colour is wrong, while FrameCount is right."""

import io
import re

import numpy as np
import pytest

import sbigio
from sbigio import FormatError, FormatWarning
from sbigio.cli import main

from ..builders import noise, ser_file, stamps

WORDS = noise((6, 8, 12))
BYTES = noise((6, 8, 12), 100, 9, dtype=np.uint8)
RGB = noise((6, 8, 12, 3), 100, 9, dtype=np.uint8)

#: The frames, what the header says, what it should say, and the advice.
CASES = {
    "16 as 8": (WORDS, {"depth": 8}, {}, "depth=16"),
    "8 as 16": (BYTES, {"depth": 16}, {}, "depth=8"),
    "RGB as mono": (RGB, {}, {"color": 100}, "color='RGB'"),
    "mono as RGB": (BYTES, {"color": 100}, {}, "color='MONO'"),
    "both": (RGB, {"depth": 12}, {"color": 100}, "depth=8, color='RGB'"),
}


@pytest.mark.parametrize("times", [stamps(6), ()], ids=["stamps", "no stamps"])
@pytest.mark.parametrize(
    ("frames", "wrong", "right", "advice"), CASES.values(), ids=CASES
)
def test_the_advice_gives_the_right_file(frames, wrong, right, advice, times):
    source, fixed = io.BytesIO(ser_file(frames, times, **wrong)), io.BytesIO()
    with pytest.warns(FormatWarning, match="fits? the file exactly") as caught:
        sbigio.ser.open(source).close()
    assert re.findall(r"repair\((.*?)\)", str(caught[0].message)) == [f"..., {advice}"]
    sbigio.ser.repair(source, fixed, **eval(f"dict({advice})"))
    assert fixed.getvalue() == ser_file(frames, times, **right)


def test_no_garbage_is_written(save, tmp_path, capsys):
    source = str(save(ser_file(WORDS, stamps(6), depth=8), "v.ser"))
    target = tmp_path / "fixed.ser"
    with pytest.warns(FormatWarning), pytest.raises(FormatError, match="depth=16"):
        sbigio.ser.repair(source, target)
    assert main(["repair", source, "-o", str(target)]) == 1
    assert "'sbigio repair --depth 16'" in capsys.readouterr().err
    assert not target.exists()
    assert main(["repair", source, "-o", str(target), "--depth", "12"]) == 0
    assert target.read_bytes() == ser_file(WORDS, stamps(6), depth=12)


def test_a_count_that_is_half_may_be_just_that():
    fixed = io.BytesIO()
    with pytest.warns(FormatWarning, match="holds 6 whole frames"):
        sbigio.ser.repair(io.BytesIO(ser_file(BYTES, count=3)), fixed)
    assert fixed.getvalue() == ser_file(BYTES)


@pytest.mark.parametrize("mistake", [{"depth": 8}, {"color": "RGB"}], ids=str)
def test_a_right_layout_is_not_made_wrong(mistake):
    with pytest.raises(ValueError, match="never convert"):
        sbigio.ser.repair(io.BytesIO(ser_file(WORDS)), io.BytesIO(), **mistake)


def test_check_reports_a_cut_trailer():
    with pytest.warns(FormatWarning, match="after 2 of 6 stamps"):
        findings = sbigio.check(io.BytesIO(ser_file(WORDS, stamps(2))))
    assert "error" in [finding.severity for finding in findings]


def test_a_single_frame_of_the_wrong_depth(save, tmp_path):
    frame = np.arange(1000, 1096, dtype="u2").reshape(1, 8, 12)
    path = save(ser_file(frame, depth=8), "one.ser")
    with pytest.warns(FormatWarning, match="at a depth of 16 bits"):
        sbigio.getheader(path)
    sbigio.ser.repair(path, tmp_path / "fixed.ser", depth=16)
    assert (tmp_path / "fixed.ser").read_bytes() == ser_file(frame)
