import numpy as np

from pcstrum._analysis.ordering.graph import Graph

def dissect(graph: Graph, threads: int) -> np.ndarray | None: ...
