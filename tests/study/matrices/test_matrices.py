import nibabel as nb
import numpy as np
import pytest
from scipy import io, sparse

from sccn_bids.errors import DataError, MissingInputError, UsageError
from sccn_bids.settings.catalogue import MATRICES
from sccn_bids.settings.command_line import section_words
from tests.study.matrices.loading import load_cohort, parse, save_v73, values

IDS = [f"sub-{k:02d}" for k in (7, 3, 10, 1, 9, 2, 8, 4, 6, 5)]
SORTED = np.argsort(IDS)
A = np.argwhere(np.ones((2, 3, 2)))
B = np.argwhere(np.ones((3, 3, 1))) + np.array([5, 1, 2])
Z = np.random.default_rng(0).uniform(-0.9, 0.9, (10, 12, 9))
AFFINE = np.array([[-2.0, 0, 0, 20], [0, 2, 0, -30], [0, 0, 2.4, -7], [0, 0, 0, 1]])


@pytest.fixture(autouse=True)
def files(folder):
    rows = [f"{person}\t{int(person[4:]) ** 2}\n" for person in IDS]
    (folder / "p.tsv").write_text("participant_id\tage\n" + "".join(rows))
    for name, array in {"a": A, "b": B, "z": Z}.items():
        np.save(name, array)


def load(matrices="z.npy", coords="a.npy b.npy", more="", test="age", **options):
    ids = "" if matrices.startswith("fc") else "--matrix-ids p.tsv"
    return load_cohort(f"--matrices {matrices} --coords {coords} {ids} {more}", test, **options)


def mm(cohort, name):
    return nb.affines.apply_affine(cohort.affine, cohort.regions[name].voxels)


def save_mask(name, voxels):
    mask = np.zeros((9, 6, 5), np.uint8)
    mask[tuple(voxels.T)] = 1
    nb.save(nb.Nifti1Image(mask, AFFINE), name)


def test_a_plain_stack_is_read_in_place_and_sorted_by_id(folder):
    cohort = load()
    assert cohort.participants == sorted(IDS)
    assert np.array_equal(values(cohort), Z[SORTED])
    assert np.array_equal(mm(cohort, "B"), B)
    assert not cohort.in_mm and not (folder / "work").exists()


def test_a_stack_is_never_taken_in_the_order_of_the_table():
    with pytest.raises(UsageError, match="--matrix-ids FILE"):
        load_cohort("--matrices z.npy --coords a.npy b.npy", "age")


@pytest.mark.parametrize("kind", ["npy", "fortran", "npz", "v5", "v7.3"])
def test_every_format_and_axis_order_gives_the_same_cohort(folder, kind, monkeypatch):
    monkeypatch.setattr("sccn_bids.study.matrices.stack.SLAB_VALUES", 400)
    name = {"npy": "s.npy", "fortran": "s.npy", "npz": "s.npz"}.get(kind, "s.mat")
    write = {
        "npy": lambda array: np.save(name, array),
        "fortran": lambda array: np.save(name, np.asfortranarray(array).astype(">f8")),
        "npz": lambda array: np.savez(name, z=array, a=A),
        "v5": lambda array: io.savemat(name, {"z": array, "note": "text", "a": A}),
        "v7.3": lambda array: save_v73(folder / name, z=array, a=A),
    }[kind]
    plain = load().fingerprint
    for axes in [(0, 1, 2), (1, 2, 0), (2, 1, 0), (0, 2, 1), (1, 0, 2)]:
        write(Z.transpose(axes).copy())
        cohort = load(name)
        assert np.array_equal(values(cohort), Z[SORTED]), axes
        assert cohort.fingerprint == plain


def test_an_unclear_axis_order_is_asked_about():
    np.save("b.npy", np.argwhere(np.ones((5, 2, 1))) + 4)
    np.save("a.npy", np.argwhere(np.ones((5, 2, 1))))
    cube = np.random.default_rng(1).normal(size=(10, 10, 10))
    io.savemat("z.mat", {"z": cube})
    with pytest.raises(UsageError, match="--axes sab or --axes abs"):
        load("z.mat")
    assert np.array_equal(values(load("z.mat", more="--axes abs")), cube.transpose(2, 0, 1)[SORTED])


def test_variables_are_named_where_there_are_several():
    io.savemat("s.mat", {"z": Z, "other": -Z, "a": A.T, "b": B})
    with pytest.raises(UsageError, match="several arrays"):
        load("s.mat")
    with pytest.raises(UsageError, match="Did you mean 'other'"):
        load("s.mat:othr")
    assert np.array_equal(values(load("s.mat:other", "s.mat:a s.mat:b")), -Z[SORTED])
    assert np.array_equal(values(load("s.mat", more="--mat-variable z")), Z[SORTED])


