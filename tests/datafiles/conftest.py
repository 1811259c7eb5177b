import pytest

from mcstudy.datafiles import Dialect, read_data


@pytest.fixture
def read(tmp_path):
    """Save text or bytes as a file, and read it with the given dialect."""

    def save_and_read(content, **dialect):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_data(path, Dialect(**dialect))

    return save_and_read
