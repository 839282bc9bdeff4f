import pytest


@pytest.fixture
def saved(tmp_path):
    """A function that saves text or bytes, and gives the file's path."""

    def save(content):
        (path := tmp_path / "mine.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save
