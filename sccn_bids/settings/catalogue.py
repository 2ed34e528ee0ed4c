"""Every option, once. The parsers, the settings file and the manual are all made from this table."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from sccn_bids import settings
from sccn_bids.settings.values import (
    condition,
    entity,
    folder_name,
    megabytes,
    method,
    named_path,
    number,
    path,
    shard,
    whole,
)
from sccn_bids.stats import METHODS

STRATEGIES = ("simple", "simple+gsr", "scrubbing", "scrubbing+gsr", "acompcor", "36p", "all", "none")
FIXED_BEFOREHAND = "Fix it beforehand: a value read off an earlier run on the same data invalidates the test"


@dataclass(frozen=True)
class Option:
    """One flag. `unset` says what happens without it, where its field has no value by default.

    `count` is how many values it takes: 0 for a switch, "+" for several after one flag, and "each" for
    one after each use of the flag.
    """

    name: str
    metavar: str | tuple[str, ...] | None
    help: str
    convert: Callable[[str], Any] = str
    count: int | Literal["+", "each"] = 1
    unset: str = "none"
    choices: tuple[str, ...] | None = None
    aliases: tuple[str, ...] = ()
    required: bool = False
    once: bool = False  # whether a second use with another value is refused, rather than winning

    @property
    def key(self) -> str:
        """Its name in a settings file."""
        return self.name.replace("-", "_")

    @property
    def field(self) -> str:
        """Its name in the settings' dataclass."""
        return "lambda_" if self.name == "lambda" else self.key


@dataclass(frozen=True)
class Section:
    """The options that fill one dataclass of `settings`."""

    field: str
    kind: type
    title: str
    options: tuple[Option, ...]


def _switch(name: str, text: str, aliases: tuple[str, ...] = ()) -> Option:
    return Option(name, None, text, count=0, unset="off", aliases=aliases)


# fmt: off
SELECTION = Section("selection", settings.Selection, "choosing data", (
    Option("participant-label", "LABEL", "these people, with or without sub-", entity("sub"), "+", "all"),
    Option("session-label", "LABEL", "these sessions only, with or without ses-", entity("ses"), "+", "all"),
    Option("task-id", "TASK", "the task to use", entity("task"), unset="the only one", aliases=("-t",)),
    Option("space", "TEMPLATE", "the template of the preprocessed images; fsLR or fsaverage5 for surfaces",
           lambda text: text.removeprefix("space-"),
           unset="the only one, else the atlas's own, MNI152NLin2009cAsym or MNI152NLin6Asym"),
    Option("resolution", "LABEL", "the images' res- label, or native", entity("res"),
           unset="the only one"),
    Option("bids-filter-file", "FILE", "JSON file of further pybids filters, as in fMRIPrep", path),
    Option("bids-database-dir", "DIR", "a saved pybids index of the dataset", path, unset="index it afresh"),
    Option("images-table", "FILE", "a table of any preprocessed runs, one a row: participant_id, bold, and "
           "perhaps session_id, task, run, repetition_time, confounds, mask. Paths start at BIDS_DIR, and "
           "--space names the template", path, unset="the output of fMRIPrep or XCP-D"),
))

REGIONS = Section("regions", settings.Regions, "regions", (
    Option("atlas", "FILE|NAME", "a label image, a .dlabel.nii, either hemisphere's .label.gii or .annot, "
           "or a TemplateFlow atlas such as HOCPAL:th25"),
    Option("atlas-space", "TEMPLATE", "the atlas's template", unset="from its name, else the data's"),
    Option("atlas-labels", "FILE", "a table of the labels' numbers and names", path,
           unset="the .tsv beside the atlas"),
    Option("roi", "NAME=SPEC", "a region; repeat for each. SPEC is label numbers and ranges (163,175-188), "
           "label names or globs (*Insular*), a mask image, or sphere:x,y,z,radius in mm. Given at the group "
           "level, missing series are extracted first", count="each", unset="at the group level, all stored"),
    _switch("whole-brain", "add the region brain: the template's grey matter, or all grayordinates. Alone it "
            "is searched against itself; else each --roi is searched against the rest of it"),
    Option("voxel-size", "MM", "average volumes into larger voxels of this size",
           number(0, 30, exclusive=True),
           unset="the images' own; at the group level, that of a stored whole brain"),
    Option("surface", ("LEFT", "RIGHT"), "the midthickness meshes of surface data, as .surf.gii", path, 2,
           "TemplateFlow's, or nilearn's for fsaverage5"),
))

