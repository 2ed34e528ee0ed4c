"""A small fMRIPrep dataset with a known answer: one pair of sub-areas is more connected in patients."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sccn_bids._utils.files import write_json, write_text
from sccn_bids._version import __version__
from sccn_bids.errors import OutputError, UsageError
from sccn_bids.files.images.geometry import Geometry, paint
from sccn_bids.files.images.nifti import read_volume
from sccn_bids.files.images.surface_maps import SURFACE_FILE, read_surface_map
from sccn_bids.simulate.bold import (
    PLAIN,
    REGIONS,
    TR,
    Anatomy,
    Signals,
    make_anatomy,
    make_bold,
    make_confounds,
    make_whole_anatomy,
)
from sccn_bids.simulate.surface_anatomy import make_surface_anatomy

FORMATS = ("nifti", "cifti", "gifti")
LIMITS = {
    "n_subjects": (1, 20_000),
    "n_volumes": (40, 5_000),
    "n_regions": (2, len(REGIONS)),
    "region_size": (20, 1_000),
    "n_sessions": (1, 20),
    "n_runs": (1, 20),
    "effect": (-1, 1),
    "random_seed": (0, 2**63),
}


@dataclass(frozen=True)
class Simulation:
    """The size of a simulated study, and its effect.

    Images have 3 mm voxels and are cropped around the regions, each of `region_size` voxels. A sixth
    of the first region and a sixth of the second each carry a signal; `effect` is how much more the
    two signals correlate in patients, in the last session. Patients also move more, and connectivity
    as a whole falls with age.

    With the `file_format` "gifti", the regions are patches of fsaverage5's cortex. With "cifti", the second
    is the thalamus, so that the planted pair joins the cortex with a subcortical structure.

    With `whole_brain` nothing is cropped, volumes have 6 mm voxels, and the flags search all of the brain.
    """

    n_subjects: int = 40
    n_volumes: int = 150
    n_regions: int = 2
    region_size: int = 300
    n_sessions: int = 1
    n_runs: int = 1
    effect: float = 0.9
    random_seed: int = 0
    file_format: str = "nifti"
    whole_brain: bool = False
    signals: Signals = PLAIN  # others are for cropped volumes alone

    def __post_init__(self) -> None:
        for name, (low, high) in LIMITS.items():
            if not low <= getattr(self, name) <= high:
                raise UsageError(f"--{name.replace('_', '-')} must be from {low} to {high}.")
        if self.file_format not in FORMATS:
            raise UsageError(f"--file-format must be one of {', '.join(FORMATS)}.")


# The demo's effect is too faint for single edges, and too local for the regions' means. It shows only in the
# mean over its own edges. `python -m benchmarks.demo` counts how often each test finds it.
DEMO = Simulation(
    random_seed=1,  # a study that ends as most do
    signals=Signals(one_in=5, planted=0.15, in_controls=-1, in_patients=1, shared=0.2, smoothness=0.5),
)
WHOLE_BRAIN_DEMO = Simulation(whole_brain=True, n_regions=6, region_size=180, n_volumes=100)


@dataclass(frozen=True)
class Truth:
    """What was planted, and the flags that look for it. Saved as `truth/truth.json`."""

    folder: Path
    atlas: Path
    regions: tuple[str, ...]
    roi_a: str
    roi_b: str
    mask_a: Path
    mask_b: Path
    size_a: int
    size_b: int
    centre_a: tuple[float, ...]
    centre_b: tuple[float, ...]
    direction: str  # "+": higher in patients; "-": lower; "": no effect
    participant_flags: tuple[str, ...]
    group_flags: tuple[str, ...]

    def edge_dice(self, mask_a: Path, mask_b: Path) -> float:
        """The Dice overlap of the planted edges with those between two found sub-areas."""
        shared, found = 1, 1
        for planted, path in ((self.mask_a, mask_a), (self.mask_b, mask_b)):
            nodes = _nodes_of(path)
            shared *= len(nodes & _nodes_of(planted))
            found *= len(nodes)
        return 2 * shared / (found + self.size_a * self.size_b)


def _nodes_of(mask: Path) -> set[tuple[int, ...]]:
    if not SURFACE_FILE.search(mask.name):
        return set(map(tuple, np.argwhere(read_volume(mask)[0])))
    image = read_surface_map(mask)
    return {(image.axis.owners[node], node) for node in np.flatnonzero(image.values).tolist()}


def simulate_dataset(folder: Path | str, **options: Any) -> Truth:
    """Write the `Simulation` that has these fields."""
    return write_dataset(Path(folder), Simulation(**options))


def write_dataset(folder: Path, simulation: Simulation) -> Truth:
    """Write the dataset, its atlas, `participants.tsv` and `truth/` into an empty or new folder.

    A folder that already holds the same simulation is completed or reused.
    """
    folder = folder.absolute()
    anatomy = anatomy_of(simulation)
    people = make_people(simulation)
    _describe_dataset(folder, simulation)
    _write_people(folder, people)
    for person in people.itertuples():
        for session in range(1, simulation.n_sessions + 1):
            for run in range(1, simulation.n_runs + 1):
                _write_run(folder, simulation, anatomy, person, session, run)
    return _write_truth(folder, simulation, anatomy)


def anatomy_of(simulation: Simulation) -> Anatomy:
    """The regions and the planted sub-areas, which no seed changes."""
    sizes = simulation.n_regions, simulation.region_size
    if simulation.file_format != "nifti":
        return make_surface_anatomy(simulation.file_format.upper(), *sizes, simulation.whole_brain)
    return make_whole_anatomy(*sizes) if simulation.whole_brain else make_anatomy(*sizes, simulation.signals)


def _describe_dataset(folder: Path, simulation: Simulation) -> None:
    """Write `dataset_description.json`, unless the folder holds something else."""
    description = {
        "Name": "Simulated study",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "sccn-bids", "Version": __version__, "Description": "sccn simulate"}],
        "Simulation": asdict(simulation),
    }
    path = folder / "dataset_description.json"
    if folder.is_dir() and any(not item.name.startswith(".") for item in folder.iterdir()):
        try:
            same = json.loads(path.read_bytes()) == description
        except (OSError, ValueError):
            same = False
        if not same:
            raise OutputError(f"{folder} already holds other files. Name an empty or new folder.")
    write_json(path, description)


def make_people(simulation: Simulation) -> pd.DataFrame:
    """The participants table."""
    rng = np.random.default_rng(simulation.random_seed)
    order = np.arange(simulation.n_subjects)
    patient = order % 2
    digits = max(2, len(str(simulation.n_subjects)))
    return pd.DataFrame(
        {
            "participant_id": [f"sub-{number:0{digits}}" for number in order + 1],
            "diagnosis": np.where(patient, "patient", "control"),
            "age": np.clip(rng.normal(36 + 3 * patient, 10), 18, 70).round(1),
            "sex": rng.permutation(np.where(patient, "F", "M")),
            "site": np.where(order // 2 % 2, "north", "south"),
            "symptoms": np.clip(rng.normal(10 + 15 * patient, 4), 0, None).round(1),
        }
    )


def make_run(
    simulation: Simulation, anatomy: Anatomy, person: Any, session: int, run: int
) -> tuple[np.ndarray, pd.DataFrame, dict[str, Any]]:
    """A run's image, its confounds and their sidecar. `person` is one of the table's `itertuples`."""
    rng = np.random.default_rng([simulation.random_seed, person.Index, session, run])
    patient = person.diagnosis == "patient"
    signals = anatomy.signals
    confounds, metadata = make_confounds(simulation.n_volumes, 1.3 if patient else 1.0, rng)
    affected = patient and session == simulation.n_sessions
    usual = simulation.effect * (signals.in_patients if affected else signals.in_controls)
    coupling = float(np.clip(usual + rng.normal(0, 0.08), -0.95, 0.95))
    shared = signals.shared - 0.003 * (person.age - 36)
    return make_bold(anatomy, confounds, coupling, shared, rng), confounds, metadata


def _write_people(folder: Path, people: pd.DataFrame) -> None:
    write_text(folder / "participants.tsv", people.to_csv(sep="\t", index=False, lineterminator="\n"))
    columns = {
        "diagnosis": {"Levels": {"control": "control", "patient": "patient"}},
        "age": {"Description": "Age", "Units": "year"},
        "sex": {"Levels": {"F": "female", "M": "male"}},
        "site": {"Levels": {"north": "north", "south": "south"}},
        "symptoms": {"Description": "A score that is higher in patients"},
    }
    write_json(folder / "participants.json", columns)


def _write_run(
    folder: Path, simulation: Simulation, anatomy: Anatomy, person: Any, session: int, run: int
) -> None:
    parents = [person.participant_id, *([f"ses-{session}"] if simulation.n_sessions > 1 else [])]
    stem = "_".join([*parents, "task-rest", *([f"run-{run}"] if simulation.n_runs > 1 else [])])
    func = folder.joinpath(*parents, "func")
    if any(func.glob(f"{stem}_*space-*_bold.json")):
        return
    bold, confounds, metadata = make_run(simulation, anatomy, person, session, run)
    table = confounds.to_csv(sep="\t", index=False, na_rep="n/a", float_format="%.8g", lineterminator="\n")
    write_text(func / f"{stem}_desc-confounds_timeseries.tsv", table)
    write_json(func / f"{stem}_desc-confounds_timeseries.json", metadata)
    # The first sidecar is the one that is read, and is enough for a run to count as written.
    for sidecar in anatomy.save_run(func / stem, bold):
        write_json(sidecar, {"RepetitionTime": TR, "SkullStripped": True, "TaskName": "rest"})


def _centre(mask: np.ndarray, geometry: Geometry) -> tuple[float, ...]:
    return tuple(geometry.to_mm(np.argwhere(mask)).mean(axis=0).round(1).tolist())


def _write_truth(folder: Path, simulation: Simulation, anatomy: Anatomy) -> Truth:
    names, geometry = anatomy.names, anatomy.geometry
    labels = dict(enumerate(names, 1))
    stem = folder / "atlas" / f"space-{anatomy.template}_seg-simulated_dseg"
    inside = anatomy.atlas > 0
    atlas = paint(geometry, stem, np.argwhere(inside), anatomy.atlas[inside], labels)[0]
    rows = "".join(f"{index}\t{name}\n" for index, name in labels.items())
    write_text(stem.with_suffix(".tsv"), f"index\tname\n{rows}")
    masks = [
        paint(geometry, folder / "truth" / f"seg-{name}_desc-planted_mask", np.argwhere(mask), mask[mask])[0]
        for name, mask in zip(names[:2], anatomy.planted, strict=True)
    ]
    rois = [flag for name in names for flag in ("--roi", f"{name}={name}")]
    model = ["--test", "diagnosis", "--compare", "patient", "control", "--covariates", "age", "sex"]
    if simulation.n_sessions > 1:
        model += ["--paired", str(simulation.n_sessions), "1"]
    if simulation.n_runs * simulation.n_volumes * TR < 150:
        model += ["--min-time", "0"]
    truth = Truth(
        folder=folder,
        atlas=atlas,
        regions=names,
        roi_a=names[0],
        roi_b=names[1],
        mask_a=masks[0],
        mask_b=masks[1],
        size_a=int(anatomy.planted[0].sum()),
        size_b=int(anatomy.planted[1].sum()),
        centre_a=_centre(anatomy.planted[0], geometry),
        centre_b=_centre(anatomy.planted[1], geometry),
        direction={1: "+", -1: "-", 0: ""}[int(np.sign(simulation.effect))],
        participant_flags=("--atlas", str(atlas), *(["--whole-brain"] if simulation.whole_brain else rois)),
        group_flags=tuple(model),
    )
    saved = {key: str(value) if isinstance(value, Path) else value for key, value in asdict(truth).items()}
    write_json(folder / "truth" / "truth.json", saved)
    return truth
