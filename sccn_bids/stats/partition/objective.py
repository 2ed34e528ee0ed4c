"""Algorithm 1's objective over a grid of partitions, from sums that are taken over the edges only once.

An atom is a set of voxels that no partition in the grid divides. A table holds, for each pair of atoms,
the number of edges, then the sum of W above each threshold, then the number of edges above each.
"""

import numpy as np

from sccn_bids.stats._kernels.jit import kernel


@kernel
def atoms_of(levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For (G, n) labels: each voxel's atom, and the (G, atoms) labels of the atoms."""
    n = levels.shape[1]
    atoms, examples = np.zeros(n, np.int32), np.zeros(n, np.int32)
    newest, earlier, count = np.full(n, -1), np.full(n, -1), 0  # the atoms inside each finest cluster
    for voxel in range(n):
        atom = newest[levels[-1, voxel]]
        while atom >= 0:
            level = 0
            while level < len(levels) and levels[level, examples[atom]] == levels[level, voxel]:
                level += 1
            if level == len(levels):
                break
            atom = earlier[atom]
        if atom < 0:
            atom, count = count, count + 1
            examples[atom], earlier[atom] = voxel, newest[levels[-1, voxel]]
            newest[levels[-1, voxel]] = atom
        atoms[voxel] = atom
    labels = np.zeros((len(levels), count), np.int32)
    for level in range(len(levels)):
        for atom in range(count):
            labels[level, atom] = levels[level, examples[atom]]
    return atoms, labels


@kernel
def atom_table(
    t_map: np.ndarray, w: np.ndarray, valid: np.ndarray, cutoffs: np.ndarray,
    atoms_a: np.ndarray, order_a: np.ndarray, atoms_b: np.ndarray,
) -> np.ndarray:  # fmt: skip
    """The (atoms of A, 1 + 2K, atoms of B) table. `order_a` sorts A's voxels by atom."""
    n_cuts, m = len(cutoffs), t_map.shape[1]
    table = np.zeros((atoms_a.max() + 1, 1 + 2 * n_cuts, atoms_b.max() + 1))
    sums = np.zeros((1 + 2 * n_cuts, m), np.int32)
    for place in range(len(order_a)):
        i = order_a[place]
        row, w_row, cells = t_map[i], w[i], sums[0]
        for j in range(m):
            cells[j] += valid[i, j]
        for k in range(n_cuts):
            cutoff, strength, count = np.int32(cutoffs[k]), sums[1 + k], sums[1 + n_cuts + k]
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
    """Add up the first axis by label, for the first channels."""
    out = np.zeros((labels.max() + 1, n_channels, table.shape[2]))
    for atom in range(len(table)):
        for channel in range(n_channels):
            given, total = table[atom, channel], out[labels[atom], channel]
            for k in range(len(given)):
                total[k] += given[k]
    return out


@kernel
def turned(table: np.ndarray) -> np.ndarray:
    """Swap the first and the last axis."""
    out = np.empty((table.shape[2], table.shape[1], table.shape[0]))
    for i in range(table.shape[0]):
        for channel in range(table.shape[1]):
            for j in range(table.shape[2]):
                out[j, channel, i] = table[i, channel, j]
    return out


@kernel
def _size_powers(
    levels: np.ndarray, atoms: np.ndarray, exponents: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    sizes, powers = np.zeros(levels.shape), np.zeros((levels.shape[0], levels.shape[1], len(exponents)))
    for level in range(len(levels)):
        for atom in atoms:
            sizes[level, levels[level, atom]] += 1
        for cluster in range(levels[level].max() + 1):
            for k in range(len(exponents)):
                powers[level, cluster, k] = sizes[level, cluster] ** exponents[k]
    return sizes, powers


@kernel
def objectives(
    table: np.ndarray, atoms_a: np.ndarray, levels_a: np.ndarray, atoms_b: np.ndarray, levels_b: np.ndarray,
    weights: np.ndarray, lambdas: np.ndarray, same: bool,
) -> np.ndarray:  # fmt: skip
    """Σ_r g(r) Σ_cd (density · size^λ)² for each λ, C and D; NaN unless C = D, where `same` is set."""
    exponents, channels = 2 * lambdas - 2, 1 + len(weights)
    sizes_a, powers_a = _size_powers(levels_a, atoms_a, exponents)
    sizes_b, powers_b = _size_powers(levels_b, atoms_b, exponents)
    values, line = np.full((len(lambdas), len(levels_a), len(levels_b)), np.nan), np.zeros(len(lambdas))
    for first in range(len(levels_a)):
        by_b = turned(pooled(table, levels_a[first], channels))
        for second in range(first if same else 0, first + 1 if same else len(levels_b)):
            cells, total = pooled(by_b, levels_b[second], channels), np.zeros(len(lambdas))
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
