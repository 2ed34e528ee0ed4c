"""One's own neighbours for the nodes of ready matrices, from a dense or a sparse file."""

import zipfile

import numpy as np
from scipy import sparse

from sccn_bids.files.matrices.arrays import (
    ArrayFile,
    is_old_matlab,
    load_matlab,
    open_array,
    read_labelled,
    reading,
)
from sccn_bids.files.tables.files import first_bytes
from sccn_bids.stats.graph import checked_adjacency
from sccn_bids.study.matrices.order import NodeList, match_matrix

ROWS_AT_ONCE = 256


def read_links(file: ArrayFile, nodes: NodeList, region: str, mem_mb: int | None) -> np.ndarray:
    """(L, 2) each pair of neighbours once, sorted."""
    matrix = _read_table(file, nodes) if file.may_have_header else _read(file, mem_mb)
    adjacency = checked_adjacency(matrix, nodes.size, f"--adjacency {file}: {region}")
    links = np.column_stack(sparse.triu(adjacency, 1).nonzero())
    return links[np.lexsort(links.T[::-1])]


def _read_table(file: ArrayFile, nodes: NodeList) -> np.ndarray:
    table = read_labelled(file)
    found = match_matrix(file, table, (nodes, nodes), "ab")
    return found[0] if found else table.values


def _read(file: ArrayFile, mem_mb: int | None) -> np.ndarray | sparse.sparray:
    first_bytes(file.path)
    with reading(file):
        if is_old_matlab(file):
            return load_matlab(file, (2,), mem_mb, as_dense=False)
        if _is_scipy_sparse(file):
            matrix = sparse.load_npz(file.path)
            if hasattr(matrix, "check_format"):
                matrix.check_format()  # SciPy follows wrong indices out of bounds
            return matrix
        with open_array(file, (2,)) as stored:
            starts = range(0, stored.data.shape[0], ROWS_AT_ONCE)
            matrix = sparse.vstack(
                [sparse.csr_array(stored.data[k : k + ROWS_AT_ONCE].astype(float)) for k in starts]
            )
            return matrix.T if stored.reversed else matrix


def _is_scipy_sparse(file: ArrayFile) -> bool:
    if file.path.suffix.lower() != ".npz" or not zipfile.is_zipfile(file.path):
        return False
    with zipfile.ZipFile(file.path) as archive:
        return {"format.npy", "shape.npy", "data.npy"} <= set(archive.namelist())
