"""Fronts merged into their parents: the cure for small pivots where they cannot be delayed one by one."""

from dataclasses import replace

import numpy as np

from pcstrum._analysis.symbolic import etree, update_rows
from pcstrum._analysis.symbolic.tree import FrontTree


def merge_fronts(tree: FrontTree, merged: np.ndarray, threads: int) -> FrontTree:
    """Merge the flagged fronts into their parents, where their pivots have more rows to choose from."""
    fronts = np.arange(len(tree.parent))
    host = np.where(merged & (tree.parent >= 0), tree.parent, fronts)
    while not np.array_equal(host[host], host):
        host = host[host]
    kept = host == fronts
    host = (np.cumsum(kept) - 1)[host]
    host_of_index = np.repeat(host, np.diff(tree.pivot_start))
    old_index = np.argsort(host_of_index, kind="stable")
    sizes = np.diff(tree.update_start)
    updates = np.argsort(old_index)[tree.update_index[np.repeat(kept, sizes)]]
    updates = updates[np.lexsort((updates, np.repeat(host[kept], sizes[kept])))].astype(np.int32)
    parent = np.where(tree.parent >= 0, host[tree.parent], -1)[kept].astype(np.int32)
    pivot_start = np.r_[0, np.cumsum(np.bincount(host_of_index))].astype(np.int32)
    update_start = np.r_[0, np.cumsum(sizes[kept])]
    return replace(
        tree,
        order=tree.order[old_index],
        pivot_start=pivot_start,
        parent=parent,
        level=etree.levels(parent),
        update_start=update_start,
        update_index=updates,
        update_position=update_rows.update_positions(pivot_start, parent, update_start, updates, threads),
        cluster_path=np.zeros_like(tree.cluster_path),
    )
