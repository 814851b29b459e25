import json
import os
import re
import shutil
import signal
import subprocess
import sys
import sysconfig
import time

import numpy as np
import pytest
from astropy.io import fits
from matplotlib.image import imread

import sbigio

from ..builders import noise, sbig_file, ser_file, stamps
from ..descriptions import DESCRIPTIONS
from ..helpers import EXAMPLES, NATIVE, PIXELS, converted

FRAMES = noise((5, 8, 12))
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals or a pty")


def test_as_a_module():
    output = subprocess.check_output(
        [sys.executable, "-m", "sbigio", "--version"], text=True
    )
    assert output == f"sbigio {sbigio.__version__} (codec: {sbigio.active_codec()})\n"


def test_the_installed_command_converts_and_gives_its_status(tmp_path):
    command = [shutil.which("sbigio", path=sysconfig.get_path("scripts")), "convert"]
    sources = [sbigio.data.SBIG_IMAGE, sbigio.data.SER_VIDEO, tmp_path / "missing.ST7"]
    options = ["-o", tmp_path / "out", "--jobs", "2"]
    done = subprocess.run([*command, *sources, *options], capture_output=True)
    assert done.returncode == 1
    assert b"missing.ST7" in done.stderr
    assert len(list((tmp_path / "out").glob("*.fits"))) == 2


def test_the_command_runs_with_the_garbage_collector_on():
    code = """
import gc, sbigio.cli, _sbigio_command
sbigio.cli.main = gc.isenabled
print(_sbigio_command.main())
"""
    assert subprocess.check_output([sys.executable, "-c", code]).strip() == b"True"


def test_info(run, save):
    for format, content in EXAMPLES.items():
        save(content, f"in/{format}.dat")
    save(b"notes", "in/notes.dat")
    status, out, err = run("info", "in/*.dat")
    assert (status, err) == (0, "")
    assert "sbig.dat: SBIG Type 3, 70 x 6\n" in out
    assert "  exposure     30.0 s\n" in out
    assert (
        "EXPTIME =                 30.0 /" in run("info", "in/sbig.dat", "--header")[1]
    )
    records = json.loads(run("info", "in", "--json", "--header")[1])
    assert [record["format"] for record in records] == sorted(EXAMPLES)
    record = records[sorted(EXAMPLES).index("sbig")]
    assert (record["shape"], record["header"]["XORGSUBF"]) == ([6, 70], None)


@pytest.mark.parametrize("format", EXAMPLES)
def test_info_and_preview_take_any_format(run, save, tmp_path, format):
    save(EXAMPLES[format], "image")
    (record,) = json.loads(run("info", "image", "--json")[1])
    assert record["format"] == format
    assert tuple(record["shape"][-2:]) == DESCRIPTIONS[format].pixels.shape
    assert run("preview", "image", "-o", "image.png")[::2] == (0, "")
    assert imread(tmp_path / "image.png").std() > 0


@pytest.mark.parametrize("format", NATIVE)
def test_check_and_convert_take_any_format(run, save, tmp_path, format):
    suffix = DESCRIPTIONS[format].suffix
    save(EXAMPLES[format], "image")
    save(EXAMPLES[format][:150], f"cut{suffix}")
    assert (run("check", "image")[0], run("check", f"cut{suffix}")[0]) == (0, 1)
    assert run("convert", "image", "-o", "image.fits", "--verify")[0] == 0
    assert run("convert", "image.fits", "-o", f"back{suffix}")[0] == 0
    assert (tmp_path / f"back{suffix}").read_bytes() == EXAMPLES[format]


@pytest.mark.parametrize("jobs", [1, 2])
def test_convert(run, save, tmp_path, jobs):
    save(EXAMPLES["sbig"], "in/M31.ST7")
    save(EXAMPLES["sbig"][:-5], "in/cut.ST7")
    save(ser_file(FRAMES, stamps(5)), "in/v.ser")
    status, out, err = run(
        "convert", "in", "-o", "out", "--split", "--verify", "--jobs", jobs
    )
    assert (status, out) == (1, "2 converted, 0 skipped, 1 failed; 2 verified\n")
    assert re.fullmatch(r"sbigio: error: .*cut\.ST7: .*row 5 .*\n", err)
    assert len(list(tmp_path.glob("out/v_00000?.fits"))) == 5
    assert "use --overwrite" in run("convert", "in/M31.ST7", "-o", "out")[2]
    assert run("convert", "out/M31.fits", "-o", "back.st7")[0] == 0
    assert (tmp_path / "back.st7").read_bytes() == EXAMPLES["sbig"]


def test_check(run, save):
    assert run("check", sbigio.data.SBIG_IMAGE.parent)[0] == 0
    save(EXAMPLES["sbig"][:-5], "in/a.st7")
    save(ser_file(FRAMES, count=0), "in/b.ser")
    save(EXAMPLES["wfc3"][: -3 * 2880], "in/c.fits")
    for name, text in [
        ("a.st7", "row 5"),
        ("b.ser", "'sbigio repair'"),
        ("c.fits", "DQ,1 is missing"),
    ]:
        status, out, err = run("check", f"in/{name}")
        assert (status, text in out + err) == (1, True)


