"""Files as people have them give the matrix that was written, or one line that says what is wrong."""

import bz2
import gzip
import lzma
import re
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from pcstrum._tools.files.reading import read_system, read_vectors
from pcstrum._tools.files.writing import require_writable, write_solution

from support import samples
from support.command import complaint
from support.processes import ENVIRONMENT
from support.samples import COMPLEX, REAL, RHS, ROWS, boeing, matrix_market, petsc, saved, tar, with_symmetry

SYMMETRIES = ["general", "symmetric", "skew-symmetric", "hermitian"]
MARKET = matrix_market(REAL)
BANNER = b"%%MatrixMarket matrix coordinate real general\n"
FILES = {
    "market": MARKET,
    "market array": matrix_market(REAL, dense=True),
    "boeing": boeing(REAL, "RUA", RHS),
    "scipy's boeing": samples.boeing_by_scipy(REAL),
    "petsc": petsc(REAL, RHS),
    "petsc dense": petsc(REAL, RHS, dense=True),
    "npy": saved(np.save, REAL),
    "matlab 4": saved(scipy.io.savemat, {"K": sp.csc_matrix(REAL)}, format="4"),
    "matlab 5": saved(
        scipy.io.savemat, {"K": sp.csc_matrix(REAL), "f": RHS, "coordinates": np.ones((ROWS, 3))}
    ),
    "matlab 7": saved(
        scipy.io.savemat, {"Problem": {"name": "x", "A": sp.csc_matrix(REAL)}}, do_compression=True
    ),
    "gzip": gzip.compress(MARKET),
    "bzip2": bz2.compress(MARKET),
    "xz": lzma.compress(petsc(REAL)),
    "tar": tar(**{"m/README.txt": b"Notes", "m/._m.mtx": b"\0\5", "m/m.mtx": MARKET}),
    **{
        f"npz {layout}": saved(sp.save_npz, sp.coo_matrix(REAL).asformat(layout), compressed=False)
        for layout in ("csr", "csc", "coo", "bsr", "dia")
    },
}


@pytest.fixture
def stored(tmp_path):
    """Under a name that says nothing of the format."""

    def store(data):
        (tmp_path / "system.txt").write_bytes(data)
        return tmp_path / "system.txt"

    return store


def assert_holds(path, matrix, rhs=None, rtol=1e-15):
    found, found_rhs, _ = read_system(path)
    np.testing.assert_allclose(found.toarray(), matrix, rtol=rtol)
    if rhs is not None:
        np.testing.assert_allclose(found_rhs.ravel(), rhs, rtol=rtol)


@pytest.mark.parametrize("name", FILES)
def test_formats_are_told_apart_by_content(name, stored):
    assert_holds(stored(FILES[name]), REAL)


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("symmetry", SYMMETRIES)
@pytest.mark.parametrize(
    "matrix", [REAL, COMPLEX, np.round(9 * REAL).astype(int)], ids=["real", "complex", "integer"]
)
def test_matrix_market_fields_and_symmetries(matrix, symmetry, dense, stored):
    matrix = with_symmetry(matrix, symmetry)
    assert_holds(stored(matrix_market(matrix, dense, symmetry=symmetry)), matrix)


def test_patterns_are_ones(stored):
    pattern = (with_symmetry(REAL, "symmetric") != 0).astype(float)
    assert_holds(stored(matrix_market(pattern, field="pattern", symmetry="symmetric")), pattern)
    assert_holds(stored(boeing(pattern, "PSA")), pattern)


@pytest.mark.parametrize("rutherford", [False, True])
@pytest.mark.parametrize("kind", ["RUA", "RSA", "RZA", "CUA", "CSA", "CHA"])
def test_boeing_types(kind, rutherford, stored):
    matrix = with_symmetry(COMPLEX if kind[0] == "C" else REAL, SYMMETRIES["USZH".index(kind[1])])
    rhs = None if rutherford else matrix[0].copy()
    data = boeing(matrix, kind, rhs, rutherford)
    assert_holds(stored(data.lower() if rutherford else data), matrix, rhs)


