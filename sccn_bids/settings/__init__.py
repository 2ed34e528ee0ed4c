"""Everything that a run was asked to do. Each option is declared here, once, with its default and its help.

A field has the name of its flag, and None means "not given". The parsers, the settings file, the Nipype
inputs and the manual's list of options are all made from these declarations.
"""

from dataclasses import dataclass, field, replace
from pathlib import Path

from sccn_bids.errors import UsageError
from sccn_bids.settings.option import option, switch
from sccn_bids.settings.values import (
    condition,
    entity,
    folder_name,
    megabytes,
    method_name,
    named_path,
    number,
    path,
    shard_of,
    whole,
)
from sccn_bids.stats import METHODS

MIN_COVERAGE = 0.9
BRAIN_MIN_DISTANCE = 20.0
STRATEGIES = ("simple", "simple+gsr", "scrubbing", "scrubbing+gsr", "acompcor", "36p", "all", "none")
FIXED_BEFOREHAND = "Fix it beforehand: a value read off an earlier run on the same data invalidates the test"


# fmt: off
@dataclass(frozen=True)
class Selection:
    """Which runs to use. Labels come without their prefix."""

    participant_label: tuple[str, ...] = option(
        (), "LABEL", "these people, with or without sub-", entity("sub"), count="+", unset="all",
    )
    session_label: tuple[str, ...] = option(
        (), "LABEL", "these sessions only, with or without ses-", entity("ses"), count="+", unset="all",
    )
    task_id: str | None = option(
        None, "TASK", "the task to use", entity("task"), unset="the only one", aliases=("-t",),
    )
    space: str | None = option(
        None, "TEMPLATE", "the template of the preprocessed images; fsLR or fsaverage5 for surfaces",
        lambda text: text.removeprefix("space-"),
        unset="the only one, else the atlas's own, MNI152NLin2009cAsym or MNI152NLin6Asym",
    )
    resolution: str | None = option(
        None, "LABEL", "the images' res- label, or native", entity("res"), unset="the only one",
    )
    bids_filter_file: Path | None = option(
        None, "FILE", "JSON file of further pybids filters, as in fMRIPrep", path,
    )
    bids_database_dir: Path | None = option(
        None, "DIR", "a saved pybids index of the dataset", path, unset="index it afresh",
    )
    images_table: Path | None = option(
        None, "FILE",
        "a table of any preprocessed runs, one a row: participant_id, bold, and perhaps session_id, task, "
        "run, repetition_time, confounds, mask. Paths start at BIDS_DIR, and --space names the template",
        path, unset="the output of fMRIPrep or XCP-D",
    )


@dataclass(frozen=True)
class Regions:
    """Where the regions come from. `roi` holds NAME=SPEC texts."""

    atlas: str | None = option(
        None, "FILE|NAME",
        "a label image, a .dlabel.nii, either hemisphere's .label.gii or .annot, or a TemplateFlow atlas "
        "such as HOCPAL:th25",
    )
    atlas_space: str | None = option(
        None, "TEMPLATE", "the atlas's template", unset="from its name, else the data's",
    )
    atlas_labels: Path | None = option(
        None, "FILE", "a table of the labels' numbers and names", path, unset="the .tsv beside the atlas",
    )
    roi: tuple[str, ...] = option(
        (), "NAME=SPEC",
        "a region; repeat for each. SPEC is label numbers and ranges (163,175-188), label names or globs "
        "(*Insular*), a mask image, or sphere:x,y,z,radius in mm. Given at the group level, missing series "
        "are extracted first", count="each", unset="at the group level, all stored",
    )
    whole_brain: bool = switch(
        "add the region brain: the template's grey matter, or all grayordinates. Alone it is searched "
        "against itself; else each --roi is searched against the rest of it",
    )
    voxel_size: float | None = option(
        None, "MM", "average volumes into larger voxels of this size", number(0, 30, exclusive=True),
        unset="the images' own; at the group level, that of a stored whole brain",
    )
    surface: tuple[Path, Path] | None = option(
        None, ("LEFT", "RIGHT"), "the midthickness meshes of surface data, as .surf.gii", path, count=2,
        unset="TemplateFlow's, or nilearn's for fsaverage5",
    )

    @property
    def named(self) -> bool:
        """Whether any region is asked for."""
        return bool(self.roi or self.whole_brain)


