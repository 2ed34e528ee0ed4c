"""Stored series of any size, as the participant level would leave them, with one planted sub-area pair."""

import math
import shutil
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from benchmarks.performance.brain import Brain, brain_region, brain_series
from benchmarks.planted_edges import grow
from sccn_bids import __version__
from sccn_bids._utils.files import write_json, write_text
from sccn_bids.extraction.denoising.strategies import make_recipe
from sccn_bids.extraction.regions.region import Region
from sccn_bids.extraction.series.stored import (
    EXTRACTION_VERSION,
    RunFiles,
    StoredRun,
    StoredSeries,
    pack,
    region_path,
)
from sccn_bids.files.images.geometry import paint
from sccn_bids.files.images.grid import Grid
from sccn_bids.settings import Denoising
from sccn_bids.stats.graph import NodeGraph

GRID = Grid.of((91, 109, 91), [[2, 0, 0, -90], [0, 2, 0, -126], [0, 0, 2, -72], [0, 0, 0, 1]])
# The first two have room for the paper's regions, and the others for small ones.
CENTRES = (24, 64, 38), (48, 58, 50), *((x, y, 26) for x in range(24, 68, 8) for y in range(24, 90, 10))
FIELDS = 3000  # smooth spatial patterns, from which everyone's volumes are drawn
PLANTED = 60
DENOISING = make_recipe(Denoising("none")).to_json()


class Size(NamedTuple):
    """The first region has `n` voxels, and each of the others `m`."""

    people: int
    n: int
    m: int
    volumes: int = 150
    permutations: int = 1000
    n_regions: int = 2

    def __str__(self) -> str:
        study = "{:,} × {:,} × {:,}, T = {}, H = {:,}".format(*self)
        return study if self.n_pairs == 1 else f"{self.n_pairs} region pairs of {study}"

    @property
    def n_pairs(self) -> int:
        return math.comb(self.n_regions, 2)

    @property
    def operations(self) -> int:
        """Of the bare matrix products."""
        others = self.n_regions - 1
        edges = others * self.n * self.m + math.comb(others, 2) * self.m**2
        return 2 * self.people * edges * (self.volumes + self.permutations)


def regions(size: Size) -> list[Region]:
    cells, found = np.argwhere(np.ones(GRID.shape)), []
    names = ["a", "b", *(f"c{k:02}" for k in range(size.n_regions - 2))]
    for k, name in enumerate(names):
        centre, count = CENTRES[k], size.m if k else size.n
        nearest = np.argsort(np.square((cells - centre) / (1, 3, 1.5)).sum(axis=1), kind="stable")[:count]
        found.append(Region(name, GRID, cells[np.sort(nearest)], np.full(count, "")))
    return found


def everyones_series(size: Size, chosen: list[Region]):
    """Yield each person's (voxels, volumes) array of each region. Odd-numbered people are the patients."""
    rng = np.random.default_rng(0)
    fields, planted = [], []
    for region in chosen:
        voxels = region.voxels - region.voxels.min(axis=0)
        noise = rng.standard_normal((*(voxels.max(axis=0) + 1), FIELDS), np.float32)
        smooth = ndimage.gaussian_filter(noise, (1.2, 1.2, 1.2, 0), mode="wrap")[tuple(voxels.T)]
        fields.append(smooth / smooth.std())
        planted.append(
            grow(
                NodeGraph.of(voxels),
                len(voxels) // 3,
                PLANTED if len(voxels) >= PLANTED else len(voxels) // 3,
            )
        )
    for person in range(size.people):
        shared, signal = rng.standard_normal((2, size.volumes), np.float32) * np.float32(
            [[rng.uniform(0.1, 0.7)], [0.4]]
        )
        arrays = [
            field.take(rng.choice(FIELDS, size.volumes, replace=False), axis=1) + shared for field in fields
        ]
        for series, voxels in zip(arrays[:2], planted[:2], strict=True):
            series[voxels] += signal * (person % 2)
        yield arrays


def write_study(folder: Path, size: Size | Brain) -> None:
    """`folder/bids` holds the table, and `folder/out` the series."""
    table, output = folder / "bids" / "participants.tsv", folder / "out"
    if isinstance(size, Brain):
        chosen = [brain_region(size)]
        series_by_person = brain_series(size, chosen[0])
    else:
        chosen = regions(size)
        series_by_person = everyones_series(size, chosen)
    space, masks = "MNI152NLin6Asym" if isinstance(chosen[0].geometry, Grid) else "fsLR", {}
    for region in chosen:
        region.save(region_path(output, region.name, region.fingerprint))
        ones = np.ones(len(region.voxels), np.uint8)
        (masks[region.name],) = paint(region.geometry, folder / region.name / "mask", region.voxels, ones)
    prints = [region.fingerprint for region in chosen]
    for person, arrays in enumerate(series_by_person):
        files = RunFiles(output, f"sub-{person:05}_task-rest_space-{space}", "denoised")
        StoredRun(files, "done", run_fingerprint=str(person), denoising=DENOISING).save()
        for region, region_print, series in zip(chosen, prints, arrays, strict=True):
            n = len(series)
            stored = StoredSeries(
                files=files,
                region=region.name,
                definition="made up",
                fingerprint=f"{person}{region.name}",
                run_fingerprint=str(person),
                region_fingerprint=region_print,
                software_version=__version__,
                denoising=DENOISING,
                sources=[f"bids:preprocessed:{files.stem}_desc-preproc_bold.nii.gz"],
                repetition_time=2.0,
                n_volumes=size.volumes,
                n_volumes_acquired=size.volumes,
                n_voxels=n,
                n_region_voxels=n,
                valid_voxels=pack(np.ones(n, bool)),
                mean_fd=None,
                variance=1.0,
                degrees_of_freedom=size.volumes - 1,
                regressors=[],
                resampled=False,
                extraction_version=EXTRACTION_VERSION,
                input_kind="fMRIPrep",
            )
            np.save(stored.path, series)
            shutil.copyfile(masks[region.name], files.of_region(region.name, masks[region.name].name))
            stored.save()
    rng, groups = np.random.default_rng(1), ("control", "patient")
    rows = [
        f"sub-{person:05}\t{groups[person % 2]}\t{rng.normal(38, 12):.1f}\t{rng.choice(['F', 'M'])}\n"
        for person in range(size.people)
    ]
    description = {"Name": "Benchmark", "BIDSVersion": "1.10.0", "DatasetType": "derivative"}
    write_json(folder / "bids" / "dataset_description.json", description)
    write_text(table, "participant_id\tgroup\tage\tsex\n" + "".join(rows))