def test_cut_and_repair(run, save, tmp_path):
    save(ser_file(FRAMES, stamps(5)), "v.ser")
    assert run("cut", "v.ser", "--frames", "1:3", "-o", "part.ser")[::2] == (0, "")
    assert (tmp_path / "part.ser").read_bytes() == ser_file(FRAMES[1:3], stamps(5)[1:3])
    save(ser_file(FRAMES, count=0)[:-1], "killed.ser")
    status, _, err = run("repair", "killed.ser", "-o", "fixed.ser")
    assert (status, err.startswith("sbigio: warning: killed.ser")) == (0, True)
    assert (tmp_path / "fixed.ser").read_bytes() == ser_file(FRAMES[:4])


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("", 2, "required"),
        ("convert a.st7 b.st7 -o one.fits", 2, "give a folder"),
        ("convert a.st7 -o out --jobs 0", 2, "at least 1"),
        ("convert a.st7 -o out --overwrite --skip-existing", 2, "not both"),
        ("convert a.st7 -o out --format ser --split", 2, "for FITS"),
        ("convert a.st7 -o a.png", 2, "cannot convert to .png"),
        ("cut a.st7 --frames x -o x.ser", 2, "--frames"),
        ("combine a.st7 -o new/nosuffix", 2, "does not tell the format"),
        ("info a.st7 --table --json", 2, "neither"),
        ("combine a.st7 -o new/m.fits --unit foo", 1, "--unit foo is no known unit"),
        ("combine missing.st7 -o new/m.fits", 1, "No such file"),
        ("repair a.st7 -o new/b.ser", 1, "this is SBIG Type 3"),
        ("preview missing.st7 -o new/deeper/", 1, "No such file"),
        ("convert a.st7 -o b.st7/inside", 1, "b.st7"),
        ("convert *.nothing -o out", 1, "*.nothing: No such file"),
        ("info missing.st7", 1, "missing.st7: No such file"),
        ("info empty", 1, "No images"),
        ("cut a.st7 --frames 1:2 -o x.ser", 1, "not a SER video"),
        ("preview a.st7 -o b.st7", 1, "use --overwrite"),
        ("preview a.st7 -o a.xyz", 1, "not supported"),
    ],
)
def test_mistakes(run, save, tmp_path, line, status, message):
    save(EXAMPLES["sbig"], "a.st7")
    save(EXAMPLES["sbig"], "b.st7")
    (tmp_path / "empty").mkdir()
    result = run(*line.split())
    assert (result[0], message in result[2]) == (status, True), result
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        "a.st7",
        "b.st7",
        "empty",
    ]


@pytest.mark.parametrize(
    ("module", "line", "packages"),
    [
        ("matplotlib.figure", "preview a.st7 -o a.png", "matplotlib"),
        (
            "distributed",
            "convert a.st7 -o out --scheduler 127.0.0.1:1",
            "dask distributed",
        ),
    ],
)
def test_a_missing_extra_names_its_command(run, monkeypatch, module, line, packages):
    monkeypatch.setitem(sys.modules, module, None)
    status, _, err = run(*line.split())
    assert (status, f"run: python -m pip install {packages}\n" in err) == (1, True)


@posix
def test_a_file_cannot_control_the_terminal(run, save):
    evil = "\x1b[2J\x07\x9b\u202e"
    save(
        sbig_file(PIXELS, Note=evil, Temperature=evil, encoding="utf-8"),
        f"in/{evil}.st7",
    )
    content = converted(EXAMPLES["sbig"], "fits").replace(
        b"first light", b"\x1b[2J\x07\x7flight"
    )
    save(content, "in/raw.fits")
    for line in [
        "info in",
        "info in --header",
        "info in --json",
        "check in",
        "convert in -o out",
    ]:
        _, out, err = run(*line.split())
        assert out
        assert (out + err).replace("\n", "").isprintable()


