import pytest


@pytest.fixture
def no_spot_check(monkeypatch):
    """For tests that count a plant's calls: a reopened folder would repeat a few experiments."""
    monkeypatch.setattr("hil.experiments.spot_check._compare", lambda *_: None)