@pytest.mark.parametrize("header", ["", "subject\n"])
def test_a_list_of_ids_gives_the_stack_order(folder, header):
    (folder / "ids.txt").write_text(header + "\n".join(person[4:] for person in IDS[::-1]))
    cohort = load(more="--matrix-ids ids.txt")
    assert np.array_equal(values(cohort), Z[::-1][SORTED])
    assert not cohort.warnings


@pytest.mark.parametrize("given", ["fc", "fc/*"])
def test_a_file_for_each_person_is_matched_by_id(folder, given):
    (folder / "fc").mkdir()
    writers = [
        lambda name, z: np.save(f"{name}.npy", z),
        lambda name, z: np.save(f"{name}.npy", z.T),
        lambda name, z: io.savemat(f"{name}.mat", {"fc": sparse.csc_array(z), "tr": 2}),
        lambda name, z: np.savetxt(f"{name}.csv", z, delimiter=","),
        lambda name, z: np.savetxt(f"{name}.txt", z, header="Fisher z"),
    ]
    for index, person in enumerate(IDS[:-1]):
        writers[index % 5](f"fc/{person}_fc", Z[index])
    np.save("fc/sub-99_fc.npy", Z[0])
    cohort = load(given)
    assert np.array_equal(values(cohort), Z[[k for k in SORTED if k != 9]])
    assert cohort.excluded == {
        "sub-05": "in the participants table, but has no imaging data",
        "sub-99": "not in the participants table",
    }
    np.save("fc/sub-01_again.npy", Z[0])
    with pytest.raises(UsageError, match="both belong to sub-01"):
        load(given)


def test_several_pairs_and_within_a_region():
    within = Z @ Z.transpose(0, 2, 1)
    within[:, range(12), range(12)] = np.inf
    np.save("w.npy", within)
    cohort = load("left:right=z.npy left:left=w.npy", "left=a.npy right=b.npy")
    assert cohort.pairs == [("left", "right"), ("left", "left")]
    assert np.array_equal(values(cohort, "left", "left"), within[SORTED])
    assert load("w.npy", "a.npy").pairs == [("A", "A")]
    np.save("w.npy", np.triu(within))
    with pytest.raises(DataError, match="sub-01 is not symmetric"):
        load("w.npy", "a.npy")


@pytest.mark.parametrize(("key", "paired"), [("ses", ("post", "pre")), ("task", ("task-post", "task-pre"))])
def test_paired_conditions_are_subtracted(key, paired):
    np.save(f"{key}-post.npy", Z)
    np.save(f"{key}-pre.npy", Z**2)
    cohort = load(f"{key}-pre.npy {key}-post.npy", test=None, paired=paired)
    assert np.allclose(values(cohort), (Z - Z**2)[SORTED])


def test_correlations_get_fisher_z():
    assert np.allclose(values(load(more="--values correlation")), np.arctanh(Z[SORTED]))
    np.save("z.npy", 2 * Z)
    with pytest.raises(DataError, match="not correlations"):
        load(more="--values correlation")


def test_a_voxel_missing_in_someone_is_left_out_for_all():
    holed = Z.copy()
    holed[2, 4], holed[5, :, 0] = np.nan, np.nan
    np.save("z.npy", holed)
    cohort = load()
    assert np.array_equal(values(cohort), np.delete(Z, 4, axis=1)[SORTED][:, :, 1:])
    assert np.array_equal(cohort.regions["A"].voxels, np.delete(A, 4, axis=0))
    assert cohort.quality.loc["sub-10", "coverage_A"] == 11 / 12
    holed[0, 1, 2] = np.nan
    np.save("z.npy", holed)
    with pytest.raises(DataError, match=r"sub-07 has 1 missing .* row 2, column 3"):
        load()
    assert len(load(labels=IDS[1:]).participants) == 9


