"""The options of a cluster."""

from dataclasses import dataclass
from pathlib import Path

LARGEST_ARRAY = 1000  # SLURM's default MaxArraySize allows no higher index
DEFAULT_NPROCS = 2


@dataclass(frozen=True)
class Cluster:
    """How the jobs are to be run. A field has the name of its flag."""

    submit: bool
    account: str | None
    partition: str | None
    time: str | None
    shards: int | None
    people_per_task: int | None
    participant_nprocs: int
    participant_mem_mb: int | None
    participant_time: str | None
    max_running: int | None
    image: Path | None
    bind: list[Path]
    scratch_variable: str | None
    setup: list[str]
    sbatch_option: list[str]

    @property
    def minutes(self) -> float:
        """`time` as sbatch reads it: M, M:S, H:M:S, or D-H with perhaps :M and :S. 0 is no limit."""
        days, dash, clock = (self.time or "0").rpartition("-")
        parts = [int(part) for part in clock.split(":")]
        units = (60, 1, 1 / 60) if dash or len(parts) == 3 else (1, 1 / 60)
        return 1440 * int(days or 0) + sum(part * unit for part, unit in zip(parts, units, strict=False))
