"""The public interfaces give what `analyze` gives, in the manual's workflow and on their own."""

import re
from pathlib import Path

import nibabel as nb
import numpy as np
import pytest
from nipype import MapNode, Node, Workflow

import sccn_bids
from sccn_bids import interfaces
from sccn_bids.errors import DataError, MissingInputError, UsageError
from sccn_bids.files.images.nifti import save_image
from sccn_bids.interfaces import ExtractVoxels, FitEdges, Infer, PairRegions, PartitionRegions, Permute
from sccn_bids.simulate.dataset import simulate_dataset
from sccn_bids.stats import edges as edge_module
from sccn_bids.stats.correlation import standardise
from sccn_bids.study.pair_file import load_pair
from tests.commands import mask
from tests.fmriprep import SHAPE, make_run
from tests.stats import made

MANUAL = Path(__file__).parents[2] / "docs" / "python.md"
GROUP = np.arange(16) % 2
GRID = np.argwhere(np.ones((5, 6)))


def assert_same(result, expected):
    np.testing.assert_array_equal(result.null, expected.null)
    assert made.blocks(result) == made.blocks(expected)
    assert [found.p_fwe for found in result.findings] == [found.p_fwe for found in expected.findings]


def test_the_manuals_workflow_gives_what_analyze_gives(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    truth = simulate_dataset("fmriprep", n_subjects=14, n_volumes=200, region_size=60, effect=1)
    atlas = nb.load(truth.atlas)
    labels = np.asarray(atlas.dataobj)
    middle = np.median(np.unique(labels[labels > 0]))
    for name, inside in (("insula", (labels > 0) & (labels < middle)), ("cingulate", labels > middle)):
        save_image(Path(f"{name}.nii.gz"), inside, atlas.affine)
    section = MANUAL.read_text(encoding="utf-8").partition("## Nipype")[2]
    (example,) = re.findall(r"(?s)```python\n(.*?)```", section)
    exec(example, names := {})

    people, series, coords = names["people"], [], []
    for region in ("insula", "cingulate"):
        paths = sorted(Path("series").glob(f"sub-*/func/*_seg-{region}_*_timeseries.npy"))
        valid = [mask(str(path).replace("timeseries.npy", "mask.nii.gz")) for path in paths]
        kept = np.all(valid, axis=0)
        series.append(
            [np.load(path)[kept[valid_in_run]] for path, valid_in_run in zip(paths, valid, strict=True)]
        )
        coords.append(np.argwhere(kept))
        for values in series[-1]:  # as each run is, before a person's runs are joined
            standardise(values, values.shape[1] ** 0.5)
    tested = people.diagnosis == "patient"
    expected = sccn_bids.analyze(
        sccn_bids.TimeSeries(*series), *coords, tested, people.age, n_permutations=100
    )
    assert expected.findings
    assert_same(names["result"], expected)


@pytest.mark.parametrize("name", interfaces.__all__)
def test_every_input_and_output_is_described(name):
    interface = getattr(interfaces, name)
    for spec in (interface.input_spec(), interface.output_spec()):
        assert [trait for trait in spec.copyable_trait_names() if not spec.trait(trait).desc] == []


@pytest.fixture
def matrices(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    values = np.random.default_rng(0).normal(size=(16, 30, 30))
    values[GROUP == 1, :12, 18:] += 1.5
    np.save("z.npy", values)
    np.save("grid.npy", GRID)
    return values


def pair_of_matrices():
    gather = PairRegions(region_a="A", region_b="B", matrices="z.npy", coords=["grid.npy"] * 2)
    return gather.run().outputs.pair


def test_edges_in_parts_with_fixed_options_and_blocks(matrices, tmp_path, monkeypatch):
    monkeypatch.setattr(edge_module, "tile_length", lambda n_subjects: 16)
    pair = pair_of_matrices()
    model = {"exchange_blocks": ["north"] * 8 + ["south"] * 8, "mean_connectivity": True}
    search = {"n_clusters": [3, 4], "thresholds": [0.02, 0.01]}
    fit = MapNode(FitEdges(pair=pair, tested=GROUP, n_parts=2, **model), ["part"], "fit")
    fit.inputs.part = [0, 1]
    partition = Node(PartitionRegions(fixed_lambda=0.5, **search), "partition")
    permute = Node(
        Permute(fixed_lambda=0.5, n_permutations=19, random_seed=3, batch_size=7, **search), "null"
    )
    infer = Node(Infer(pairs=pair, out_dir=tmp_path), "infer")
    workflow = Workflow("own", base_dir=tmp_path)
    workflow.connect([(fit, node, [("edges", "edges")]) for node in (partition, permute)])
    workflow.connect([(partition, infer, [("observed", "observed")]), (permute, infer, [("null", "nulls")])])
    workflow.run()
    expected = sccn_bids.analyze(
        matrices, GRID, GRID, GROUP, n_permutations=19, random_seed=3, lambda_=0.5, **model, **search
    )
    assert_same(sccn_bids.load_result("pair-A+B_result.npz"), expected)

    with pytest.raises(MissingInputError, match="Fit part 0"):
        PartitionRegions(edges=FitEdges(pair=pair, tested=GROUP, part=1, n_parts=2).run().outputs.edges).run()


def test_a_null_that_does_not_repeat_the_observed_search_is_refused(matrices):
    pair = pair_of_matrices()

    def null(name, tested=GROUP, **options):
        edges = FitEdges(pair=pair, tested=tested).run().outputs.edges
        options = {"n_resamples": 0} | options
        return Permute(edges=edges, n_permutations=4, out_file=f"{name}.npz", **options).run().outputs.null

    half = null("half", last=2)
    observed = PartitionRegions(edges="edges_part0").run().outputs.observed
    for rest, message in (
        (null("published", first=3, method="published"), "another model or search"),
        (null("other", np.roll(GROUP, 1), first=3), "another model or search"),
        (null("seed", first=3, random_seed=1), "another seed"),
        (null("fewer", first=3, n_resamples=10), "or resamples"),
        (null("gap", first=4), "1 of the 4 permutations are missing"),
    ):
        with pytest.raises(ValueError, match=message):
            Infer(pairs=pair, observed=observed, nulls=[half, rest]).run()
    with pytest.raises(UsageError, match="cannot do 1 to 5"):
        null("beyond", last=5)


def test_runs_are_joined_by_person_on_their_common_voxels_and_a_bad_one_raises(root, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cut = np.ones(SHAPE)
    cut[1] = 0
    bolds = [make_run(root, "sub-02_task-rest", mask=cut)]
    bolds += [make_run(root, f"sub-01_ses-a_task-rest_run-{run}") for run in "12"]
    region = np.zeros(SHAPE, np.uint8)
    region[1:4, 1:3, 1:3] = 1
    save_image(Path("r.nii.gz"), region, nb.load(bolds[0]).affine)

    def extract(bold, **options):
        return ExtractVoxels(
            bold=bold, bids_dir=root, out_dir="out", regions={"r": "r.nii.gz"}, **options
        ).run()

    series = [extract(bold).outputs.series for bold in bolds]
    pair = load_pair(PairRegions(region_a="r", region_b="r", series=series).run().outputs.pair)
    second, first = (joined.shape for joined in pair.connectivity.series_a)
    assert pair.within
    assert first == (8, 2 * second[1])
    assert pair.coords_a[:, 0].min() == 2

    bolds[0].write_bytes(bolds[0].read_bytes()[:2000])
    with pytest.raises(DataError, match="sub-02"):
        extract(bolds[0])
    assert extract(bolds[0], keep_going=True).outputs.series == []
