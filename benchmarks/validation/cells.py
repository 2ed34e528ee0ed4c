"""What the benchmark runs. A cell is one setting, repeated over seeds."""

import zlib
from collections.abc import Callable, Iterator
from typing import NamedTuple

from benchmarks.validation import (
    abide,
    applied,
    brain,
    cuts,
    designs,
    held_out,
    power,
    strays,
    surface,
    validity,
)
from sccn_bids.stats.job import METHOD_NAMES

METHODS = ("sccn", "scan", "published")
EFFECTS = (1.5, 2.5, 4, 5)  # the power curve also takes the ball at 2 and 3 from the shapes
SCENARIOS = {"series": 3, "wandering": 3, "opposite": 3, "twelve": 4, "wide": 4, "whole": 4}
PAIR_EFFECTS = (("ball", 2), ("ball", 3), ("tiny", 6), ("small", 3), ("large", 2), ("wide", 3))
# Studies for each method, where it is not `USUAL`.
USUAL, MOST, FEWER = (1000, 1000, 500), (2000, 2000, 500), (1000, 500, 250)
NULL_STUDIES = {
    **dict.fromkeys(("unequal", "paired 20", "paired 12"), MOST),
    **dict.fromkeys(("paired covariate", "paired mean", "mean", "extreme"), FEWER),
    "six": (500, 500, 500),
    "abide": (2000, 2000, 250),
}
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
        return few if quick else full

    many, some = (19, 19) if quick else (99, 39)
    fixed, everything = "sccn at λ = 0.7", (*METHODS, "peers", "BSGP")
    for size in () if simulated else abide.SIZES:
        yield Cell("abide", str(size), repeats(120), abide.run, (size, many))
    for noise in ("weakly shared",) if simulated else strays.NOISES:
        for edge_t in strays.EDGE_T:
            name, arguments = f"{noise} {edge_t}", (noise, edge_t)
            yield Cell("strays", name, repeats(150), strays.run, (*arguments, ("sccn", "scan")))
            yield Cell("relative", name, repeats(50), strays.run, (*arguments, ("sccn",), True))
    for case in (case for case in validity.CASES if not (simulated and case == "abide")):
        for method, count in zip(METHODS, NULL_STUDIES.get(case, USUAL), strict=True):
            yield Cell("validity", case, repeats(count, 10), validity.run, (case, method))
    for case in () if simulated else surface.CASES:
        yield Cell("surface", case, repeats(500, 10), surface.run, (case, METHODS))
    for case in (case for case in applied.CASES if not (simulated and case == "abide")):
        yield Cell("applied", case, repeats(1000, 10), applied.run, (case,))
    if not simulated:
        yield from _brain_cells(repeats)
        yield from _held_out_cells(repeats)
        yield from _design_cells(repeats)
    for shape in power.SHAPES:
        yield Cell("shapes", shape, repeats(20), power.run, (shape, 3, (*everything, fixed), many))
        yield Cell("weak", shape, repeats(20), power.run, (shape, 2, ("sccn", "scan", "peers"), some))
    yield Cell("lambda", "huge", repeats(20), power.run, ("huge", 3, ("sccn", fixed), many))
    for scenario, edge_t in SCENARIOS.items():
        yield Cell(
            "scenarios", scenario, repeats(20), power.run, (scenario, edge_t, ("sccn", "scan", "peers"), some)
        )
    for edge_t in EFFECTS:
        yield Cell(
            "curves", str(edge_t), repeats(20), power.run, ("ball", edge_t, ("sccn", "scan", "peers"), some)
        )
    yield Cell("cuts", "cuts", repeats(25), cuts.run, ())
    for n_subjects, count in {100: 3, 200: 3, 2000: 1, 20_000: 1}.items():
        for variance in VARIANCES if n_subjects <= (100 if quick else largest) else ():
            arguments = n_subjects, variance, False, everything, 19
            yield Cell("paper", f"{n_subjects} {variance}", repeats(count, 1), power.run_paper, arguments)
    control = 100 if quick else 1000, 1, True, everything, 19
    yield Cell("paper", f"{control[0]} 1 control", repeats(3, 1), power.run_paper, control)


def _held_out_cells(repeats: Callable[..., int]) -> Iterator[Cell]:
    for size in abide.SIZES:
        yield Cell(
            "held-out-abide", str(size), repeats(100 if size == 100 else 50), held_out.run_abide, (size,)
        )
    for case in held_out.TIMED:
        yield Cell("held-out-time", case, repeats(1, 0), held_out.run_time, (case,))
    for case in held_out.CASES:
        for size in held_out.EDGE_T:
            count = 50 if case in held_out.NOISES else 25
            yield Cell("held-out", f"{case}, {size}", repeats(count), held_out.run, (case, size))


def _design_cells(repeats: Callable[..., int]) -> Iterator[Cell]:
    for case in designs.CASES:
        name = "twins" if case == "strangers" else case  # so that they are the same studies
        yield Cell(
            "design-errors",
            name,
            repeats(1500 if case == "twins" else 500, 10),
            designs.run_null,
            (case, METHOD_NAMES),
        )
    for case in designs.WITH_EFFECT:
        for count, methods in ((500, ("sccn",)), (50, METHOD_NAMES[1:])):
            yield Cell("design-effects", case, repeats(count), designs.run_effect, (case, methods))


def _brain_cells(repeats: Callable[..., int]) -> Iterator[Cell]:
    for case, (_, sizes) in brain.CASES.items():
        count = 1000 if case == "mean" else 500 if sizes == brain.LARGE else 300
        yield Cell("brain-errors", case, repeats(count, 10), brain.run_null, (case,))
    for layout in brain.LAYOUTS:
        for edge_t in strays.EDGE_T:
            yield Cell("brain-strays", f"{layout} {edge_t}", repeats(100), brain.run_strays, (layout, edge_t))
    for name in brain.EFFECTS:
        yield Cell("brain-power", name, repeats(20 if name == "40 × 60" else 8), brain.run_power, (name,))
    for shape, edge_t in PAIR_EFFECTS:
        yield Cell(
            "brain-pairs", f"{shape}, t = {edge_t}", repeats(15), power.run_series, (shape, edge_t, 39)
        )
