import numpy as np

from pcstrum._analysis.ordering.graph import Graph, Subdomain

def dissect(graph: Graph, threads: int, subdomain: Subdomain | None = None) -> np.ndarray | None: ...
