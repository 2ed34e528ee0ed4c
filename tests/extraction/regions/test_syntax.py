"""The text of `--roi`."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sccn_bids.errors import UsageError
from sccn_bids.extraction.regions.syntax import parse_rois, parse_sphere, select_labels

NAMES = {
    1: "Left Insular Cortex",
    2: "Right Insular Cortex",
    3: "Cingulate Gyrus, anterior division",
    4: "Cingulate Gyrus, posterior division",
    5: "Cingulate Gyrus",
    7: "A1/2/3 [upper limb]",
    9: "",
}


@pytest.mark.parametrize(
    ("spec", "labels"),
    [
        ("1, 3-5,", [1, 3, 4, 5]),
        ("4 – 9", [4, 5, 7, 9]),
        ("*insular*", [1, 2]),
        ("Left*, Right*", [1, 2]),
        ("cingulate gyrus", [5]),
        ("Cingulate Gyrus, anterior division,2", [2, 3]),
        ("Cingulate Gyrus, Left Insular Cortex", [1, 5]),
        ("*Gyrus, post*", [4]),
        ("*Gyrus,*anterior*", [3, 5]),
        ("A1/2/3 [upper limb]", [7]),
    ],
)
def test_label_lists(spec, labels):
    assert select_labels(spec, NAMES) == labels


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("Left Insullar Cortex", "Did you mean 'Left Insular Cortex'"),
        ("insular", "Did you mean .*Insular Cortex"),
        ("1,6", "no label 6"),
        ("1-90", "no label 90"),
        ("0-2", "no label 0"),
        ("5-3", "Write 3-5"),
        (",", "no label"),
    ],
)
def test_every_item_must_match(spec, message):
    with pytest.raises(UsageError, match=message):
        select_labels(spec, NAMES)


@given(
    st.lists(st.tuples(st.integers(1, 246), st.integers(0, 20)), min_size=1), st.sampled_from([",", " , "])
)
def test_numbers_and_ranges_give_their_union(items, comma):
    ranges = [(low, min(low + more, 246)) for low, more in items]
    spec = comma.join(f"{low}-{high}" if high > low else f"{low:03}" for low, high in ranges)
    expected = {label for low, high in ranges for label in range(low, high + 1)}
    assert select_labels(spec, dict.fromkeys(range(1, 247), "")) == sorted(expected)


@given(st.lists(st.sampled_from([1, 2, 3, 4, 5, 7]), min_size=1), st.data())
def test_names_and_numbers_mix_in_any_order_and_case(labels, data):
    spell = st.sampled_from([str, NAMES.get, lambda label: f" {NAMES[label].upper()} "])
    assert select_labels(",".join(data.draw(spell)(label) for label in labels), NAMES) == sorted(set(labels))


@given(st.text("019,-–*?[]!:= .ae²\n") | st.text() | st.text("019,-.enaif ").map("r=sphere:{}".format))
def test_any_text_is_read_or_refused_plainly(text):
    for roi in (text, f"r={text}"):
        try:
            ((name, spec),) = parse_rois([roi]).items()
            assert name.isascii() and name.isalnum()
            if sphere := parse_sphere(spec):
                assert np.isfinite([*sphere[0], sphere[1]]).all()
            else:
                assert set(select_labels(spec, NAMES)) <= set(NAMES)
        except UsageError as error:
            assert str(error)


@pytest.mark.parametrize("rois", [["a"], ["a="], ["a_b=1"], ["../a=1"], ["é=1"], ["a=1", "A=2"]])
def test_bad_region_names(rois):
    with pytest.raises(UsageError):
        parse_rois(rois)
