"""Tiny fMRIPrep folders, and the participant level without its graph."""

import json
from dataclasses import fields
from unittest.mock import patch

import nibabel as nb
import numpy as np

from sccn_bids.extraction.datasets.find import open_dataset
from sccn_bids.extraction.series.extract import extract_run
from sccn_bids.extraction.series.plan import plan_extraction
from sccn_bids.files.bids.dataset_files import bold_files
from sccn_bids.files.tables.participants import load_participants
from sccn_bids.settings import Analysis, Denoising, Inclusion, Regions, Running, Selection, Settings
from sccn_bids.simulate.bold import make_confounds
from sccn_bids.study.roster import Roster
from sccn_bids.study.series.choose_people import stored_roster
from sccn_bids.study.series.cohort import load_series_cohort

SPACE = "MNI152NLin2009cAsym"
SHAPE = (10, 8, 7)
AFFINE = np.array([[3.0, 0, 0, -15], [0, 3, 0, -12], [0, 0, 3, -9], [0, 0, 0, 1]])
ATLAS = np.zeros(SHAPE, np.int16)
ATLAS[1:4, 2:6, 2:5] = 1
ATLAS[6:9, 1:5, 1:5] = 2
ATLAS[4:6, 6:8, 5:7] = 3


def save(path, data, affine=AFFINE):
    path.parent.mkdir(parents=True, exist_ok=True)
    nb.Nifti1Image(data, affine).to_filename(path)
    return path


def noise(n_volumes=70, seed=0, shape=SHAPE):
    return np.random.default_rng(seed).normal(1000, 10, (*shape, n_volumes)).astype(np.float32)


def make_run(
    root, name="sub-01_task-rest", data=None, *, affine=AFFINE, mask=None, space=SPACE, tr=2.0, fd=None
):
    """Write one run with its mask, sidecar and confounds, and return the image's path."""
    seed = sum(index * letter for index, letter in enumerate(name.encode()))
    data = noise(seed=seed) if data is None else data
    func = root.joinpath(*(part for part in name.split("_") if part[:4] in ("sub-", "ses-")), "func")
    stem = f"{name}_space-{space}"
    bold = save(func / f"{stem}_desc-preproc_bold.nii.gz", data, affine)
    mask = np.ones(data.shape[:3]) if mask is None else mask
    save(func / f"{stem}_desc-brain_mask.nii.gz", mask.astype(np.uint8), affine)
    (func / f"{stem}_desc-preproc_bold.json").write_text(json.dumps({"RepetitionTime": tr}))
    table, metadata = make_confounds(data.shape[3], 0.5, np.random.default_rng(seed))
    if fd is not None:
        table.loc[1:, "framewise_displacement"] = fd
    table.to_csv(func / f"{name}_desc-confounds_timeseries.tsv", sep="\t", index=False, na_rep="n/a")
    (func / f"{name}_desc-confounds_timeseries.json").write_text(json.dumps(metadata))
    return bold


def make_settings(root, level="participant", **flags):
    """Settings for the dataset in `root`, with regions a and b of ATLAS, and the output beside it."""
    if "atlas" not in flags and not (root.parent / "atlas.nii.gz").exists():
        save(root.parent / "atlas.nii.gz", ATLAS)
    flags = {"atlas": str(root.parent / "atlas.nii.gz"), "roi": ("a=1", "b=2"), "nprocs": 1} | flags
    output_dir = flags.pop("output_dir", root.parent / "out")
    parts = {
        kind.__name__.lower(): kind(**{f.name: flags.pop(f.name) for f in fields(kind) if f.name in flags})
        for kind in (Selection, Regions, Denoising, Inclusion, Analysis, Running)
    }
    assert not flags
    return Settings(root, output_dir, level, **parts)


def find_bold_runs(root, selection, atlas_spaces=()):
    return open_dataset(root, selection).choose(selection, atlas_spaces)


def extract_with_pybids(root, **flags):
    """Extract what is pending, by default also over series of other settings. Returns those runs' records."""
    plan = plan_extraction(make_settings(root, **{"overwrite": True} | flags))
    plan.begin()
    return [extract_run(work) for work in plan.pending]


def extract(root, **flags):
    """The same without an index, which takes longer than a tiny run. test_fmriprep.py has the real one."""

    def listing(folder, people, database_dir):
        return sorted(path for person in people for path in bold_files(folder, person))

    with patch("sccn_bids.extraction.datasets.fmriprep.index_bold", listing):
        return extract_with_pybids(root, **flags)


def cohort_of(root, names=(), eligible=None, **flags):
    settings = make_settings(root, "group", **flags)
    roster = stored_roster(settings)
    if eligible is not None:
        table = load_participants(None, None, eligible, required=False)
        roster = Roster(table, settings.variables, settings.inclusion, sorted(eligible))
    return load_series_cohort(settings, roster, names)[0]


def as_image(series):
    """A stored series put back at its mask's voxels, with NaN elsewhere."""
    mask = np.asarray(nb.load(series.mask_paths[0]).dataobj) > 0
    image = np.full((*mask.shape, series.n_volumes), np.nan, np.float32)
    image[mask] = np.load(series.path)
    return image


def as_format_1(output_dir):
    """Rewrite the series' sidecars as version 0.1.0 wrote them."""
    newer = {"Checksum", "FirstVolumeChecksum", "Options", "ExtractionVersion", "InputKind", "InputVersions"}
    for path in output_dir.rglob("*_timeseries.json"):
        content = json.loads(path.read_text()) | {"FormatVersion": 1}
        path.write_text(json.dumps({key: value for key, value in content.items() if key not in newer}))