@dataclass(frozen=True)
class Denoising:
    """How series are cleaned. None takes the strategy's own value, or that of the stored series."""

    denoise_strategy: str | None = option(
        None, None, "which confounds to remove", choices=STRATEGIES,
        unset="simple; none for XCP-D, and for an --images-table whatever suits its confounds; at the group "
        "level, the denoising of the stored series",
    )
    confounds: tuple[str, ...] = option(
        (), "COLUMN", "remove these columns (or globs) of the confounds table instead", count="+",
        unset="the strategy's",
    )
    fd_thresh: float | None = option(
        None, "MM", "censor volumes with a larger framewise displacement; 0 for none", number(0),
        unset="0.5 with scrubbing, else no censoring",
    )
    dummy_scans: int | None = option(
        None, "N", "drop this many volumes at the start of each run", whole(0),
        unset="those that fMRIPrep marks as not steady; 0 with strategy none",
    )
    high_pass: float | None = option(
        None, "HZ", "filter out slower drifts than this; 0 for no filter", number(0),
        unset="fMRIPrep's cosine regressors, 0.008 Hz; no filter with strategy none",
    )
    low_pass: float | None = option(
        None, "HZ", "remove faster changes than this", number(0), unset="no filter",
    )
    smoothing_fwhm: float | None = option(
        None, "MM", "smooth the images by this much first; surfaces along the mesh", number(0),
        unset="no smoothing",
    )
    denoise_label: str = option(
        "denoised", "LABEL", "the series' desc- label, so that variants stand side by side", entity("desc"),
    )


@dataclass(frozen=True)
class Inclusion:
    """Who enters the group analysis, and with which sessions."""

    combine_sessions: bool = switch("pool each person's sessions")
    paired: tuple[str, str] | None = option(
        None, ("SESSION", "REFERENCE"),
        "analyse each person's change, SESSION less REFERENCE; two tasks are written as task-movie "
        "task-rest", condition, count=2,
    )
    slope: str | None = option(
        None, "COLUMN",
        "analyse each person's slope over their two or more sessions; COLUMN gives each session's time",
    )
    min_time: float = option(120.0, "SECONDS", "leave out people with less usable data", number(0))
    max_mean_fd: float | None = option(
        None, "MM", "leave out people with a larger mean framewise displacement", number(0), unset="no limit",
    )
    min_coverage: float | None = option(
        None, "SHARE", "leave out people with valid data in less of a region", number(0, 1),
        unset=f"{MIN_COVERAGE}; for the whole brain, also those few whose field of view is far smaller than "
        "usual",
    )
    allow_missing: bool = switch("go on without people whose extraction failed or is unfinished")
    keep_deleted: bool = switch(
        "also analyse stored series whose images were deleted from the dataset, as to save space",
    )

    @property
    def coverage_limit(self) -> float:
        """The share of a region that a person's series must cover."""
        return MIN_COVERAGE if self.min_coverage is None else self.min_coverage

    def __post_init__(self) -> None:
        if self.slope and (self.paired or self.combine_sessions):
            other = "--paired compares two" if self.paired else "--combine-sessions pools them"
            raise UsageError(f"--slope follows each person's sessions, and {other}. Choose one.")
        if not self.paired:
            return
        n_tasks = sum(label.startswith("task-") for label in self.paired)
        if n_tasks == 1:
            raise UsageError(
                f"--paired {' '.join(self.paired)} mixes a task and a session. Give two sessions, or two "
                "tasks as in --paired task-movie task-rest."
            )
        if self.paired[0] == self.paired[1]:
            kind = "tasks" if n_tasks else "sessions"
            raise UsageError(f"--paired needs two different {kind}, not {self.paired[0]} twice.")
        if self.combine_sessions and not n_tasks:
            raise UsageError("--paired compares sessions, and --combine-sessions pools them. Choose one.")


