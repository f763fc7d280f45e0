import numpy as np

def is_permutation(order: np.ndarray) -> bool: ...
def is_forest(
    pivot_start: np.ndarray,
    parent: np.ndarray,
    update_start: np.ndarray,
    update_index: np.ndarray,
    update_position: np.ndarray,
) -> bool: ...
