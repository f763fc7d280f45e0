from numpy import ndarray
from scipy.sparse import csr_array

class Auction:
    column_of: ndarray
    prices: ndarray
    entries_read: int
    def __init__(self, costs: csr_array, prices: ndarray) -> None: ...
    def run(self, epsilon: float, max_entries_read: float = ...) -> bool: ...
