import pytest

from peeropt_core.losses import LOSSES


@pytest.fixture(autouse=True)
def forget_objectives(monkeypatch):
    monkeypatch.setattr(LOSSES, "_entries", dict(LOSSES._entries))
    monkeypatch.setattr(LOSSES, "added", set())
