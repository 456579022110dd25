import gzip
import itertools
import re
import struct
import zlib

import numpy as np
import pytest

from jaxmc.io import read_gauge, write_gauge


def field(n=3, shape=(2, 3, 4, 5)):
    noise = np.random.default_rng(n).normal(size=(*shape, 4, n, n, 2)) @ [1, 1j]
    links = np.linalg.qr(noise)[0]
    return links / np.linalg.det(links)[..., None, None] ** (1 / n)


def by_hand(links, datatype, numbers, dtype, rows):
    """A NERSC file, written site by site."""
    x, y, z, t = links.shape[:4]
    sites = [links[i, j, k, m, :, :rows] for m, k, j, i in np.ndindex(t, z, y, x)]
    body = np.array(sites).astype(dtype).tobytes()
    total = sum(struct.unpack(f"{dtype[0]}{len(body) // 4}I", body)) % 2**32
    sizes = "".join(f"DIMENSION_{k + 1} = {n}\n" for k, n in enumerate((x, y, z, t)))
    header = f"BEGIN_HEADER\nDATATYPE = {datatype}\n{sizes}CHECKSUM = {total:x}\n{numbers}"
    return f"{header}END_HEADER\n".encode() + body


def test_what_is_written_has_the_order_and_the_checksums_of_its_format(tmp_path):
    links = field()
    body = by_hand(links, "", "", ">c16", 3).partition(b"END_HEADER\n")[2]
    write_gauge(tmp_path / "a", links)
    header, _, written = (tmp_path / "a").read_bytes().partition(b"END_HEADER\n")
    stated = dict(re.findall(r"(\w+) = (\S+)", header.decode()))
    assert written == body
    assert int(stated["CHECKSUM"], 16) == sum(struct.unpack(f">{len(body) // 4}I", body)) % 2**32
    loops = []
    for mu, nu in itertools.combinations(range(4), 2):
        one = links[..., mu, :, :] @ np.roll(links, -1, mu)[..., nu, :, :]
        other = links[..., nu, :, :] @ np.roll(links, -1, nu)[..., mu, :, :]
        loops.append((one * other.conj()).sum((-2, -1)).real.mean() / 3)
    assert float(stated["PLAQUETTE"]) == pytest.approx(np.mean(loops), abs=1e-9)
    trace = np.trace(links, axis1=-2, axis2=-1).real.mean() / 3
    assert float(stated["LINK_TRACE"]) == pytest.approx(trace, abs=1e-9)

    sums = dict.fromkeys((29, 31), 0)  # SciDAC's: each site's CRC, rotated by its rank
    for rank, site in enumerate(np.frombuffer(body, "u1").reshape(120, -1)):
        for period in sums:
            doubled = zlib.crc32(site.tobytes()) * (2**32 + 1)
            sums[period] ^= doubled >> (32 - rank % period) & (2**32 - 1)
    write_gauge(tmp_path / "a.ildg", links)
    written = (tmp_path / "a.ildg").read_bytes()
    assert body in written
    found = re.search(rb"<suma>(\w+)</suma><sumb>(\w+)<", written).groups()
    assert [int(word, 16) for word in found] == list(sums.values())


@pytest.mark.parametrize("name", ["links.nersc", "links.ildg"])
@pytest.mark.parametrize(("n", "dtype"), [(2, "c8"), (3, "c16"), (4, "c8")])
def test_a_field_comes_back_bit_for_bit(name, n, dtype, tmp_path):
    links, path = field(n).astype(dtype), tmp_path / name
    write_gauge(path, links)
    np.testing.assert_array_equal(read_gauge(path), links, strict=True)
    path.write_bytes(gzip.compress(path.read_bytes()))
    np.testing.assert_array_equal(read_gauge(path), links, strict=True)


@pytest.mark.parametrize(
    "form",
    [
        ("4D_SU3_GAUGE", "", ">c8", 2),
        ("4D_SU3_GAUGE", "FLOATING_POINT = IEEE32\n", "<c8", 2),
        ("4D_SU3_GAUGE_3x3", "FLOATING_POINT = IEEE64LITTLE\r\n", "<c16", 3),
    ],
)
def test_the_forms_that_other_programs_write(form, tmp_path):
    (tmp_path / "links").write_bytes(by_hand(field(), *form))
    np.testing.assert_allclose(read_gauge(tmp_path / "links"), field(), atol=1e-6)


