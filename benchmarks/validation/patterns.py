"""The pattern test, the profile map and the signature on real effects, beside their peers."""

from functools import cache

import numpy as np
from sklearn.cluster import KMeans

from benchmarks.validation import pattern_peers, real, validity
from benchmarks.validation.abide import load_abide
from benchmarks.validation.analysis import analyse_patterns
from sccn_bids.stats.job import Job, Search
from sccn_bids.stats.p_values import p_value
from sccn_bids.stats.signature.accuracy import accuracy_of

DETECTION = {  # each column's title, its effect or its case without one, and the people in a sample
    "autism 200": ("Autism, 200", "autism", 200),
    "autism 100": ("Autism, 100", "autism", 100),
    "hands": ("Hand, 16", "hands", 16),
    "short": ("No effect, but short scans", "short", None),
}
SIGNATURES = {  # each row's title, and the people whom the signature is learnt from
    "400": ("400", 400),
    "200": ("200", 200),
    "100": ("100", 100),
    "shuffled": ("400, with shuffled diagnoses", 400),
}
N_NETWORKS = 7
N_MISSING = 15  # of the 200 parcels


@cache
def _networks(data, name):
    """Clusters of the parcels' mean connectivity in everyone, or the networks in the atlas's names."""
    if name == "hands":
        names = (data / "hands" / "parcels_dseg.tsv").read_text().splitlines()[1:]
        words = [line.split("\t")[1].split("_") for line in names]
        return np.unique(
            [parts[2] if len(parts) > 2 else "subcortex" for parts in words], return_inverse=True
        )[1]
    mean = load_abide(data).edges.mean(axis=0)
    return KMeans(N_NETWORKS, n_init=10, random_state=0).fit_predict(np.corrcoef(mean))


def run_detection(data, seed, case, n_permutations):
    """Whether each test rejects at α = 0.05. All get the same sample and the same permutations."""
    rng, (_, name, size) = np.random.default_rng(seed), DETECTION[case]
    if size:
        pair, model = real.sample(data, name, rng, size)
    else:
        (pair,), model = validity.null_study(data, name, rng)
    job = Job([pair], model, Search(), n_permutations, random_seed=seed)
    pattern, _ = analyse_patterns(job)

    raw = pair.connectivity.stack
    edges = model.residual(raw.T).T.astype(np.float32)
    regressors = job.permutations.regressors(model, range(1 + n_permutations))
    maps = pattern_peers.t_maps(edges, regressors, model.dof)
    statistics = {
        "max-T": np.abs(maps).max(axis=(1, 2)),
        "TFNBS": pattern_peers.tfnbs(maps),
        "cNBS": pattern_peers.cnbs(maps, _networks(data, name)),
        "CPM": pattern_peers.cpm(edges, regressors, model, rng),
        "MDMR": pattern_peers.mdmr(raw, regressors, model),
        "fc-MVPA": pattern_peers.fc_mvpa(raw, regressors, model),
    }
    p = {"the pattern test": pattern.p, "the profile map": pattern.profiles_a.min()}
    p |= {peer: p_value(values[1:], values[0]) for peer, values in statistics.items()}
    return {method: {"any": float(value <= job.alpha)} for method, value in p.items()}


def run_signature(data, seed, case):
    """The signature's own estimate of its r, and its r in the people who were not drawn."""
    rng, abide = np.random.default_rng(seed), load_abide(data)
    people, others = abide.split(SIGNATURES[case][1], rng)
    model = abide.model(people, shuffle=rng if case == "shuffled" else None)
    _, signature = analyse_patterns(Job([abide.pair(people)], model, Search(), 1, 0.05, seed, n_resamples=50))

    new_model, new_edges = abide.model(others), abide.edges[others]
    scores = signature.score(new_edges)
    elsewhere = accuracy_of(new_model, scores)
    kept = np.sort(rng.permutation(len(abide.positions))[N_MISSING:])
    partial = signature.score(new_edges[np.ix_(range(100), kept, kept)], kept, kept)

    upper = np.triu_indices(len(abide.positions), 1)
    edges = model.residual(abide.edges[people][:, *upper].T).T
    (signs,) = pattern_peers.cpm_signs(edges, model.unit[None], model.dof)
    measures = {
        "estimate": signature.r,
        "between_sites": signature.between_sites.r if signature.between_sites else np.nan,
        "others": elsewhere.r,
        "auc": elsewhere.auc,
        "covered": float(signature.low <= (0 if case == "shuffled" else elsewhere.r) <= signature.high),
        "incomplete": np.corrcoef(scores[:100], partial)[0, 1],
        "cpm": accuracy_of(new_model, new_edges[:, *upper] @ signs).r,
    }
    return {"signature": measures}
