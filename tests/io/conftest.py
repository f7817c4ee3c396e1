import pytest


@pytest.fixture
def saved(tmp_path):
    """Saves text as UTF-8 under a name, and returns the path."""

    def save(name, text):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return save
