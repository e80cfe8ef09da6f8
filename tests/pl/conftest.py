import pytest

from awmeta.pl._canvas import offscreen


@pytest.fixture(autouse=True)
def _without_pyplot():
    with offscreen():
        yield
