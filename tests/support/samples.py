"""One small system, written in every format by code that shares nothing with the readers."""

import io
import struct
import tarfile

import numpy as np
import scipy.io
import scipy.sparse as sp

ROWS = 7
_random = np.random.default_rng(3)
_kept = (_random.random((ROWS, ROWS)) < 0.4) | np.eye(ROWS, dtype=bool)
REAL = _random.standard_normal((ROWS, ROWS)) * _kept + 5 * np.eye(ROWS)
COMPLEX = REAL + 1j * _random.standard_normal((ROWS, ROWS)) * _kept
RHS = _random.standard_normal(ROWS)


def with_symmetry(matrix, symmetry):
    return {
        "general": matrix,
        "symmetric": matrix + matrix.T,
        "skew-symmetric": matrix - matrix.T,
        "hermitian": matrix + matrix.conj().T,
    }[symmetry]


def saved(save, *arguments, **keywords):
    stream = io.BytesIO()
    save(stream, *arguments, **keywords)
    return stream.getvalue()


def matrix_market(matrix, dense=False, **keywords):
    return saved(scipy.io.mmwrite, matrix if dense else sp.coo_matrix(matrix), precision=17, **keywords)


def boeing(matrix, kind, rhs=None, rutherford=False):
    """With fields so narrow that the numbers touch."""
    stored = sp.csc_matrix(matrix if kind[1] == "U" else np.tril(matrix))

    def cards(numbers, form, repeat):
        words = [form % each for each in (numbers.view(float) if numbers.dtype.kind == "c" else numbers)]
        return ["".join(words[at : at + repeat]) for at in range(0, len(words), repeat)]

    sections = [cards(stored.indptr + 1, "%2d", 5), cards(stored.indices + 1, "%1d", 20)]
    sections.append(cards(stored.data, "%23.16E", 3) if kind[0] != "P" else [])
    sections += [] if rutherford else [[] if rhs is None else cards(rhs, "%23.16E", 3)]
    counts = [sum(map(len, sections)), *map(len, sections)]
    lines = [f"{'A sample':<72}KEY", "".join(f"{count:14}" for count in counts)]
    lines.append(f"{kind:<14}{len(matrix):14}{len(matrix):14}{stored.nnz:14}{0:14}")
    lines.append(
        f"{'(5I2)':<16}{'(20I1)':<16}" + f"{'(1P,3E23.16)':<20}" * (kind[0] != "P") * (1 + (rhs is not None))
    )
    lines += [] if rhs is None else [f"{'F':<14}{1:14}{0:14}"]
    return "\n".join([*lines, *sum(sections, []), ""]).encode()


def boeing_by_scipy(matrix):
    """Its values are narrower than its header says."""
    text = io.StringIO()
    scipy.io.hb_write(text, sp.csc_matrix(matrix))
    return text.getvalue().encode()


def quadruple(value):
    (bits,) = struct.unpack(">Q", struct.pack(">d", value))
    exponent = (bits >> 52 & 0x7FF) - 1023 + 16383
    tail = 0x9E3779B97F4A7C15 * (bits | 1) % 2**60  # the digits that a double lacks
    return (bits >> 63 << 127 | exponent << 112 | bits % 2**52 << 60 | tail).to_bytes(16)


def petsc(matrix, rhs=None, index_bytes=4, scalar="float64", dense=False):
    def integers(*numbers):
        return np.hstack(numbers).astype(f">i{index_bytes}").tobytes()

    def scalars(values):
        if scalar in ("float128", "complex256"):
            return b"".join(map(quadruple, values.astype(complex if "c" in scalar else float).view(float)))
        return values.astype(np.dtype(scalar).newbyteorder(">")).tobytes()

    data = b""
    if dense:
        data = integers(1211216, matrix.shape, -1) + scalars(matrix.ravel())
    elif matrix is not None:
        rows = sp.csr_matrix(matrix)
        data = integers(1211216, rows.shape, rows.nnz, np.diff(rows.indptr), rows.indices) + scalars(
            rows.data
        )
    return data if rhs is None else data + integers(1211214, len(rhs)) + scalars(rhs)


def tar(**members):
    stream = io.BytesIO()
    with tarfile.open(fileobj=stream, mode="w:gz") as archive:
        for name, data in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return stream.getvalue()


def matlab_7_3(matrix, rhs):
    import h5py

    stream, columns = io.BytesIO(), sp.csc_matrix(matrix)
    with h5py.File(stream, "w", userblock_size=512) as file:
        problem = file.create_group("Problem")
        problem.attrs["MATLAB_class"] = np.bytes_("struct")
        group = problem.create_group("A")
        group.attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=np.uint64(len(matrix)))
        group["data"] = columns.data.view([("real", float), ("imag", float)])
        group["ir"], group["jc"] = columns.indices.astype(np.uint64), columns.indptr.astype(np.uint64)
        problem["b"] = rhs[None, :]
        problem["b"].attrs["MATLAB_class"] = np.bytes_("double")
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + stream.getvalue()[128:]
