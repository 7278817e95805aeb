import warnings

import pytest

import diph_bayes as db


@pytest.fixture
def strictly(tmp_path, monkeypatch):
    """Work in an empty folder, where a warning about the data fails a test that did not expect it."""
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings(action="error", category=db.DataWarning):
        yield