@pytest.mark.parametrize("index_bytes", [4, 8])
@pytest.mark.parametrize(
    "scalar", ["float32", "float64", "float128", "complex64", "complex128", "complex256"]
)
def test_petsc_widths(scalar, index_bytes, stored):
    matrix = COMPLEX if "c" in scalar else REAL
    for rhs in (None, RHS):
        path = stored(petsc(matrix, rhs, index_bytes, scalar))
        assert_holds(path, matrix, rhs, rtol=1e-7 if scalar in ("float32", "complex64") else 1e-15)


@pytest.mark.parametrize("scalar", ["float32", "float64", "complex128"])
def test_scaled_stencils_keep_their_petsc_type(scalar, stored):
    """A few distinct values give the least evidence."""
    stencil = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (ROWS, ROWS)).toarray()
    for factor in [1, 1e-20, 1e20, *10 ** np.random.default_rng(0).uniform(-9, 9, 100)]:
        assert_holds(stored(petsc(factor * stencil, scalar=scalar)), factor * stencil, rtol=1e-7)


def test_a_doubtful_petsc_type_is_reported_and_can_be_given(stored, capsys):
    matrix = (4 + 0.5j) * np.eye(3)
    path = stored(petsc(matrix, scalar="complex64"))
    read_system(path)
    assert "--scalar complex64" in capsys.readouterr().err
    assert (read_system(path, "complex64")[0].toarray() == matrix).all()


def test_suitesparse_archive_brings_its_right_hand_side(stored):
    vector = matrix_market(RHS[:, None], dense=True)
    members = {"m/m_x.mtx": b"%%MatrixMarket broken", "m/m_b.mtx": vector, "m/m.rb": boeing(REAL, "RUA")}
    members |= {"m/m.txt": b"% name: m", "README": b"Notes"}
    assert_holds(stored(tar(**members)), REAL, RHS)


def test_matlab_7_3(stored):
    pytest.importorskip("h5py")
    assert_holds(stored(samples.matlab_7_3(COMPLEX, RHS)), COMPLEX, RHS)


RESPELLINGS = {
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16-be": lambda text: ("\ufeff" + text).encode("utf-16-be"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-le"),
    "upper case": lambda text: text.upper().encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n \n")).encode(),
    "no last newline": lambda text: text.rstrip().encode(),
    "fortran": lambda text: re.sub(r"[eE](?=[-+]\d)", "D", text).encode(),
    "tabs": lambda text: re.sub(" +", "\t", text).encode(),
    "gzipped utf-16": lambda text: gzip.compress(text.encode("utf-16")),
}


@pytest.mark.parametrize("name", ["market", "market array", "boeing", "scipy's boeing"])
@pytest.mark.parametrize("respelling", RESPELLINGS)
def test_respelled_text_gives_the_same_matrix(name, respelling, stored):
    assert_holds(stored(RESPELLINGS[respelling](FILES[name].decode())), REAL)


def test_duplicates_are_summed_and_rare_spellings_read(stored):
    data = BANNER + b"% caf\xe9\n2 2 4\n1 1 +1.5\n% between\n1.0 1 .5 % after\n2 2 0.25+101\n2 1 -1d0\n"
    assert_holds(stored(data), [[2, 0], [-1, 0.25e101]])


def test_a_fault_deep_in_a_long_file_has_its_line(stored):
    with pytest.raises(ValueError, match="line 300003: 'x'"):
        read_system(stored(BANNER + b"1 1 300001\n" + b"1 1 1.0\n" * 300000 + b"1 1 x\n"))


def npy_header(shape):
    return saved(
        np.lib.format.write_array_header_1_0, {"descr": "<f8", "fortran_order": False, "shape": shape}
    )


def csr_npz(**changes):
    arrays = {"format": b"csr", "shape": (2, 2), "data": [1.0, 1.0], "indices": [0, 1], "indptr": [0, 1, 2]}
    return saved(np.savez, **arrays | changes)


