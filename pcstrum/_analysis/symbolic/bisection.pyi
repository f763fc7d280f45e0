import numpy as np

from pcstrum._analysis.ordering.graph import Graph

def cluster_vertices(
    graph: Graph,
    order: np.ndarray,
    position: np.ndarray,
    begin: np.ndarray,
    end: np.ndarray,
    cluster_size: int,
    threads: int,
) -> tuple[np.ndarray, np.ndarray]: ...
