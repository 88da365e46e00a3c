import pytest


@pytest.fixture
def in_process(monkeypatch):
    """Label without worker processes, whose start would take longer than the toy solves."""
    monkeypatch.setenv("SMO_PYRO_WORKERS", "1")


@pytest.fixture
def no_report(monkeypatch):
    """Skip drawing the figures in tests that are about something else."""
    monkeypatch.setattr("smo_pyro.report.write_outputs", lambda result, folder: None)