DENOISING = Section("denoising", settings.Denoising, "denoising", (
    Option("denoise-strategy", None, "which confounds to remove", choices=STRATEGIES,
           unset="simple; none for XCP-D, and for an --images-table whatever suits its confounds; at the "
           "group level, the denoising of the stored series"),
    Option("confounds", "COLUMN", "remove these columns (or globs) of the confounds table instead", count="+",
           unset="the strategy's"),
    Option("fd-thresh", "MM", "censor volumes with a larger framewise displacement; 0 for none", number(0),
           unset="0.5 with scrubbing, else no censoring"),
    Option("dummy-scans", "N", "drop this many volumes at the start of each run", whole(0),
           unset="those that fMRIPrep marks as not steady; 0 with strategy none"),
    Option("high-pass", "HZ", "filter out slower drifts than this; 0 for no filter", number(0),
           unset="fMRIPrep's cosine regressors, 0.008 Hz; no filter with strategy none"),
    Option("low-pass", "HZ", "remove faster changes than this", number(0), unset="no filter"),
    Option("smoothing-fwhm", "MM", "smooth the images by this much first; surfaces along the mesh",
           number(0), unset="no smoothing"),
    Option("denoise-label", "LABEL", "the series' desc- label, so that variants stand side by side",
           entity("desc")),
))

INCLUSION = Section("inclusion", settings.Inclusion, "who is analysed", (
    _switch("combine-sessions", "pool each person's sessions"),
    Option("paired", ("SESSION", "REFERENCE"), "analyse each person's change, SESSION less REFERENCE; "
           "two tasks are written as task-movie task-rest", condition, 2),
    Option("slope", "COLUMN", "analyse each person's slope over their two or more sessions; COLUMN gives "
           "each session's time"),
    Option("min-time", "SECONDS", "leave out people with less usable data", number(0)),
    Option("max-mean-fd", "MM", "leave out people with a larger mean framewise displacement", number(0),
           unset="no limit"),
    Option("min-coverage", "SHARE", "leave out people with valid data in less of a region", number(0, 1),
           unset="0.9; for the whole brain, also those few whose field of view is far smaller than usual"),
    _switch("allow-missing", "go on without people whose extraction failed or is unfinished"),
    _switch("keep-deleted", "also analyse stored series whose images were deleted from the dataset, as to "
            "save space"),
))

VARIABLES = Section("variables", settings.Variables, "model", (
    Option("participants-file", "FILE", "the table of people: TSV, CSV or .xlsx", path,
           unset="participants.tsv in BIDS_DIR, or in the raw dataset above it"),
    Option("test", "COLUMN", "the tested column, of levels or numbers; a:b tests an interaction. Repeat it "
           "for several under one p_fwe", count="each", unset="none, which only --paired and --slope allow"),
    Option("compare", ("LEVEL", "REFERENCE"), "the two levels to compare; + means higher in LEVEL. "
           "On either side, A,B pools levels", count=2, unset="every pair of three or more levels",
           once=True),
    Option("covariates", "COLUMN", "adjust for these; mean_fd and mean_connectivity need no column",
           count="+"),
    Option("categorical", "COLUMN", "columns whose numbers are levels", count="+",
           unset="those with Levels in the JSON sidecar, and those that look like codes, as sites do"),
    Option("continuous", "COLUMN", "columns to fit as one slope, though their numbers look like codes",
           count="+"),
    Option("where", "CONDITION", "keep only the rows that meet it: COLUMN=LEVEL[,LEVEL], the same with !=, "
           "or in quotes a comparison such as 'age>25' (also <, >=, <=); may be repeated", count="each",
           unset="all"),
    Option("exchange-blocks", "COLUMN", "permute only within this column's levels, such as sites"),
    Option("family", "COLUMN", "relatives and twins share this column's value; whole families are permuted. "
           "none declares everyone unrelated", unset="a column named like family_id, if there is one"),
    Option("missing-values", "CODE", "further cells that mean missing in the participants table, such as -1",
           count="+", unset="n/a and the like, and a code such as -9999 far from a column's values"),
    Option("valid-values", "VALUE", "cells that look like a code for missing and are none, such as an age of "
           "99", count="+", unset="the run stops where that is unclear"),
))

ANALYSIS = Section("analysis", settings.Analysis, "search and test", (
    Option("pair", "A:B", "a region pair to search; may be repeated. A:A searches within a region",
           count="each", unset="all pairs of different regions, or within the only one; with the whole "
           "brain, each region and the rest of it"),
    Option("min-distance", "MM", "leave out edges between nodes closer than this. For the whole brain the "
           "default is 20", number(0)),
    Option("method", None, "sccn for real studies of any size, published to reproduce the paper", method,
           choices=METHODS),
    Option("lambda", "LAMBDA", f"λ, which trades a block's density against its size. {FIXED_BEFOREHAND}",
           number(0, 1), unset="chosen anew in every permutation"),
    Option("n-clusters", ("C", "D"), f"the number of clusters in each region. {FIXED_BEFOREHAND}",
           whole(1), 2, "chosen anew in every permutation"),
    Option("thresholds", "LEVEL", "the edge thresholds r of the partition's objective",
           number(0, 1, exclusive=True), "+", "0.01 0.005 0.001 for p, and 0.2 0.1 0.05 for fdr"),
    Option("threshold-weights", "WEIGHT", "g(r), a weight for each threshold", number(0), "+",
           "0.1 0.3 0.6 for the default thresholds, else equal"),
    Option("threshold-type", None, "whether the thresholds are p-values or false discovery rates",
           choices=("p", "fdr")),
    Option("n-permutations", "N", "how many permutations make the null", whole(1)),
    Option("n-resamples", "N", "how many searches leave out some people, for the held-out effects and the "
           "stability maps; 0 for none", whole(0)),
    Option("alpha", "ALPHA", "the family-wise error rate", number(0, 1, exclusive=True)),
    Option("random-seed", "N", "seeds the permutations and the resamples", whole(0, 2**63 - 1)),
))

