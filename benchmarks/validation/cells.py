"""What the benchmark runs. A cell is one setting, repeated over seeds."""

import zlib
from collections.abc import Callable, Iterator
from typing import NamedTuple

from benchmarks.validation import (
    abide,
    applied,
    brain,
    checks,
    demo,
    designs,
    held_out,
    patterns,
    planning,
    power,
    real,
    strays,
    surface,
    validity,
)

SCENARIOS = {
    "tiny": 6,
    "strip": 3,
    "series": 3,
    "wandering": 3,
    "opposite": 3,
    "twelve": 4,
    "wide": 4,
    "whole": 4,
}
PUBLISHED_CASES = "unequal", "extreme"
VARIANCES = (0.5, 1, 2)


class Cell(NamedTuple):
    part: str
    name: str
    repeats: int
    run: Callable
    arguments: tuple

    def seed(self, base: int, repeat: int) -> int:
        """Cells of one name share their studies."""
        return (base * 2**32 + zlib.crc32(f"{self.part} {self.name}".encode())) * 10_000 + repeat


def cells(quick: bool, largest: int, simulated: bool) -> Iterator[Cell]:
    def repeats(full: int, few: int = 2) -> int:
        return min(few, full) if quick else full

    many, fewer = (19, 19) if quick else (99, 39)
    for case in (case for case in validity.CASES if not (simulated and case in validity.OF_ABIDE)):
        count = 150 if case == "six" else 200 if case in validity.OF_ABIDE else 300
        yield Cell("validity", case, repeats(count, 10), validity.run, (case, "sccn"))
    for shape in power.SHAPES:
        yield Cell("shapes", shape, repeats(5), power.run, (shape, 3, ("sccn", "peers"), fewer))
        yield Cell("weak", shape, repeats(10), power.run, (shape, 2, ("sccn", "peers"), fewer))
    for scenario, edge_t in SCENARIOS.items():
        yield Cell(
            "scenarios", scenario, repeats(10), power.run, (scenario, edge_t, ("sccn", "peers"), fewer)
        )
    for noise in ("weakly shared",) if simulated else strays.NOISES:
        for edge_t in strays.EDGE_T:
            yield Cell("strays", f"{noise} {edge_t}", repeats(50), strays.run, (noise, edge_t))
            yield Cell("relative", f"{noise} {edge_t}", repeats(25), strays.run, (noise, edge_t, True))
    if not simulated:
        yield from _real_cells(repeats, many)
        yield from _brain_cells(repeats)
        yield from _design_cells(repeats)
        yield from _held_out_cells(repeats)
    for case in PUBLISHED_CASES:
        yield Cell("published", case, repeats(150, 10), validity.run, (case, "published"))
    for case in (case for case in applied.CASES if not (simulated and case == "abide")):
        yield Cell("applied", case, repeats(1000, 10), applied.run, (case,))
    everything = "sccn", "published", "peers"
    for n_subjects in (n for n in (100, 200, 2000, 20_000) if n <= (100 if quick else largest)):
        for variance in VARIANCES:
            yield Cell(
                "paper",
                f"{n_subjects} {variance}",
                1,
                power.run_paper,
                (n_subjects, variance, everything, 19),
            )
    yield Cell("demo", "default", repeats(20), demo.run, (many,))
    if not simulated:
        yield from _planning_cells(repeats)


def _real_cells(repeats: Callable[..., int], n_permutations: int) -> Iterator[Cell]:
    for name, count in {"autism": 200, "hands": 50, "reward": 30}.items():
        yield Cell("real", name, repeats(count), real.run, (name, n_permutations))
    yield Cell("abide", "400", repeats(30), abide.run, (400, n_permutations))
    for case in patterns.DETECTION:
        count = 30 if case == "hands" else 200
        yield Cell("patterns", case, repeats(count), patterns.run_detection, (case, n_permutations))
    for case in patterns.SIGNATURES:
        yield Cell("signature", case, repeats(30), patterns.run_signature, (case,))
    for case in checks.NETWORK_CASES:
        yield Cell("networks", case, repeats(1000, 10), checks.run_networks, (case,))
    for cause in checks.CAUSES:
        yield Cell("causes", cause, repeats(100), checks.run_causes, (cause,))


def _held_out_cells(repeats: Callable[..., int]) -> Iterator[Cell]:
    yield Cell("held-out-abide", "200", repeats(40), held_out.run_abide, (200,))
    for case in held_out.CASES:
        for size in held_out.EDGE_T:
            yield Cell("held-out", f"{case}, {size}", repeats(10), held_out.run, (case, size))


def _planning_cells(repeats: Callable[..., int]) -> Iterator[Cell]:
    for case in planning.CASES:
        yield Cell("power-search", f"{case}: pilots", repeats(20), planning.run_pilot, (case,))
        yield Cell("power-search", f"{case}: studies", repeats(60), planning.run_search, (case,))
    for people in planning.PATTERN_PEOPLE:
        count = 200 if people <= max(planning.PATTERN_PILOTS) else 30
        yield Cell("power-pattern", str(people), repeats(count), planning.run_pattern, (people,))
    yield Cell("power-replication", "400", repeats(40), planning.run_replication, (400,))


def _design_cells(repeats: Callable[..., int]) -> Iterator[Cell]:
    for case in surface.CASES:
        yield Cell("surface", case, repeats(300, 10), surface.run, (case, "sccn"))
    for case in designs.CASES:
        yield Cell(
            "design-errors", case, repeats(50 if case == "strangers" else 150, 10), designs.run_null, (case,)
        )
    for case in designs.WITH_EFFECT:
        yield Cell("design-effects", case, repeats(30), designs.run_effect, (case,))


def _brain_cells(repeats: Callable[..., int]) -> Iterator[Cell]:
    for name in brain.EFFECTS:
        yield Cell("brain-power", name, repeats(4), brain.run_power, (name,))
    for case, (_, sizes) in brain.CASES.items():
        yield Cell(
            "brain-errors", case, repeats(20 if sizes == brain.WHOLE else 150), brain.run_null, (case,)
        )
    for layout in brain.LAYOUTS:
        for edge_t in strays.EDGE_T:
            yield Cell("brain-strays", f"{layout} {edge_t}", repeats(50), brain.run_strays, (layout, edge_t))
