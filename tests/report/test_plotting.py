from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.colors import to_hex
from nibabel.affines import apply_affine
from nilearn.datasets import load_mni152_template
from scipy import stats

from sccn_bids import plotting
from sccn_bids.errors import UsageError
from sccn_bids.report.figures.matrix import pooled_w, reorder, voxel_orders
from sccn_bids.report.figures.named_findings import link_graph, significant
from sccn_bids.report.figures.palette import HIGHER, STABILITY
from sccn_bids.report.figures.whole_brain import Joined, groups_figure, overview_figure
from sccn_bids.report.shapes.bodies import Solid, bodies_of
from sccn_bids.report.shapes.scene import Scene, background
from sccn_bids.report.shapes.voxels import VoxelImage, open_faces, true_runs
from sccn_bids.stats.p_values import critical_value, p_value
from tests.report.planted import AFFINE, CENTRES, ball, planted_result, with_contrast

TESTED = np.arange(30) % 2
RESULT = planted_result(ball(CENTRES["insula"], 150), ball(CENTRES["cingulate"], 200), TESTED, 3)
PLANE = np.argwhere(np.ones((9, 11)))
UNSAMPLED = planted_result(PLANE, None, TESTED, 1, n_resamples=0)
WHOLE_RESULT = (plotting.plot_matrix, plotting.plot_graph, plotting.plot_3d, plotting.plot_null)


@pytest.mark.parametrize(
    "result",
    [RESULT, planted_result(PLANE, None, TESTED, 2), replace(RESULT, findings=(), null=np.zeros(5))],
    ids=["between", "within a plane", "no candidate"],
)
def test_figures_show_in_a_notebook_and_change_nothing(result):
    t = result.t.copy()
    style = dict(matplotlib.rcParams)
    figures = [plot(result) for plot in (*WHOLE_RESULT, plotting.plot_search)]
    if result.findings:
        figures += [plotting.plot_sub_areas(result), plotting.plot_scores(result, TESTED)]
    assert all(figure._repr_png_().startswith(b"\x89PNG") for figure in figures)
    assert np.array_equal(t, result.t, equal_nan=True)
    assert dict(matplotlib.rcParams) == style


def test_w_is_minus_ln_p_and_pooling_skips_untested_edges():
    t = np.random.default_rng(0).normal(0, 3, (6, 8))
    t[0, 0] = t[4:, 6:] = np.nan
    w = -np.log(2 * stats.t.sf(np.abs(t), 20))
    rows, columns = np.arange(6), np.arange(8)
    assert pooled_w(t, 20, rows[::-1], columns, 99) == pytest.approx(w[::-1], abs=0.01, nan_ok=True)
    means = np.nanmean(w.reshape(2, 3, 2, 4), axis=(1, 3))
    assert pooled_w(t, 20, rows, columns, 2) == pytest.approx(means, abs=0.01)
    assert np.isfinite(pooled_w(np.array([[np.inf]]), 3000, rows[:1], columns[:1], 9)).all()


def test_boxes_enclose_exactly_the_findings_edges():
    rows, columns = voxel_orders(RESULT, significant(RESULT))
    reordered = plotting.plot_matrix(RESULT).axes[1]
    for finding, boxes in zip(RESULT.findings[:3], reordered.collections, strict=True):
        enclosed = set()
        for (x0, y0), _, (x1, y1) in (path.vertices[:3].astype(int) for path in boxes.get_paths()):
            enclosed |= {(i, j) for i in rows[y0:y1] for j in columns[x0:x1]}
        assert enclosed == {(i, j) for i in finding.voxels_a for j in finding.voxels_b}


@given(st.lists(st.sets(st.integers(0, 19), min_size=1), max_size=5))
def test_reordering_puts_sub_areas_first_and_keeps_two_whole(sets):
    order = reorder(20, [np.array(sorted(voxels)) for voxels in sets], None)
    assert sorted(order) == list(range(20))
    assert set(order[: len(set().union(*sets))]) == set().union(*sets)
    for voxels in sets[: 2 if len(sets) == 2 else 1]:
        assert len(true_runs(np.isin(order, list(voxels)))) == 1


