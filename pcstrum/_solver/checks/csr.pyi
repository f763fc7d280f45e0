from numpy import ndarray

def csr_product(indptr: ndarray, indices: ndarray, data: ndarray, x: ndarray, threads: int) -> ndarray: ...
def add_moduli_product(
    indptr: ndarray, indices: ndarray, data: ndarray, x: ndarray, y: ndarray, side: int
) -> None: ...
def diagonal_of(indptr: ndarray, indices: ndarray, data: ndarray) -> ndarray: ...
def subtract_product(
    indptr: ndarray,
    indices: ndarray,
    data: ndarray,
    x: ndarray,
    residual: ndarray,
    terms: ndarray,
    threads: int,
) -> None: ...
