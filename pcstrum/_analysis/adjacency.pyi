import numpy as np

def first_twins(indptr: np.ndarray, indices: np.ndarray, threads: int) -> np.ndarray: ...
def drop_diagonal(indptr: np.ndarray, indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]: ...
def quotient(
    indptr: np.ndarray,
    indices: np.ndarray,
    vertex_of: np.ndarray,
    member_start: np.ndarray,
    members: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]: ...
