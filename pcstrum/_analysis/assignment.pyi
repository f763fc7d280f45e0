from numpy import ndarray

def solve_assignment(
    indptr: ndarray, indices: ndarray, data: ndarray, column_guess: ndarray
) -> tuple[ndarray, ndarray, ndarray]: ...
