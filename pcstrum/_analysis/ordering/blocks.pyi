import numpy as np

def count_blocks(
    indptr: np.ndarray, indices: np.ndarray, size: int, nodes: np.ndarray, longest: int
) -> tuple[int, int, int]: ...