RUNNING = Section("running", settings.Running, "running", (
    Option("analysis-label", "LABEL", "names the result folder", folder_name,
           unset="made from the column, its levels and the method"),
    _switch("overwrite", "replace a finished result of the same label, or series made with other settings"),
    Option("shard", "K/N", "compute the K-th of N parts of the group level and stop. The same command "
           "without it uses the finished parts, computes the rest and writes the results", shard,
           unset="all the work"),
    Option("nprocs", "N", "processors to use", whole(1), aliases=("--n-cpus", "--nthreads"),
           unset="the job's own, by CPU affinity, cgroup and SLURM"),
    Option("omp-nthreads", "N", "threads in each process; processes are faster than threads", whole(1),
           unset="1"),
    Option("mem-mb", "MB", "memory for all processes together; work that cannot fit is refused", megabytes,
           aliases=("--mem",), unset="nine tenths of the job's limit (cgroup, SLURM), or of the machine"),
    Option("work-dir", "DIR", "folder for scratch files, which are removed at the end", path,
           aliases=("-w",), unset="OUTPUT_DIR/.work"),
    Option("use-plugin", "FILE", "YAML file that names a Nipype plugin and its plugin_args, as in fMRIPrep",
           path, unset="processes on this machine"),
    _switch("write-graph", "save the Nipype graph in OUTPUT_DIR/logs"),
    _switch("reports-only", "redraw the reports from the saved outputs"),
    _switch("dry-run", "check inputs and model, print who is in, edges, memory and time, and stop"),
    _switch("verbose", "log each step, and show the traceback of an unexpected error", ("-v",)),
))

# The input of `sccn matrices`. It is not part of `Settings`.
MATRICES = Section("matrices", settings.MatrixInputs, "matrices", (
    Option("matrices", "[A:B=]FILE", "one stack of everyone's matrices (.npy, .npz, .mat), or a file or "
           ".npz entry for each person (also text and parcellated CIFTI), named by ID; a folder or a quoted "
           "pattern stands for its files. A:B= names the region pair, if there are several", named_path, "+",
           required=True),
    Option("coords", "[NAME=]FILE", "each region's nodes in the matrices' order: a table or array of "
           "coordinates, a mask image, or a label image, whose parcels come in the order of their labels. "
           "One region asks for the analysis within it. FILE.mat:NAME picks a variable", named_path, "+",
           required=True),
    Option("adjacency", "[NAME=]FILE", "a region's neighbours, as a symmetric matrix of 0 and 1, dense or "
           "sparse. Its coordinates are then in mm, and need not lie on a grid", named_path, "+",
           "voxels or parcels that touch"),
    Option("matrix-ids", "FILE", "the people in the order of the stack: one ID a line, or a table with a "
           "column of IDs", path, unset="none; a stack needs it"),
    Option("mat-variable", "NAME", "the matrices' variable in .mat or .npz files", unset="the only one"),
    Option("axes", None, "the order of the axes: s people, a the first region, b the second. For "
           "series, a is the nodes and b is time",
           unset="from their sizes", choices=("sab", "abs", "sba", "bas", "asb", "bsa")),
    Option("values", None, "correlation takes the Fisher z of each value first. series reads each person's "
           "parcel series, and takes the Fisher z of their correlations",
           choices=("as-is", "correlation", "series")),
    Option("coords-units", None, "voxel indices from 0, indices from 1, or millimetres",
           unset="from their spacing", choices=("grid", "grid1", "mm")),
    Option("mask-order", None, "the order of a mask's voxels: C as NumPy's data[mask], F as MATLAB's "
           "find(mask)", unset="C, but .mat matrices need the flag", choices=("C", "F")),
    Option("affine-from", "IMAGE", "the image whose grid the coordinates are on", path,
           unset="a mask's, else their own"),
    Option("space", "TEMPLATE", "the template of the coordinates, such as MNI152NLin2009cAsym, for the "
           "figures"),
))
# fmt: on

SECTIONS = (SELECTION, REGIONS, DENOISING, INCLUSION, VARIABLES, ANALYSIS, RUNNING)
OPTIONS = {option.key: option for section in SECTIONS for option in section.options}
