"""The group level as Nipype graphs.

For each region pair: its store -> observed search and permutation batches -> release of the store.
Then, for all pairs: inference -> outputs -> report.
"""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from nipype import Merge, Node, Workflow

from sccn_bids.interfaces import FitEdges, Infer, PartitionRegions, Permute
from sccn_bids.interfaces.base import Stage
from sccn_bids.interfaces.group_outputs import ReleaseEdges, WriteOutputs
from sccn_bids.interfaces.reports import GroupReport
from sccn_bids.runner.cost import finishing_seconds
from sccn_bids.runner.work import Work
from sccn_bids.stats.job import Search
from sccn_bids.study.pair_file import save_pair
from sccn_bids.study.study import Study
from sccn_bids.workflows.schedule import Share
from sccn_bids.workflows.workload import Workload

# For each node that it starts, Nipype looks at all the graph's nodes. Graphs of a bounded size, run in turn,
# keep the time in step with the number of region pairs.
NODES_PER_GRAPH = 100

Output = tuple[Node, str]


def init_group_wfs(study: Study, workload: Workload, work_dir: Path, staging: Path | None) -> list[Workflow]:
    """Write the graphs' input files into `work_dir`, and build the graphs, to be run in turn.

    The last one builds the result in `staging`. That is None for a shard, which stops after its batches.
    """
    job = workload.job
    needed = range(len(job.pairs)) if staging else [share.pair for share in workload.shares]
    pair_files = {pair: str(work_dir / "pairs" / f"pair-{pair + 1}.npz") for pair in needed}
    for pair, path in pair_files.items():
        save_pair(job.pairs[pair], Path(path))
    observed = [str(own.observed) for own in workload.finished if own.observed]
    nulls = [str(path) for own in workload.finished for path in own.batches.values()]

    graphs = []
    groups = list(_in_groups(workload)) or [[]]
    for number, shares in enumerate(groups, 1):
        last = number == len(groups)
        graph = _Graph(study, workload, Workflow("group_level_wf" if last else f"group_level_{number}_wf"))
        for share in shares:
            graph.add_pair(share, pair_files[share.pair])
        if not last:
            observed += [str(study.folder.checkpoints.observed(own.pair)) for own in shares if own.observed]
            nulls += [node.inputs.out_file for node, _ in graph.nulls]
        elif staging:
            study.save(study_file := work_dir / "study.json")
            graph.add_result(list(pair_files.values()), observed, nulls, study_file, staging)
        graph.workflow.connect(graph.links)
        graphs.append(graph.workflow)
    return graphs


def _in_groups(workload: Workload) -> Iterator[list[Share]]:
    """The shares of each graph. A region pair is never split between two."""
    group, n_nodes = [], 0
    for share in workload.shares:
        group.append(share)
        n_nodes += workload.n_nodes(share)
        if n_nodes >= NODES_PER_GRAPH:
            yield group
            group, n_nodes = [], 0
    if group:
        yield group


