"""Algorithm 1's objective over a grid of partitions, from sums that are taken over the edges only once.

An atom is a set of nodes that no partition in the grid divides. A table holds, for each pair of atoms,
these channels: the number of edges, the sum of W above each threshold, and the number of edges above each.
"""

import numpy as np

from sccn_bids.stats.jit import kernel


@kernel
def atoms_of(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For (partitions, nodes) labels: each node's atom, and the (partitions, atoms) labels of the atoms."""
    n = labels.shape[1]
    atoms, examples = np.zeros(n, np.int32), np.zeros(n, np.int32)
    newest, earlier = np.full(n, -1), np.full(n, -1)  # link the atoms inside each finest cluster
    count = 0
    for node in range(n):
        atom = newest[labels[-1, node]]
        while atom >= 0:
            partition = 0
            while partition < len(labels) and labels[partition, examples[atom]] == labels[partition, node]:
                partition += 1
            if partition == len(labels):
                break
            atom = earlier[atom]
        if atom < 0:
            atom = count
            count += 1
            examples[atom] = node
            earlier[atom] = newest[labels[-1, node]]
            newest[labels[-1, node]] = atom
        atoms[node] = atom
    atom_labels = np.zeros((len(labels), count), np.int32)
    for partition in range(len(labels)):
        for atom in range(count):
            atom_labels[partition, atom] = labels[partition, examples[atom]]
    return atoms, atom_labels


@kernel
def atom_table(
    t_map: np.ndarray, w: np.ndarray, valid: np.ndarray, cutoffs: np.ndarray,
    atoms_a: np.ndarray, order_a: np.ndarray, atoms_b: np.ndarray,
) -> np.ndarray:  # fmt: skip
    """The (atoms of A, channels, atoms of B) table of three maps. `order_a` sorts A's nodes by atom."""
    n_cuts, m = len(cutoffs), t_map.shape[1]
    table = np.zeros((atoms_a.max() + 1, 1 + 2 * n_cuts, atoms_b.max() + 1))
    sums = np.zeros((1 + 2 * n_cuts, m), np.int32)
    for place in range(len(order_a)):
        i = order_a[place]
        row, w_row = t_map[i], w[i]
        cells = sums[0]
        for j in range(m):
            cells[j] += valid[i, j]
        for k in range(n_cuts):
            cutoff = np.int32(cutoffs[k])
            strength, count = sums[1 + k], sums[1 + n_cuts + k]
            for j in range(m):
                above = np.int32(abs(np.int32(row[j])) >= cutoff)
                strength[j] += above * np.int32(w_row[j])
                count[j] += above
        if place + 1 == len(order_a) or atoms_a[order_a[place + 1]] != atoms_a[i]:
            out = table[atoms_a[i]]
            for j in range(m):
                for channel in range(len(sums)):
                    out[channel, np.uint32(atoms_b[j])] += sums[channel, j]
                    sums[channel, j] = 0
    return table


@kernel
def pooled(table: np.ndarray, labels: np.ndarray, n_channels: int) -> np.ndarray:
    """(clusters, channels, columns) the table's atoms added up by label, in its first channels."""
    out = np.zeros((labels.max() + 1, n_channels, table.shape[2]))
    for atom in range(len(table)):
        for channel in range(n_channels):
            given, total = table[atom, channel], out[labels[atom], channel]
            for k in range(len(given)):
                total[k] += given[k]
    return out


@kernel
def _size_powers(
    labels: np.ndarray, atoms: np.ndarray, exponents: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The (partitions, clusters) numbers of nodes, and their (partitions, clusters, exponents) powers."""
    sizes = np.zeros(labels.shape)
    powers = np.zeros((labels.shape[0], labels.shape[1], len(exponents)))
    for partition in range(len(labels)):
        for atom in atoms:
            sizes[partition, labels[partition, atom]] += 1
        for cluster in range(labels[partition].max() + 1):
            for k in range(len(exponents)):
                powers[partition, cluster, k] = sizes[partition, cluster] ** exponents[k]
    return sizes, powers


@kernel
def objectives(
    table: np.ndarray, atoms_a: np.ndarray, labels_a: np.ndarray, atoms_b: np.ndarray, labels_b: np.ndarray,
    weights: np.ndarray, lambdas: np.ndarray, within: bool,
) -> np.ndarray:  # fmt: skip
    """(λ, C, D) values of Σ_r g(r) Σ_cd (density · size^λ)². `within` a region, NaN unless C = D."""
    exponents = 2 * lambdas - 2
    channels = 1 + len(weights)
    sizes_a, powers_a = _size_powers(labels_a, atoms_a, exponents)
    sizes_b, powers_b = _size_powers(labels_b, atoms_b, exponents)
    values = np.full((len(lambdas), len(labels_a), len(labels_b)), np.nan)
    line = np.zeros(len(lambdas))
    for first in range(len(labels_a)):
        by_b = pooled(table, labels_a[first], channels).T.copy()
        for second in range(first if within else 0, first + 1 if within else len(labels_b)):
            cells = pooled(by_b, labels_b[second], channels)
            total = np.zeros(len(lambdas))
            for d in range(len(cells)):
                for c in range(cells.shape[2]):
                    square = 0.0
                    for r in range(len(weights)):
                        square += weights[r] * cells[d, 1 + r, c] ** 2
                    if square == 0:
                        continue
                    if cells[d, 0, c] == sizes_a[first, c] * sizes_b[second, d]:  # then the power factorises
                        for k in range(len(lambdas)):
                            line[k] += square * powers_a[first, c, k]
                    else:
                        for k in range(len(lambdas)):
                            total[k] += square * cells[d, 0, c] ** exponents[k]
                for k in range(len(lambdas)):
                    total[k] += line[k] * powers_b[second, d, k]
                    line[k] = 0
            for k in range(len(lambdas)):
                values[k, first, second] = total[k]
    return values
