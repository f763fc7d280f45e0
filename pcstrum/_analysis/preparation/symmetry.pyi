from typing import NamedTuple

from numpy import ndarray

class Symmetry(NamedTuple):
    pattern: bool
    symmetric: bool
    hermitian: bool

def find_symmetry(indptr: ndarray, indices: ndarray, data: ndarray, threads: int) -> Symmetry: ...
