from numpy import ndarray

SIDES: tuple[int, int, int, int]
MOST_DISTANCES: int

def bisect_graph(
    indptr: ndarray, indices: ndarray, strength: ndarray, weight: ndarray, trials: int
) -> ndarray: ...
def tighten_band(indptr: ndarray, indices: ndarray, weight: ndarray, side: ndarray, depth: int) -> float: ...
def best_level(levels: ndarray, weight: ndarray) -> tuple[float, int]: ...