def test_sub_areas_that_are_nearly_the_same_share_a_node():
    sides = [(range(10), range(5)), (range(1, 11), range(20, 25)), (range(9, 30), range(20, 26))]
    findings = [replace(RESULT.findings[0], voxels_a=np.array(a), voxels_b=np.array(b)) for a, b in sides]
    _, links = link_graph([("", finding) for finding in findings], within=False)
    assert [[area.name for area in link.ends] for link in links] == [["A1", "B1"], ["A1", "B2"], ["A2", "B2"]]


def test_a_cuboid_has_its_surface_area_of_open_faces():
    assert open_faces(np.argwhere(np.ones((2, 3, 4))) - 7).sum(axis=0).tolist() == [12, 12, 8, 8, 6, 6]


@given(st.lists(st.integers(0, 9), min_size=1, max_size=60), st.sampled_from([0.05, 0.1, 0.25]))
def test_the_line_in_the_null_is_where_significance_begins(values, alpha):
    null = np.array(values, float)
    line = critical_value(null, alpha)
    for statistic in np.arange(-1, 11, 0.5):
        assert (p_value(null, statistic) <= alpha) == (statistic > line)


def test_a_left_sub_area_is_drawn_on_the_left_of_the_brain():
    axes = plotting.plot_sub_areas(RESULT, affine=AFFINE, space="MNI152NLin6Asym").axes[0]
    centre = (RESULT.coords_a[RESULT.findings[0].voxels_a] @ AFFINE[:3, :3] + AFFINE[:3, 3]).mean(axis=0)
    left, right, bottom, _ = axes.images[2].get_extent()  # the axial slice
    drawn = axes.patches[-1].get_path().vertices.mean(axis=0)
    assert centre[0] < -30
    assert drawn - ((left + right) / 2, bottom + 110) == pytest.approx(centre[:2], abs=3)


def test_stability_is_shaded_where_it_lies_and_only_on_request():
    share = np.select([PLANE[:, 0] == 0, PLANE[:, 0] < 3, PLANE[:, 0] == 8], [0.75, 0.1, 0.09]).astype(
        np.float32
    )
    result = planted_result(PLANE, None, TESTED, 1)
    result = replace(result, findings=(replace(result.findings[0], stability_a=share),))

    def areas(**options):
        """In voxels, by colour."""
        filled = [
            patch for patch in plotting.plot_sub_areas(result, **options).axes[0].patches if patch.get_fill()
        ]
        boxes = {
            to_hex(patch.get_facecolor()): patch.get_path().vertices.reshape(-1, 5, 2) for patch in filled[1:]
        }
        return {colour: np.ptp(corners, axis=1).prod(axis=1).sum() for colour, corners in boxes.items()}

    assert areas(stability=True) == {STABILITY[1][0]: 22, STABILITY[1][3]: 11}
    assert areas() == {HIGHER: len(result.findings[0].voxels_a)}


@pytest.mark.parametrize("space", ["MNI152NLin6Asym", "MNIInfant"])
def test_a_glass_brain_has_each_end_of_a_line_on_its_sub_area(space):
    scene = Scene(AFFINE, True, background(space))
    figure = overview_figure([Joined(*significant(RESULT)[2], bodies_of(RESULT, AFFINE))], scene, "")
    views = [axes for axes in figure.axes if axes.lines]
    assert len(views) == 3
    for axes in views:
        image = axes.images[-1]
        values, (left, right, bottom, top) = image.get_array(), image.get_extent()
        for x, y in axes.lines[0].get_xydata():
            row, column = (
                (top - y) / (top - bottom) * len(values),
                (x - left) / (right - left) * values.shape[1],
            )
            assert values[int(row), int(column)] < 0  # this finding's direction
        assert all(patch.get_edgecolor()[3] > 0 for patch in axes.patches) == (space != "MNIInfant")
    if scene.anatomy:
        insula = apply_affine(AFFINE, RESULT.coords_a[RESULT.findings[2].voxels_a]).mean(axis=0)
        assert views[2].lines[0].get_xydata()[0] == pytest.approx(insula[:2])


