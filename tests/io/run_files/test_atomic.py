import time

import pytest

from jaxmc.io.run_files import atomic


def test_a_slow_disk_gets_what_was_written_and_gives_it_back(tmp_path, monkeypatch):
    write = atomic._Unfailing.write
    monkeypatch.setattr(atomic._Unfailing, "write", lambda *a: time.sleep(0.002) or write(*a))
    monkeypatch.setattr(atomic, "_MOST_CACHED", 8)

    def fill(file):
        buffer = bytearray(2)
        for count in range(40):
            buffer[:] = b"%02d" % count  # as HDF5 uses its memory again at once
            file.write(buffer)
        file.seek(2)
        file.write(b"ab")
        assert (file.tell(), file.read(4)) == (4, b"0203")
        file.seek(0)
        for digit in (b"0", b"0", b"a", b"b"):
            file.write(digit)
        file.seek(0, 2)
        file.write(b"a large end")

    atomic.replace(path := tmp_path / "file", fill)
    assert (
        path.read_bytes() == b"00ab" + b"".join(b"%02d" % k for k in range(2, 40)) + b"a large end"
    )


def test_a_fault_in_the_last_write_leaves_the_earlier_file(tmp_path, monkeypatch):
    def fail(*_):
        raise MemoryError

    (path := tmp_path / "file").write_bytes(b"earlier")
    monkeypatch.setattr(atomic._Unfailing, "write", fail)
    with pytest.raises(MemoryError):
        atomic.replace(path, lambda file: file.write(b"later"))
    assert [x.read_bytes() for x in tmp_path.iterdir()] == [b"earlier"]
