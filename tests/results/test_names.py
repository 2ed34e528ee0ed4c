import re

from hypothesis import example, given
from hypothesis import strategies as st

from sccn_bids.results.names import contrast_labels


@given(st.lists(st.text("aA01:/.+-é患", min_size=1, max_size=3), min_size=2, max_size=12, unique=True))
@example(["x" * 300 + "a", "x" * 300 + "b"])
def test_labels_are_safe_and_distinct_where_case_is_ignored(names):
    labels = contrast_labels(names).values()
    assert len({label.lower() for label in labels}) == len(names)
    assert all(re.fullmatch("[A-Za-z0-9]{1,50}", label) for label in labels)
