from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def in_cases(monkeypatch):
    """Run each test in the folder of made-up files."""
    monkeypatch.chdir(Path(__file__).with_name("cases"))
