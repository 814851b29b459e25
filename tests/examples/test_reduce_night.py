"""The flags and the output names of docs/examples/reduce_night.py."""

import re
import runpy
import sys
import textwrap
from pathlib import Path

import pytest

from sbigio.cli import main

from ..tools.calibration.nights import LIGHTS, Plain, night_with_every_trap

SCRIPT = Path(__file__).parents[2] / "docs" / "examples" / "reduce_night.py"


def run(capsys, *arguments):
    """Run the script, and return what it prints."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "argv", [str(SCRIPT), *map(str, arguments)])
        runpy.run_path(str(SCRIPT), run_name="__main__")
    return capsys.readouterr()


def test_the_names_of_the_outputs(tmp_path, capsys):
    night, out = night_with_every_trap(tmp_path / "night"), tmp_path / "out"
    printed = run(capsys, night.folder, "-o", out)
    assert {path.name for path in out.glob("*.fits")} == {f"{n}.fits" for n in LIGHTS}
    assert sorted(path.stem for path in (out / "masters").iterdir()) == [
        *("master_bias", "master_dark_2s", "master_dark_60s", "master_dark_60s_2"),
        *("master_dark_60s_3", "master_flat_B", "master_flat_V", "master_flat_V_2"),
    ]
    for name in ("small.fits", "done.ST7", "dark_cut.ST7", "flat_full.ST7"):
        assert name in printed.out + printed.err


def test_the_tutorial_shows_the_commands_real_output(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run(capsys)
    page = (SCRIPT.parents[1] / "ccdproc.rst").read_text("utf-8")
    command, shown = re.search(r"\$ sbigio (.*)\n((?:   .*\n|\n)+)", page).groups()
    assert main(command.split()) == 0
    assert capsys.readouterr().out.strip() == textwrap.dedent(shown).strip()


def test_the_flags(tmp_path, capsys):
    plain = Plain(tmp_path)
    plain.several("z", 100, 0.1), plain.several("d", 160), plain.several("f", 9160)
    plain.add("m51/1.fits", [1030] * 5 + [10_000], 30)
    flags = [
        plain.folder,
        "-o",
        plain.folder / "out",
        "--gain",
        4,
        "--saturation",
        10_000,
    ]
    flags += ["--bias", "z*", "--dark", "d*", "--flat", "f*"]
    with pytest.raises(SystemExit, match="1"):
        run(capsys, *flags)
    assert "no light frames" in capsys.readouterr().err
    first, second = (run(capsys, *flags, "--recursive") for _ in "12")
    assert first == second
    plain.out = plain.folder / "out"
    result = plain["m51/1.fits"]
    assert (result.data[0, 0], result.meta["CALSTAT"], result.meta["EGAIN"]) == (
        900,
        "BDF",
        4,
    )
    assert result.mask[0].tolist() == [False] * 5 + [True]


def test_lights_alone_are_not_written(tmp_path, capsys):
    plain = Plain(tmp_path)
    plain.add("m51.ST7", 1000)
    with pytest.raises(SystemExit, match="1"):
        run(capsys, plain.folder, "-o", plain.out)
    assert not plain.out.exists()
