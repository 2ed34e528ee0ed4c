from pathlib import Path

from hypothesis import given
from hypothesis import strategies as st

from sccn_bids.runner.plan import Share, cut_batches, deal_shards, unfinished
from sccn_bids.study.folder import Finished


def numbers(ranges):
    return sorted(number for permutations in ranges for number in permutations)


@given(st.lists(st.integers(1, 10**7), min_size=1, max_size=8), st.integers(1, 50), st.integers(1, 60))
def test_shards_cover_every_permutation_and_observed_search_once(edges, n_permutations, count):
    shares = [share for shard in deal_shards(edges, n_permutations, count) for share in shard]
    for pair in range(len(edges)):
        of_pair = [share for share in shares if share.pair == pair]
        pieces = [piece for share in of_pair for piece in share.permutations]
        assert numbers(pieces) == list(range(1, n_permutations + 1))
        assert sum(share.observed for share in of_pair) == 1
    assert len(shares) == max(count, len(edges))  # so no edge store is built more often than it must be


def test_shards_follow_the_pairs_sizes():
    assert [[share.pair for share in shard] for shard in deal_shards([1, 9, 4, 4], 10, 2)] == [[1], [0, 2, 3]]
    assert [share.n_permutations for (share,) in deal_shards([30, 10], 90, 4)] == [30, 30, 30, 90]


@given(
    st.lists(st.builds(range, st.integers(1, 120), st.integers(1, 120)).filter(len), max_size=5),
    st.integers(1, 40),
    st.integers(1, 8),
)
def test_batches_hold_exactly_what_is_missing(done, largest, workers):
    missing = sorted(set(range(1, 101)) - set(numbers(done)))
    finished = Finished(Path("observed.npz"), dict.fromkeys(done, Path("null.npz")))
    left = unfinished([Share(0, True, (range(1, 101),))], [finished])
    assert bool(left) == bool(missing)
    cut = cut_batches(left[0].permutations if left else (), largest, workers)
    assert numbers(cut) == missing
    assert all(1 <= len(batch) <= largest for batch in cut)
    assert len(cut) % workers == 0 or len(cut) == len(missing)


def test_a_small_study_gets_one_batch_a_worker():
    assert cut_batches([range(1, 1001)], 5000, 2) == [range(1, 501), range(501, 1001)]
