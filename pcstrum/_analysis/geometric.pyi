import numpy as np

from .graph import Graph

def dissect_grid(graph: Graph, point: np.ndarray) -> np.ndarray: ...
