import numpy as np

def late_entries(
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
    rows: np.ndarray,
    row_place: np.ndarray,
    column_place: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...
def renumber(places: np.ndarray, run_start: np.ndarray, new_start: np.ndarray) -> None: ...