MISTAKES = [
    (b"", "empty"),
    (b"<html>Not found</html>", "no Matrix Market.*<html>"),
    (b"1 1 4.0\n2 2 4.0\n3 3 4.0\n", "bare numbers"),
    (BANNER, "truncated"),
    (BANNER.replace(b"real", b"reel") + b"1 1 1\n1 1 1\n", "field 'reel'"),
    (BANNER + b"2 2\n1 1 1\n", "line of sizes"),
    (BANNER + b"2 2 2\n1 1 1\n3 2 1\n", "row index 3 of entry 2 is out of range"),
    (BANNER + b"2 2 2\n1 0 1\n2 2 1\n", "column index 0 of entry 1 is out of range"),
    (BANNER + b"2 2 2\n1 1.5 1\n2 2 1\n", "column index 1.5"),
    (BANNER + b"2 2 2\n1 1 1,5\n2 2 1\n", "line 3: '1,5' is not a number"),
    (BANNER + b"2 2 2\n1 1 1 7\n2 2 1 7\n", "line 3.*4 fields instead of 3"),
    (BANNER + b"2 2 2\n1 1 1\n2 2 1e", "line 4.*truncated"),
    (BANNER + b"2 2 1\n1 1 1\n2 2 1\n", "promises 1 entries, but it holds 2"),
    (BANNER + b"2 2 2\n1 1 1\n2 2 nan\n", "NaN or Inf in row 2, column 2"),
    (BANNER + b"2 3 2\n1 1 1\n2 2 1\n", "rectangular: 2 x 3"),
    (BANNER + b"0 0 0\n", "no rows"),
    (BANNER + b"2 2 4000000000000\n1 1 1\n", "promises 4000000000000 entries"),
    (BANNER + b"2000000000 2000000000 1\n1 1 1\n", "promises 2000000000 rows"),
    (BANNER + b"9000000000 9000000000 1\n1 1 1\n", r"2\^31"),
    (BANNER.replace(b"general", b"symmetric") + b"2 2 3\n1 1 1\n1 2 1\n2 1 1\n", "both triangles"),
    (b"%%MatrixMarket matrix array real symmetric\n900000 900000\n1\n", "truncated"),
    (boeing(REAL, "RUA").replace(b"RUA", b"RUE"), "element matrices"),
    (boeing(REAL, "RUA").replace(b"%14d" % 7, b"%14d" % 2e9), "truncated"),
    (boeing(REAL, "RUA").replace(b"(5I2)", b"(5A2)"), r"format '\(5A2\)'"),
    (np.array([1211216, 2e9, 2e9, 2e9], ">i4").tobytes(), "truncated"),
    (np.array([1211216, 2e9, 2e9, -1], ">i8").tobytes(), "truncated"),
    (np.array([1211216, 1, 1, 1, 1, 5, 1 << 30, 0], ">i4").tobytes(), "column index 5"),
    (petsc(None, RHS), "no matrix"),
    (npy_header((10**6, 10**6)), "promises 1000000000000 values"),
    (saved(np.save, np.array([{}])), "pickled"),
    (csr_npz(format=b"dia", shape=(2, 2 * 10**9), offsets=[0]), "promises a side of 2000000000"),
    (csr_npz(indices=[0, 9]), "column index 9"),
    (csr_npz(indptr=[0, 10**6, 2]), "do not rise"),
    (csr_npz(indptr=[0, 2]), r"damaged \(index pointer size"),
    (saved(scipy.io.savemat, {"K": sp.eye(2), "M": sp.eye(2)}), r"more than one matrix \(K, M\)"),
    (tar(notes=b"Nothing here"), "without a matrix"),
    (tar(**{"m/m.mtx": MARKET[:200]}), "m/m.mtx: it is truncated"),
]


@pytest.mark.parametrize(("data", "cause"), MISTAKES, ids=[cause for _, cause in MISTAKES])
def test_mistakes_are_named_without_a_large_allocation(data, cause, stored):
    path = stored(data)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=f"^{re.escape(str(path))}: .*{cause}"):
            read_system(path)
        assert tracemalloc.get_traced_memory()[1] < 2**24
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", FILES)
def test_truncation_never_gives_another_matrix(name, stored):
    """Only in the last number of free-form text can a cut not be seen."""
    data = FILES[name]
    last = data.rstrip().rfind(b" " if name in ("market", "scipy's boeing") else b"\n") + 2
    end = last if name.startswith(("market", "scipy")) else len(data)
    for length in range(0, end, 47 if "matlab" in name else 4 if "petsc" in name else 7):
        try:
            assert_holds(stored(data[:length]), REAL)
        except ValueError as error:
            assert "system.txt: " in str(error)


