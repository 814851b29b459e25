"""Run each page's examples in an empty folder."""

from collections.abc import Iterator
from pathlib import Path

import pytest
from astropy.utils import iers


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def _examples(doctest_namespace: dict[str, object]) -> None:
    doctest_namespace["examples"] = Path(__file__).with_name("examples")


@pytest.fixture(autouse=True)
def _no_downloads() -> Iterator[None]:
    with iers.conf.set_temp("auto_download", False):
        yield