@pytest.mark.parametrize("rows", [4, 3])
def test_su4_without_its_rows_in_the_header(rows, tmp_path):
    (tmp_path / "links").write_bytes(by_hand(field(4), "4D_SU4_GAUGE", "", ">c8", rows))
    np.testing.assert_allclose(read_gauge(tmp_path / "links"), field(4), atol=1e-6)


def test_links_of_another_group_are_named_as_such(tmp_path):
    (path := tmp_path / "links").write_bytes(by_hand(field(2), "4D_SU3_GAUGE_3x3", "", ">c8", 2))
    with pytest.raises(ValueError, match=r"announces SU\(3\).* holds SU\(2\) links of 2 rows"):
        read_gauge(path)
    write_gauge(path, field(2), "ildg", overwrite=True)
    path.write_bytes(path.read_bytes().replace(b"su2gauge", b"su3gauge"))
    with pytest.raises(ValueError, match=r"announces SU\(3\).* holds SU\(2\)"):
        read_gauge(path)


@pytest.mark.parametrize(("n", "dtype"), [(2, ">c16"), (3, ">c8")])
def test_a_bare_record_of_links_needs_its_shape(n, dtype, tmp_path):
    body = by_hand(field(n), "", "", dtype, n).partition(b"END_HEADER\n")[2]
    head = struct.pack(">IHHQ128s", 0x456789AB, 1, 0xC000, len(body), b"ildg-binary-data")
    (path := tmp_path / "bare.ildg").write_bytes(head + body)
    for shape in (None, (2, 2, 2, 2)):
        with pytest.raises(ValueError, match=rf"give the shape.* 120 sites, which hold SU\({n}\)"):
            read_gauge(path, shape=shape)
    with pytest.warns(RuntimeWarning, match="no checksum"):
        np.testing.assert_allclose(read_gauge(path, shape=(2, 3, 4, 5)), field(n), atol=1e-6)
    write_gauge(path, field(n), overwrite=True)
    with pytest.raises(ValueError, match=r"its lattice is \(2, 3, 4, 5\)"):
        read_gauge(path, shape=(5, 4, 3, 2))


def flipped(data):
    return data[:9000] + bytes([data[9000] ^ 1]) + data[9001:]


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("nersc", flipped, "damaged: its checksum"),
        ("ildg", flipped, "damaged: its checksum"),
        ("nersc", lambda data: data[:-8], "cut short"),
        ("ildg", lambda data: data[:9000], "cut short"),
        (
            "nersc",
            lambda data: data.replace(b"_1 = 2", b"_1 = 3", 1).replace(b"_2 = 3", b"_2 = 2", 1),
            "PLAQUETTE",
        ),
        ("nersc", lambda data: data.replace(b"DIMENSION_4", b"DIMENSION_5"), "lacks DIMENSION_4"),
        ("ildg", lambda data: data.replace(b"su3gauge", b"u1_gauge"), "not like su3gauge"),
        ("nersc", lambda _: b"", "neither a NERSC file"),
    ],
)
def test_a_damaged_file_is_refused_with_the_cause(name, change, message, tmp_path):
    write_gauge(path := tmp_path / "links", field(), name)
    path.write_bytes(change(path.read_bytes()))
    with pytest.raises(ValueError, match=f"links: .*{message}"):
        read_gauge(path)


def test_a_file_without_a_checksum_is_read_with_a_warning(tmp_path):
    write_gauge(path := tmp_path / "links", field())
    path.write_bytes(path.read_bytes().replace(b"CHECKSUM", b"COMMENT"))
    with pytest.warns(RuntimeWarning, match="no checksum"):
        np.testing.assert_array_equal(read_gauge(path), field())


def test_writing_loses_nothing(tmp_path):
    write_gauge(path := tmp_path / "links", field())
    with pytest.raises(FileExistsError, match="overwrite"):
        write_gauge(path, field(2))
    with pytest.raises(ValueError, match="not in SU"):
        write_gauge(path, 1.1 * field(), overwrite=True)
    with pytest.raises(ValueError, match="field in four dimensions"):
        write_gauge(path, field()[0], overwrite=True)
    np.testing.assert_array_equal(read_gauge(path), field())
    assert [file.name for file in tmp_path.iterdir()] == ["links"]
