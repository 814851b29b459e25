import pytest


@pytest.fixture
def here(tmp_path, monkeypatch):
    """Work in the test's own folder, so that paths can be short."""
    monkeypatch.chdir(tmp_path)
