"""Everything that a run was asked to do. A field has the name of its flag; None means "not given"."""

from dataclasses import dataclass, field
from pathlib import Path

from sccn_bids.errors import UsageError

MIN_COVERAGE = 0.9


@dataclass(frozen=True)
class Selection:
    """Which runs to use. Labels come without their prefix."""

    participant_label: tuple[str, ...] = ()
    session_label: tuple[str, ...] = ()
    task_id: str | None = None
    space: str | None = None
    resolution: str | None = None
    bids_filter_file: Path | None = None
    bids_database_dir: Path | None = None
    images_table: Path | None = None


@dataclass(frozen=True)
class Regions:
    """Where the regions come from. `roi` holds NAME=SPEC texts."""

    atlas: str | None = None
    atlas_space: str | None = None
    atlas_labels: Path | None = None
    roi: tuple[str, ...] = ()
    surface: tuple[Path, Path] | None = None
    whole_brain: bool = False
    voxel_size: float | None = None

    @property
    def named(self) -> bool:
        """Whether any region is asked for."""
        return bool(self.roi or self.whole_brain)


@dataclass(frozen=True)
class Denoising:
    """How series are cleaned. None takes the strategy's own value, or that of the stored series."""

    denoise_strategy: str | None = None
    confounds: tuple[str, ...] = ()
    fd_thresh: float | None = None
    dummy_scans: int | None = None
    high_pass: float | None = None
    low_pass: float | None = None
    smoothing_fwhm: float | None = None
    denoise_label: str = "denoised"


@dataclass(frozen=True)
class Inclusion:
    """Who enters the group analysis, and with which sessions."""

    combine_sessions: bool = False
    paired: tuple[str, str] | None = None  # two sessions, or two tasks with their `task-`
    slope: str | None = None
    min_time: float = 120.0
    max_mean_fd: float | None = None
    min_coverage: float | None = None
    allow_missing: bool = False
    keep_deleted: bool = False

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

    participants_file: Path | None = None
    test: str | tuple[str, ...] | None = None  # a single one is plain text, as saved settings have it
    compare: tuple[str, str] | None = None
    covariates: tuple[str, ...] = ()
    categorical: tuple[str, ...] = ()
    where: tuple[str, ...] = ()
    exchange_blocks: str | None = None
    missing_values: tuple[str, ...] = ()
    family: str | None = None
    continuous: tuple[str, ...] = ()
    valid_values: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "test", self.tests[0] if len(self.tests) == 1 else self.tests or None)

    @property
    def tests(self) -> tuple[str, ...]:
        """Each tested column or interaction."""
        return tuple(
            dict.fromkeys(filter(None, [self.test] if isinstance(self.test, str) else self.test or ()))
        )


@dataclass(frozen=True)
class MatrixInputs:
    """Ready matrices and where their nodes lie, for `sccn matrices`."""

    matrices: tuple[str, ...] = ()
    coords: tuple[str, ...] = ()
    matrix_ids: Path | None = None
    mat_variable: str | None = None
    axes: str | None = None
    values: str = "as-is"
    coords_units: str | None = None
    mask_order: str | None = None
    affine_from: Path | None = None
    space: str | None = None
    adjacency: tuple[str, ...] = ()


@dataclass(frozen=True)
class Analysis:
    """Which region pairs are searched, and how. `pair` holds A:B texts."""

    pair: tuple[str, ...] = ()
    min_distance: float = 0.0
    method: str = "sccn"
    lambda_: float | None = None
    n_clusters: tuple[int, int] | None = None
    thresholds: tuple[float, ...] | None = None
    threshold_weights: tuple[float, ...] | None = None
    threshold_type: str = "p"
    n_permutations: int = 1000
    n_resamples: int = 50
    alpha: float = 0.05
    random_seed: int = 0


@dataclass(frozen=True)
class Running:
    """How the work is carried out. Nothing here changes a result."""

    analysis_label: str | None = None
    overwrite: bool = False
    shard: tuple[int, int] | None = None
    nprocs: int | None = None
    omp_nthreads: int | None = None
    mem_mb: int | None = None
    work_dir: Path | None = None
    use_plugin: Path | None = None
    write_graph: bool = False
    reports_only: bool = False
    dry_run: bool = False
    verbose: int = 0


@dataclass(frozen=True)
class Settings:
    """One run of `sccn-bids`. `stated` names the fields that were given, even if at their default."""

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
