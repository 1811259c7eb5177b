import pytest

from mcstudy.datafiles import Dialect, read_data
from mcstudy.datafiles.matching.options import JoinLog, JoinOptions
from mcstudy.datafiles.matching.sides import complete, read_side


@pytest.fixture
def read(tmp_path):
    """Save text or bytes as a file, and read it with the given dialect."""

    def save_and_read(content, **dialect):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_data(path, Dialect(**dialect))

    return save_and_read


@pytest.fixture
def numbers():
    """A file's column, read as `validate` reads a response."""

    def read_column(data, name):
        side = read_side(data, [name], JoinOptions(), JoinLog())
        return complete(side, JoinOptions(), JoinLog()).values[:, 0]

    return read_column