@pytest.mark.parametrize("name", [name for name in FILES if name not in ("bzip2", "xz")])
@settings(max_examples=25, suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow])
@given(changes=st.lists(st.tuples(st.integers(0, 600), st.integers(0, 4), st.binary(max_size=4)), min_size=1))
def test_damage_gives_a_sound_matrix_or_an_error(name, changes, stored):
    data = bytearray(FILES[name])
    for start, length, replacement in changes[:3]:
        data[start : start + length] = replacement
    try:
        matrix = read_system(stored(bytes(data)))[0]
    except ValueError as error:
        assert "system.txt: " in str(error)
    else:
        matrix.check_format(full_check=True)
        assert np.isfinite(matrix.data).all()


def test_a_crash_of_the_matlab_library_does_not_reach_the_hosts_handlers(stored):
    script = (
        "import os, signal, sys, scipy.io; from pcstrum._tools.cli import main\n"
        "signal.signal(signal.SIGSEGV, lambda *_: os.kill(os.getppid(), signal.SIGKILL))\n"
        "signal.signal(signal.SIGPIPE, signal.SIG_DFL)\n"
        "scipy.io.loadmat = lambda _: signal.raise_signal(signal.SIGSEGV)\n"
        "sys.exit(main())"
    )
    words = [sys.executable, "-c", script, "solve", stored(FILES["matlab 5"])]
    result = subprocess.run(words, env=ENVIRONMENT, capture_output=True, text=True, timeout=120)
    assert "damaged MATLAB file" in complaint(result)


@pytest.mark.parametrize("extension", ["mtx", "mtx.gz", "npy", "npz", "mat", "txt", "csv", "petsc", "other"])
@pytest.mark.parametrize(
    "vectors", [REAL[:, :1], COMPLEX[:, :1], COMPLEX[:, :2]], ids=["real", "complex", "two"]
)
def test_solutions_read_back_exactly(vectors, extension, tmp_path):
    write_solution(tmp_path / f"x.{extension}", vectors)
    assert (read_vectors(tmp_path / f"x.{extension}", ROWS) == vectors).all()
    assert len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"1\n2\n", "size 2 x 1, but the matrix has 7 rows"),
        (b"1\n" * (ROWS - 1) + b"1x5\n", "'1x5' is not a number"),
        (b"1\n" * 6 + b"inf\n", "Inf in row 7"),
        (MARKET, "not a right-hand side"),
        (BANNER + b"7 2000000000 1\n1 1 1\n", "not a right-hand side"),
    ],
)
def test_wrong_right_hand_sides(data, cause, stored):
    with pytest.raises(ValueError, match=f"system.txt: .*{cause}"):
        read_vectors(stored(data), ROWS)


def test_outputs_are_checked(stored, tmp_path):
    source, link, new = stored(MARKET), tmp_path / "link", tmp_path / "new"
    link.symlink_to(source)
    for outputs, cause in [
        ([link], "overwrite"),
        ([new, new], "overwrite"),
        ([tmp_path], "is a folder"),
        ([new / "x"], "folder does not exist"),
    ]:
        with pytest.raises(ValueError, match=cause):
            require_writable(outputs, [source])
    require_writable([new], [source])
    assert sorted(tmp_path.iterdir()) == [link, source]


def test_public_files(shared):
    folder = shared / "matrices"
    for path in folder.glob("*.mtx.gz"):
        if "lp_e226" not in path.name:
            assert (read_system(path)[0] != sp.csr_array(scipy.io.mmread(path))).nnz == 0
    real, complex_ = (read_system(folder / name)[0] for name in ("g20.rua", "cg20.cua"))
    assert (real != real.T).nnz == 0 and set(real.diagonal()) == {4} and real.sum() == 4 * 20  # a Laplacian
    assert complex_.dtype == complex and (complex_.indices == real.indices).all()
    for path in folder.glob("*-int*"):
        _, field, index, bits = re.split("-(?:int|float)?", path.name)
        scalar = f"complex{2 * int(bits)}" if field == "complex" else f"float{bits}"
        assert read_system(path)[2] == f"PETSc binary, {index}-bit indices, {scalar}"