@dataclass(frozen=True)
class Variables:
    """The columns of the participants table that make the model."""

    participants_file: Path | None = option(
        None, "FILE", "the table of people: TSV, CSV or .xlsx", path,
        unset="participants.tsv in BIDS_DIR, or in the raw dataset above it",
    )
    test: str | tuple[str, ...] | None = option(
        None, "COLUMN",
        "the tested column, of levels or numbers; a:b tests an interaction. Repeat it for several under one "
        "p_fwe", count="each", unset="none, which only --paired and --slope allow",
    )
    compare: tuple[str, str] | None = option(
        None, ("LEVEL", "REFERENCE"),
        "the two levels to compare; + means higher in LEVEL. On either side, A,B pools levels", count=2,
        unset="every pair of three or more levels", once=True,
    )
    covariates: tuple[str, ...] = option(
        (), "COLUMN", "adjust for these; mean_fd and mean_connectivity need no column", count="+",
    )
    categorical: tuple[str, ...] = option(
        (), "COLUMN", "columns whose numbers are levels", count="+",
        unset="those with Levels in the JSON sidecar, and those that look like codes, as sites do",
    )
    continuous: tuple[str, ...] = option(
        (), "COLUMN", "columns to fit as one slope, though their numbers look like codes", count="+",
    )
    where: tuple[str, ...] = option(
        (), "CONDITION",
        "keep only the rows that meet it: COLUMN=LEVEL[,LEVEL], the same with !=, or in quotes a comparison "
        "such as 'age>25' (also <, >=, <=); may be repeated", count="each", unset="all",
    )
    exchange_blocks: str | None = option(
        None, "COLUMN", "permute only within this column's levels, such as sites",
    )
    family: str | None = option(
        None, "COLUMN",
        "relatives and twins share this column's value; whole families are permuted. none declares everyone "
        "unrelated", unset="a column named like family_id, if there is one",
    )
    missing_values: tuple[str, ...] = option(
        (), "CODE", "further cells that mean missing in the participants table, such as -1", count="+",
        unset="n/a and the like, and a code such as -9999 far from a column's values",
    )
    valid_values: tuple[str, ...] = option(
        (), "VALUE", "cells that look like a code for missing and are none, such as an age of 99", count="+",
        unset="the run stops where that is unclear",
    )

    def __post_init__(self) -> None:
        tests = self.tests  # a single one is plain text, as saved settings have it
        object.__setattr__(self, "test", tests[0] if len(tests) == 1 else tests or None)

    @property
    def tests(self) -> tuple[str, ...]:
        """Each tested column or interaction."""
        given = [self.test] if isinstance(self.test, str) else self.test or ()
        return tuple(dict.fromkeys(filter(None, given)))


@dataclass(frozen=True)
class MatrixInputs:
    """Ready matrices and where their nodes lie, for `sccn matrices`."""

    matrices: tuple[str, ...] = option(
        (), "[A:B=]FILE",
        "one stack of everyone's matrices (.npy, .npz, .mat), or a file or .npz entry for each person (also "
        "text and parcellated CIFTI), named by ID; a folder or a quoted pattern stands for its files. A:B= "
        "names the region pair, if there are several", named_path, count="+", required=True,
    )
    coords: tuple[str, ...] = option(
        (), "[NAME=]FILE",
        "each region's nodes in the matrices' order: a table or array of coordinates, a mask image, or a "
        "label image, whose parcels come in the order of their labels. One region asks for the analysis "
        "within it. FILE.mat:NAME picks a variable", named_path, count="+", required=True,
    )
    matrix_ids: Path | None = option(
        None, "FILE", "the people in the order of the stack: one ID a line, or a table with a column of IDs",
        path, unset="none; a stack needs it",
    )
    adjacency: tuple[str, ...] = option(
        (), "[NAME=]FILE",
        "a region's neighbours, as a symmetric matrix of 0 and 1, dense or sparse. Its coordinates are then "
        "in mm, and need not lie on a grid", named_path, count="+", unset="voxels or parcels that touch",
    )
    mat_variable: str | None = option(
        None, "NAME", "the matrices' variable in .mat or .npz files", unset="the only one",
    )
    axes: str | None = option(
        None, None,
        "the order of the axes: s people, a the first region, b the second. For series, a is the nodes and "
        "b is time", unset="from their sizes", choices=("sab", "abs", "sba", "bas", "asb", "bsa"),
    )
    values: str = option(
        "as-is", None,
        "correlation takes the Fisher z of each value first. series reads each person's parcel series, and "
        "takes the Fisher z of their correlations", choices=("as-is", "correlation", "series"),
    )
    coords_units: str | None = option(
        None, None, "voxel indices from 0, indices from 1, or millimetres", unset="from their spacing",
        choices=("grid", "grid1", "mm"),
    )
    mask_order: str | None = option(
        None, None, "the order of a mask's voxels: C as NumPy's data[mask], F as MATLAB's find(mask)",
        unset="C, but .mat matrices need the flag", choices=("C", "F"),
    )
    affine_from: Path | None = option(
        None, "IMAGE", "the image whose grid the coordinates are on", path, unset="a mask's, else their own",
    )
    space: str | None = option(
        None, "TEMPLATE", "the template of the coordinates, such as MNI152NLin2009cAsym, for the figures",
    )


