import numpy as np

from pcstrum._analysis.ordering.graph import Graph

def dissect_by_planes(graph: Graph, point: np.ndarray) -> np.ndarray: ...
