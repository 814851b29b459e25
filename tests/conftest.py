import json
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from sbigio import _codecs

# Child processes must import the installed package, as the tests do.
os.environ["PYTHONSAFEPATH"] = "1"

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


class Corpus:
    """Files written by other programs, with the right answers."""

    def __init__(self, root):
        self.root = root

    def __truediv__(self, name):
        path = self.root / name
        assert path.exists(), f"{path} is missing from the corpus"
        return path

    def expected(self, folder):
        return json.loads((self / f"{folder}/expected.json").read_text())


@pytest.fixture(scope="session")
def corpus():
    root = os.environ.get("SBIGIO_CORPUS")
    if not root:
        pytest.skip("SBIGIO_CORPUS is not set")
    return Corpus(Path(root).resolve())


@pytest.fixture
def save(tmp_path):
    """Put bytes in a file of the test's own, and return its path."""

    def save(content, name):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
        return path

    return save


@pytest.fixture(params=_codecs.AVAILABLE, ids=lambda codec: codec.name)
def each_codec(request, monkeypatch):
    monkeypatch.setattr(_codecs, "active", request.param)
