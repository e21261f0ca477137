import pytest

from driftwire.formats.files import spool, stream


@pytest.fixture
def save(tmp_path):
    def save(content, name="data.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def tiny_buffers(monkeypatch):
    """Makes a small file take the paths of a huge one: many pieces, many runs, several rounds of merging."""
    monkeypatch.setattr(stream, "_PIECE_BYTES", 997)
    monkeypatch.setattr(spool, "_IN_MEMORY_BYTES", 1000)
    monkeypatch.setattr(spool, "_PIECE_BYTES", 1000)
    monkeypatch.setattr(spool, "_RUN_BYTES", 5000)
    monkeypatch.setattr(spool, "_MOST_RUNS", 4)
