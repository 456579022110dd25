import pytest

from jaxmc.io import read_table


@pytest.fixture
def read(tmp_path):
    def write_and_read(data, name="data", **options):
        path = tmp_path / name
        path.write_bytes(data.encode() if isinstance(data, str) else data)
        return read_table(path, **options)

    return write_and_read