def middle_colours(path):
    """The colours a little above and below the middle of a picture."""
    picture = imread(path)
    height, width, _ = picture.shape
    return picture[[height // 3, 2 * height // 3], width // 2, :3]


def test_previews_are_the_right_way_up(run, save, tmp_path):
    pixels = np.repeat([[900], [0]], 20, axis=0) * np.ones(40, int)
    save(sbig_file(pixels), "a.st7")
    fits.writeto(tmp_path / "a.fits", pixels[::-1])
    save(converted(sbig_file(pixels), "fits", layout="imset"), "b.fits")
    for name in ("a.st7", "a.fits", "b.fits"):
        assert run("preview", name, "-o", "a.png", "--overwrite")[::2] == (0, "")
        np.testing.assert_allclose(
            middle_colours(tmp_path / "a.png"), [[1] * 3, [0] * 3], atol=0.01
        )


@pytest.mark.parametrize(
    ("color", "frame"),
    [
        (8, np.tile([[200, 0], [0, 0]], (20, 20))),
        (11, np.tile([[0, 0], [0, 200]], (20, 20))),
        (16, np.tile([[0, 200], [200, 200]], (20, 20))),
        (101, np.tile([0, 0, 200], (40, 40, 1))),
    ],
    ids=["RGGB", "BGGR", "CYYM", "BGR"],
)
def test_previews_are_in_colour(run, save, tmp_path, color, frame):
    save(ser_file(frame[None].astype("u1"), color=color), "red.ser")
    assert run("preview", "red.ser", "-o", "a.png")[0] == 0
    np.testing.assert_allclose(
        middle_colours(tmp_path / "a.png"), [[1, 0, 0]] * 2, atol=0.02
    )


def test_sheets_and_maps(run, save, tmp_path):
    save(converted(sbigio.data.AVHRR_SST.read_bytes(), "fits"), "in/map.fits")
    for number, source in enumerate(
        [sbigio.data.SER_VIDEO, sbigio.data.AVHRR_SST, "in"]
    ):
        assert run("preview", source, "-o", f"{number}.png")[::2] == (0, "")
    np.testing.assert_array_equal(*(imread(tmp_path / f"{n}.png")[60:] for n in (1, 2)))
    save(b"rubbish", "in/bad.st7")
    status, _, err = run(
        "preview", "in", sbigio.data.SBIG_IMAGE.parent, "-o", "sheet.png"
    )
    assert (status, "bad.st7" in err, imread(tmp_path / "sheet.png").shape[1]) == (
        1,
        True,
        900,
    )


@pytest.fixture
def long_video(tmp_path):
    with (tmp_path / "long.ser").open("wb") as file:
        file.write(ser_file(np.zeros((1, 1000, 1000), "u2"), count=4000))
        file.truncate(178 + 4000 * 2_000_000)
    return tmp_path / "long.ser"


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@posix
@pytest.mark.parametrize("jobs", ["1", "2"])
def test_ctrl_c_leaves_no_partial_output(long_video, tmp_path, jobs):
    command = [
        sys.executable,
        "-m",
        "sbigio",
        "convert",
        long_video,
        "-o",
        tmp_path / "out",
    ]
    with subprocess.Popen(
        [*command, "--jobs", jobs],
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as child:
        wait_for(lambda: any(path.stat().st_size for path in tmp_path.glob("out/.*")))
        os.killpg(child.pid, signal.SIGINT)
        assert (
            child.stderr.read()
            == b"sbigio: error: interrupted; no partial file is left\n"
        )
    assert (child.returncode, list((tmp_path / "out").iterdir())) == (130, [])


@posix
def test_progress_shows_on_a_terminal(long_video, tmp_path):
    import termios

    ours, theirs = os.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    command = [
        sys.executable,
        "-m",
        "sbigio",
        "repair",
        long_video,
        "-o",
        tmp_path / "out.ser.gz",
    ]
    with subprocess.Popen(command, stderr=theirs) as child:
        os.close(theirs)
        try:
            assert b"%|" in os.read(ours, 200)
        finally:
            child.kill()
            os.close(ours)


def test_verify_lists_what_deleting_the_folder_would_lose(run, save):
    for name in ("a", "b"):
        save(ser_file(FRAMES, stamps(5)), f"in/{name}.ser")
        save(b"[ZWO ASI224MC]\nGain=300\n", f"in/{name}.CameraSettings.txt")
    save(EXAMPLES["sbig"], "in/.old/c.st7")
    status, out, err = run("convert", "in", "-o", "in/fits", "--verify")
    assert (status, out) == (
        0,
        "2 converted, 0 skipped, 0 failed; 0 verified, 2 only in part\n",
    )
    assert err.replace(os.sep, "/").splitlines() == [
        "sbigio: warning: each of the 2 files: verified only in part: its settings "
        "file is not all in the output; keep that file",
        "sbigio: note: not converted, being hidden or no image: in/.old, "
        "in/a.CameraSettings.txt, in/b.CameraSettings.txt",
    ]
    save(EXAMPLES["sbig"], "in/d.st7")
    err = run("convert", "in", "-o", "in/fits", "--verify", "--skip-existing")[2]
    assert "in/a.ser, in/b.ser: verified only in part" in err.replace(os.sep, "/")


def test_a_closed_pipe_is_quiet():
    command = [sys.executable, "-m", "sbigio", "info", sbigio.data.SBIG_IMAGE]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, **pipes) as child:
        child.stdout.close()
        assert child.stderr.read() == b""


@pytest.mark.parametrize(
    ("target", "advice"), [("master", ".fits"), ("master.nc", "'sbigio convert'")]
)
def test_combine_gives_advice_that_the_command_line_can_follow(run, target, advice):
    status, _, err = run("combine", sbigio.data.SBIG_IMAGE, "-o", target)
    assert status == 2
    assert advice in err
    assert "format=" not in err