def test_a_glass_brain_gives_a_region_of_one_slice_its_true_extent():
    voxels = np.argwhere(np.ones((5, 7, 1))) + CENTRES["insula"]
    body, scene = Solid("voxel", voxels, np.arange(35), AFFINE), Scene(AFFINE, True, background("MNI152"))
    figure = groups_figure([], body, {"all": np.arange(35)}, [HIGHER], scene)
    images = [image for axes in figure.axes for image in axes.images]
    faces = np.array([body.positions.min(axis=0) - 1, body.positions.max(axis=0) + 1])
    heights = []
    for image in images:
        values, (_, _, bottom, top) = image.get_array(), image.get_extent()
        rows = np.flatnonzero(values.any(axis=1).filled(False))
        heights.append(np.linspace(top, bottom, len(values) + 1)[[rows[-1] + 1, rows[0]]])
    assert np.array(heights) == pytest.approx(faces.T[[2, 2, 1]])


def test_regions_with_the_same_indices_lie_side_by_side_in_3d():
    axes = plotting.plot_3d(planted_result(PLANE, PLANE, TESTED, 1)).axes[0]
    a, b = (line.get_data_3d()[0] for line in axes.lines[:2])
    assert a.max() < b.min() and not len(axes.get_xticks())


def test_the_background_is_nilearns_template_and_only_for_adult_mni():
    image = load_mni152_template()
    points = np.random.default_rng(0).uniform(-60, 60, (500, 3))
    expected = VoxelImage(image.get_fdata(), image.affine).at(points)
    assert np.corrcoef(background("MNI152NLin2009cAsym").at(points), expected)[0, 1] > 0.999
    assert [background(space) for space in ("MNIPediatricAsym", "MNIInfant", "T1w", None)] == [None] * 4


def test_scores_are_drawn_by_group_or_against_a_number():
    scores = RESULT.findings[1].scores
    axes = plotting.plot_scores(RESULT, TESTED, 1, levels=["control", "patient"]).axes[0]
    assert [text.get_text() for text in axes.get_xticklabels()] == ["control\nn = 15", "patient\nn = 15"]
    assert axes.lines[2].get_ydata() == pytest.approx(sorted(scores[TESTED == 1]))
    age = np.linspace(20, 70, 30)
    fit = plotting.plot_scores(RESULT, age, 1).axes[0].lines[1]
    assert fit.get_ydata() == pytest.approx(np.polyval(np.polyfit(age, scores, 1), [20, 70]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plotting.plot_sub_areas(RESULT, 6), "has 6 findings"),
        (lambda: plotting.plot_sub_areas(RESULT, space="MNI152NLin6Asym"), "needs an affine"),
        (lambda: plotting.plot_sub_areas(UNSAMPLED, stability=True), "has no stability"),
        (lambda: plotting.plot_3d(RESULT, affine=np.eye(3)), "4 × 4"),
        (lambda: plotting.plot_scores(RESULT, TESTED[1:]), "30 people"),
        (lambda: plotting.plot_scores(RESULT, TESTED, levels=["all"]), "a different name for each"),
        (lambda: plotting.plot_matrix(RESULT, names=["a"]), "1 names for 6 findings"),
        (lambda: plotting.plot_matrix(with_contrast(RESULT, t=None)), "no matrix to plot"),
        (lambda: plotting.plot_search(with_contrast(RESULT, partition=None)), "has no partition"),
    ],
)
def test_mistakes_are_explained(call, message):
    with pytest.raises(UsageError, match=message):
        call()
