"""A real effect: autism against controls in ABIDE I, between 200 parcels."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse, special

from benchmarks.planted_edges import edge_mask
from benchmarks.validation.analysis import analyse
from benchmarks.validation.peers import FORMING_P, components, run_peers
from sccn_bids.files.matrices.array_files import ArrayFile
from sccn_bids.stats.job import Job, Search
from sccn_bids.stats.model import Model, make_model
from sccn_bids.stats.region_pair import RegionPair
from sccn_bids.study.matrices.read_region_images import RegionImage

FEWEST_WOMEN = 4  # in a small sample, fewer may each be alone at a site, which makes the design singular


@dataclass(frozen=True, eq=False)
class Abide:
    """Everyone's (200, 200) Fisher z, with the parcels in the order of their positions."""

    table: pd.DataFrame
    edges: np.ndarray
    positions: np.ndarray
    adjacency: sparse.csr_array

    def split(self, size: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Some people, and the others."""
        people = rng.permutation(len(self.table))
        return np.sort(people[:size]), np.sort(people[size:])

    def pair(self, people: np.ndarray) -> RegionPair:
        return RegionPair(self.edges[people], self.positions, adjacency_a=self.adjacency)

    def model(self, people: np.ndarray, shuffle: np.random.Generator | None = None, tested=None) -> Model:
        """That of autism, unless something else is `tested`."""
        rows = self.table.iloc[people]
        tested = (rows.diagnosis == "autism").to_numpy() if tested is None else tested
        covariates = np.column_stack([rows.age, rows.sex == "M", rows.mean_fd])
        if (rows.sex != "M").sum() < FEWEST_WOMEN:
            covariates = covariates[:, ::2]
        return make_model(shuffle.permutation(tested) if shuffle else tested, covariates, rows.site)


@cache
def load_abide(data: Path, share: float = 1) -> Abide:
    """From this share of everyone's volumes."""
    folder = data / "abide"
    table = pd.read_csv(folder / "participants.tsv", sep="\t")
    nodes = RegionImage.read(ArrayFile(folder / "parcels_dseg.nii.gz")).parcels()
    order = np.lexsort(nodes.positions.T[::-1])
    with np.load(folder / "series.npz") as series:
        scans = (series[person][order] for person in table.participant_id)
        edges = np.array([np.corrcoef(scan[:, : int(share * scan.shape[1])]) for scan in scans], np.float32)
    edges[:, range(len(order)), range(len(order))] = 0
    return Abide(table, np.arctanh(edges), nodes.positions[order], nodes.adjacency[order][:, order])


def run(data: Path, seed: int, size: int, n_permutations: int):
    """Whether each method finds anything, and how its best finding, significant or not, holds elsewhere."""
    abide = load_abide(data)
    people, others = abide.split(size, np.random.default_rng(seed))
    pair = abide.pair(people)
    job = Job([pair], abide.model(people), Search(), n_permutations, random_seed=seed)
    result = analyse(job)
    best = result.findings[0]
    outcomes = {"sccn": (best.significant, best.direction * edge_mask(pair.shape, [best]))}
    t, masks = np.nan_to_num(result.t), run_peers(job, result, ("BH-FDR", "max-T", "NBS"))
    top = np.abs(t) == np.abs(t).max()
    outcomes["max-T"] = masks["max-T"].any(), np.sign(t) * top
    outcomes["BH-FDR"] = masks["BH-FDR"].any(), np.sign(t) * (masks["BH-FDR"] | top)
    for p in FORMING_P:
        labels, sizes = components(t, -special.stdtrit(job.model.dof, p / 2), True)
        largest = (labels == sizes.argmax()) if sizes.any() else top
        outcomes[f"NBS {p}"] = masks[f"NBS {p}"].any(), np.sign(t) * largest
    model, rest = abide.model(others), abide.edges[others]
    return {
        name: {"any": float(hit), **_elsewhere(rest, model, signs)} for name, (hit, signs) in outcomes.items()
    }


def _elsewhere(edges, model, signs):
    """The partial correlation of the diagnosis with the signed mean of some edges, and their number."""
    signs = np.triu(np.sign(signs + signs.T), 1)
    scores = model.residual(edges[:, signs != 0] @ signs[signs != 0].astype(float))
    return {"r": float(scores @ model.unit / np.linalg.norm(scores)), "edges": float(np.count_nonzero(signs))}