@dataclass
class _Graph:
    """One graph while it is built."""

    study: Study
    workload: Workload
    workflow: Workflow
    links: list[Any] = field(default_factory=list)
    observed: list[Output] = field(default_factory=list)
    nulls: list[Output] = field(default_factory=list)
    releases: list[Node] = field(default_factory=list)

    def add_pair(self, share: Share, pair_file: str) -> None:
        """Add what is left to compute of one region pair."""
        job, checkpoints = self.workload.job, self.study.folder.checkpoints
        name, seconds = f"pair{share.pair + 1}", Work.of(job, job.pairs[share.pair]).seconds()
        n_threads = self.workload.budget.n_threads
        fit = FitEdges(method=job.search.method, **_model_inputs(self.study))
        fit.inputs.num_threads = self.workload.lone_threads if len(self.workload.shares) == 1 else n_threads
        edges = self._node(fit, f"edges_{name}", seconds.store), "edges"
        self._hand_over(pair_file, edges[0])

        search = _search_inputs(job.search) | {"num_threads": n_threads}
        searches = []
        observed_file, alone = checkpoints.observed(share.pair), self.workload.partitions_alone(share)
        if alone:
            partition = PartitionRegions(out_file=observed_file, **search)
            searches.append((self._node(partition, f"partition_{name}", seconds.observed), "observed"))
            self.observed.append(searches[-1])
        for number, batch in enumerate(self.workload.batches(share)):
            permute = Permute(
                n_permutations=job.n_permutations,
                random_seed=job.random_seed,
                n_resamples=job.n_resamples,
                first=batch[0],
                last=batch[-1],
                batch_size=len(batch),
                out_file=checkpoints.batch(share.pair, batch),
                **search,
            )
            cost = seconds.batch + seconds.permutation * len(batch)
            node = self._node(permute, f"permutations_{name}_from{batch[0]}", cost)
            searches.append((node, "null"))
            self.nulls.append(searches[-1])
            if share.observed and not alone and number == 0:
                permute.inputs.observed_file = observed_file
                self.observed.append((node, "observed"))

        release = Node(ReleaseEdges(len(searches)), f"release_{name}", run_without_submitting=True, mem_gb=0)
        self._link(edges, release, "edges")
        for number, searched in enumerate(searches, 1):
            self._link(edges, searched[0], "edges")
            self._link(searched, release, f"awaited{number}")
        self.releases.append(release)

    def add_result(
        self, pairs: list[str], observed: list[str], nulls: list[str], study_file: Path, staging: Path
    ) -> None:
        """Add the nodes that make the result, from this graph's searches and these files of earlier ones."""
        job = self.workload.job
        cost = finishing_seconds(job) / 3
        infer = self._node(Infer(pairs=pairs, alpha=job.alpha, out_dir=staging), "inference", cost)
        infer.inputs.num_threads = self.workload.lone_threads
        self._link(self._merged("observed", self.observed, observed), infer, "observed")
        self._link(self._merged("nulls", self.nulls, nulls), infer, "nulls")
        write = self._node(WriteOutputs(study=study_file), "outputs", cost)
        self._link((infer, "results"), write, "results")
        self._link((write, "folder"), self._node(GroupReport(), "report", cost), "folder")

    def _hand_over(self, pair_file: str, fit: Node) -> None:
        """Give the pair's file to its node: at once, or through the release that makes room on the disk."""
        if len(self.releases) < self.workload.n_stores:
            fit.inputs.pair = pair_file
            return
        release = self.releases[-self.workload.n_stores]
        release.inputs.next_pair = pair_file
        self._link((release, "next_pair"), fit, "pair")

    def _merged(self, name: str, outputs: list[Output], earlier: list[str]) -> Output:
        """One output that lists the files of all these, and the earlier ones."""
        if len(outputs) == 1 and not earlier:
            return outputs[0]
        merge = Node(Merge(len(outputs) + 1), f"merge_{name}", run_without_submitting=True, mem_gb=0)
        merge.inputs.in1 = earlier
        for number, output in enumerate(outputs, 2):
            self._link(output, merge, f"in{number}")
        return merge, "out"

    def _node(self, stage: Stage, name: str, seconds: float) -> Node:
        stage.cost = seconds
        return Node(stage, name, mem_gb=self.workload.budget.worker_mb / 1024)

    def _link(self, output: Output, target: Node, name: str) -> None:
        self.links.append((output[0], target, [(output[1], name)]))


def _model_inputs(study: Study) -> dict[str, Any]:
    return {name: value for name, value in study.design.arguments.items() if value is not None}


def _search_inputs(search: Search) -> dict[str, Any]:
    inputs = asdict(search)
    inputs["fixed_lambda"] = inputs.pop("lambda_")
    return {
        name: list(value) if isinstance(value, tuple) else value
        for name, value in inputs.items()
        if value is not None
    }
