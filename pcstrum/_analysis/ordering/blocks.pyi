import numpy as np

def count_blocks(
    indptr: np.ndarray, indices: np.ndarray, columns: int, size: int, nodes: np.ndarray, longest: int
) -> tuple[int, int, int]: ...
