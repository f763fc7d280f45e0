"""Hierarchically semi-separable matrices: compression, product, element extraction and solve."""

from pcstrum.hss._matrix import HSSMatrix

__all__ = ["HSSMatrix"]
