from numpy import ndarray

def diagonal_moduli(
    indptr: ndarray, indices: ndarray, data: ndarray, threads: int, column_order: ndarray | None = None
) -> ndarray: ...
def row_maxima(
    indptr: ndarray, indices: ndarray, data: ndarray, threads: int, weights: ndarray
) -> ndarray: ...
def off_diagonal_maxima(
    indptr: ndarray,
    indices: ndarray,
    data: ndarray,
    row_scale: ndarray,
    column_scale: ndarray,
    enough: float,
    has_diagonal: bool,
) -> ndarray: ...
def row_norms(
    indptr: ndarray, indices: ndarray, data: ndarray, threads: int, weights: ndarray, rows: ndarray
) -> ndarray: ...
def column_norms(
    indptr: ndarray, indices: ndarray, data: ndarray, weights: ndarray, columns: ndarray, width: int
) -> ndarray: ...
def tiny_diagonals(
    indptr: ndarray, indices: ndarray, data: ndarray, threads: int, inverse_roots: ndarray, bound: float
) -> ndarray: ...
def yielding_rows(couplings: ndarray, bound: float) -> ndarray: ...
