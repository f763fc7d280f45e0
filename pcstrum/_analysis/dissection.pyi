import numpy as np

from .graph import Graph

def dissect(graph: Graph, threads: int) -> np.ndarray | None: ...
