from typing import NamedTuple

from numpy import ndarray

from pcstrum._analysis.preparation.partition import Partition

class Symmetry(NamedTuple):
    pattern: bool
    symmetric: bool
    hermitian: bool

def find_symmetry(
    indptr: ndarray, indices: ndarray, data: ndarray, threads: int, partition: Partition = ...
) -> Symmetry: ...