@dataclass(frozen=True)
class Analysis:
    """Which region pairs are searched, and how. `pair` holds A:B texts."""

    pair: tuple[str, ...] = option(
        (), "A:B", "a region pair to search; may be repeated. A:A searches within a region", count="each",
        unset="all pairs of different regions, or within the only one; with the whole brain, each region "
        "and the rest of it",
    )
    min_distance: float = option(
        0.0, "MM",
        "leave out edges between nodes closer than this. For the whole brain the default is "
        f"{BRAIN_MIN_DISTANCE:g}", number(0),
    )
    method: str = option(
        "sccn", None, "sccn for real studies of any size, published to reproduce the paper", method_name,
        choices=METHODS,
    )
    lambda_: float | None = option(
        None, "LAMBDA", f"λ, which trades a block's density against its size. {FIXED_BEFOREHAND}",
        number(0, 1), unset="chosen anew in every permutation",
    )
    n_clusters: tuple[int, int] | None = option(
        None, ("C", "D"), f"the number of clusters in each region. {FIXED_BEFOREHAND}", whole(1), count=2,
        unset="chosen anew in every permutation",
    )
    thresholds: tuple[float, ...] | None = option(
        None, "LEVEL", "the edge thresholds r of the partition's objective", number(0, 1, exclusive=True),
        count="+", unset="0.01 0.005 0.001 for p, and 0.2 0.1 0.05 for fdr",
    )
    threshold_weights: tuple[float, ...] | None = option(
        None, "WEIGHT", "g(r), a weight for each threshold", number(0), count="+",
        unset="0.1 0.3 0.6 for the default thresholds, else equal",
    )
    threshold_type: str = option(
        "p", None, "whether the thresholds are p-values or false discovery rates", choices=("p", "fdr"),
    )
    n_permutations: int = option(1000, "N", "how many permutations make the null", whole(1))
    n_resamples: int = option(
        50, "N",
        "how many searches leave out some people, for the held-out effects, the stability maps and the "
        "signature; 0 for none", whole(0),
    )
    alpha: float = option(0.05, "ALPHA", "the family-wise error rate", number(0, 1, exclusive=True))
    random_seed: int = option(0, "N", "seeds the permutations and the resamples", whole(0, 2**63 - 1))


@dataclass(frozen=True)
class Running:
    """How the work is carried out. Nothing here changes a result."""

    analysis_label: str | None = option(
        None, "LABEL", "names the result folder", folder_name,
        unset="made from the column, its levels and the method",
    )
    overwrite: bool = switch(
        "replace a finished result of the same label, or series made with other settings",
    )
    shard: tuple[int, int] | None = option(
        None, "K/N",
        "compute the K-th of N parts of the group level and stop. The same command without it uses the "
        "finished parts, computes the rest and writes the results", shard_of, unset="all the work",
    )
    nprocs: int | None = option(
        None, "N", "processors to use", whole(1), aliases=("--n-cpus", "--nthreads"),
        unset="the job's own, by CPU affinity, cgroup and SLURM",
    )
    omp_nthreads: int | None = option(
        None, "N", "threads in each process; processes are faster than threads", whole(1), unset="1",
    )
    mem_mb: int | None = option(
        None, "MB", "memory for all processes together; work that cannot fit is refused", megabytes,
        aliases=("--mem",), unset="nine tenths of the job's limit (cgroup, SLURM), or of the machine",
    )
    work_dir: Path | None = option(
        None, "DIR", "folder for scratch files, which are removed at the end", path, aliases=("-w",),
        unset="OUTPUT_DIR/.work",
    )
    use_plugin: Path | None = option(
        None, "FILE", "YAML file that names a Nipype plugin and its plugin_args, as in fMRIPrep", path,
        unset="processes on this machine",
    )
    write_graph: bool = switch("save the Nipype graph in OUTPUT_DIR/logs")
    reports_only: bool = switch("redraw the reports from the saved outputs; --atlas adds its labels")
    dry_run: bool = switch("check inputs and model, print who is in, edges, memory and time, and stop")
    verbose: int = option(
        0, None, "log each step, and show the traceback of an unexpected error", count=0, unset="off",
        aliases=("-v",),
    )
# fmt: on


@dataclass(frozen=True)
class Settings:
    """One run of `sccn-bids`. `stated` names the fields that were given, even if at their default.

    With `score_only`, as in `sccn apply`, no model is fitted, so one person without a table is enough.
    """

    bids_dir: Path
    output_dir: Path
    analysis_level: str
    selection: Selection = Selection()
    regions: Regions = Regions()
    denoising: Denoising = Denoising()
    inclusion: Inclusion = Inclusion()
    variables: Variables = Variables()
    analysis: Analysis = Analysis()
    running: Running = Running()
    stated: frozenset[str] = field(default=frozenset(), compare=False)
    score_only: bool = False

    @property
    def reads_table(self) -> bool:
        """Whether the dataset's participants table has any part in the run."""
        return not self.score_only or bool(self.variables.where or self.inclusion.slope)


def with_brain_defaults(settings: Settings) -> Settings:
    """The settings of an analysis of the whole brain, whose --min-distance has another default."""
    if settings.analysis.min_distance or "min_distance" in settings.stated:
        return settings
    return replace(settings, analysis=replace(settings.analysis, min_distance=BRAIN_MIN_DISTANCE))


def all_stated(settings: Settings) -> Settings:
    """The same values, marked as final, so that `with_brain_defaults` leaves them."""
    return replace(settings, stated=settings.stated | {"min_distance"})
