import numpy as np

from pcstrum._analysis.ordering.graph import Graph

def update_indices(
    graph: Graph,
    order: np.ndarray,
    vertex_start: np.ndarray,
    pivot_start: np.ndarray,
    parent: np.ndarray,
    update_start: np.ndarray,
    threads: int,
) -> np.ndarray: ...
def update_positions(
    pivot_start: np.ndarray,
    parent: np.ndarray,
    update_start: np.ndarray,
    update_index: np.ndarray,
    threads: int,
) -> np.ndarray: ...