def test_the_fingerprint_follows_one_value():
    before, changed = load().fingerprint, Z.copy()
    changed[5, 6, 4] += 1e-6
    np.save("z.npy", changed)
    assert load().fingerprint != before


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("", "{:g} {:g} {:g}"),
        ("Voxels\n\nlabel,z,y,x\n", "r,{2:g},{1:g},{0:g}"),
        ("x;y;z\n", "{:.1f};{:.1f};{:.1f}"),
    ],
)
def test_millimetres_go_onto_a_grid(folder, header, row):
    points = [nb.affines.apply_affine(AFFINE, voxels) for voxels in (A, B)]
    for name, positions in zip("ab", points, strict=True):
        text = header + "\n".join(row.format(*point) for point in positions)
        (folder / f"{name}.csv").write_text(text.replace(".", ",") if ";" in text else text)
    cohort = load(coords="a.csv b.csv", more="--space MNI152NLin6Asym")
    assert np.allclose(mm(cohort, "A"), points[0]) and np.allclose(mm(cohort, "B"), points[1])
    assert cohort.in_mm and np.allclose(np.diag(cohort.affine), [2, 2, 2.4, 1])


def test_masks_in_numpy_and_matlab_order():
    save_mask("a.nii.gz", A)
    save_mask("b.nii", B)
    cohort = load(coords="a.nii.gz b.nii")
    assert np.array_equal(cohort.regions["B"].voxels, B) and np.allclose(cohort.affine, AFFINE)
    io.savemat("z.mat", {"z": Z})
    with pytest.raises(UsageError, match="--mask-order F"):
        load("z.mat", "a.nii.gz b.nii")
    found = load("z.mat", "a.nii.gz b.nii", "--mask-order F").regions["A"].voxels
    assert found[:3].tolist() == [[0, 0, 0], [1, 0, 0], [0, 1, 0]]


def test_indices_on_an_image_need_their_base():
    save_mask("grid.nii", A)
    np.save("a.npy", A + 1)
    np.save("b.npy", B + 1)
    with pytest.raises(UsageError, match="grid1"):
        load(more="--affine-from grid.nii")
    assert np.array_equal(load(more="--affine-from grid.nii --coords-units grid1").regions["B"].voxels, B)


def test_spacing_that_could_be_indices_or_mm_is_asked_about():
    np.save("a.npy", A * [1, 1, 3])
    np.save("b.npy", B * [1, 1, 3])
    with pytest.raises(UsageError, match="--coords-units"):
        load()
    assert np.array_equal(np.diag(load(more="--coords-units mm").affine), [1, 1, 3, 1])


def test_flat_regions_may_each_have_their_own_indices():
    np.save("a.npy", np.argwhere(np.ones((4, 3))))
    np.save("b.npy", np.argwhere(np.ones((3, 3))))
    cohort = load()
    assert cohort.shape == (4, 3, 1) and not cohort.warnings
    np.save("z.npy", Z @ Z.transpose(0, 2, 1))
    with pytest.raises(UsageError, match="give --coords once"):
        load(coords="a.npy a.npy")


@pytest.mark.parametrize(
    ("name", "array", "message"),
    [
        ("z", np.array([Z[0], None], dtype=object), "pickled"),
        ("z", Z + 1j, "not real numbers"),
        ("z", Z[:9], r"shape \(9, 12, 9\).* lists 10 people"),
        ("z", Z[0], "3 axes"),
        ("a", A[:11], "11 positions"),
        ("a", A[[0, *range(11)]], "voxel 2, at 0, 0, 0, is there twice"),
        ("a", np.column_stack([range(12), A[:, 1:]]), "number the rows"),
        ("a", A[:, :1], "linear indices"),
        ("a", np.random.default_rng(2).uniform(0, 50, (12, 3)), "grid"),
        ("a", A * 3 + 20, "touch no other"),
    ],
)
def test_unusable_arrays_are_refused_by_name(name, array, message):
    np.save(name, array)
    with pytest.raises(DataError, match=message) as refusal:
        load(more="--coords-units grid" * message.startswith("touch"))
    assert ".npy" in str(refusal.value)


@pytest.mark.parametrize("name", ["z.npy", "v5.mat", "v73.mat"])
def test_cut_off_and_missing_files(folder, name):
    io.savemat("v5.mat", {"z": Z})
    save_v73(folder / "v73.mat", z=Z)
    (folder / name).write_bytes((folder / name).read_bytes()[:3000])
    with pytest.raises(DataError, match=f"{name} is cut off"):
        load(name)
    with pytest.raises(MissingInputError, match="absent"):
        load("absent" + name)


def test_the_flags_can_be_given_back():
    inputs = parse(["--matrices", "A:B=z.mat:z", "--coords", "a", "B=b", "--axes", "abs"])
    assert inputs.coords[1].startswith("B=/")
    assert parse(section_words(MATRICES, inputs)) == inputs
