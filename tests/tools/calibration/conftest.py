import pytest

from .nights import Plain


@pytest.fixture
def plain(tmp_path):
    return Plain(tmp_path)
