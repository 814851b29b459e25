"""The output on the manual's page is what the commands print."""

import io
import os
import re
import shlex
import shutil
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import sbigio
from sbigio.cli import main

PAGE = Path(__file__).parents[2] / "docs" / "cli.rst"
EXAMPLE = re.compile(r"^   \$ sbigio (.*)\n((?:   (?!\$).*\n)*)", re.MULTILINE)


def printed_by(line):
    screen = io.StringIO()
    with redirect_stdout(screen), redirect_stderr(screen):
        assert main(shlex.split(line)) == 0
    return screen.getvalue().replace(os.sep, "/")


def test_the_manual_shows_real_output(tmp_path, monkeypatch):
    ignored = shutil.ignore_patterns("_*")
    shutil.copytree(sbigio.data.SBIG_IMAGE.parent, tmp_path / "night", ignore=ignored)
    monkeypatch.chdir(tmp_path)
    examples = EXAMPLE.findall(PAGE.read_text("utf-8"))
    assert len(examples) > 10
    for line, block in examples:
        shown = re.sub(r"(?m)^   ", "", block)
        # A terminal breaks long lines, and indents the rest.
        assert printed_by(line) == shown.replace("\n    ", " "), line
