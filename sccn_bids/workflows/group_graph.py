"""The group level's plan as Nipype graphs.

For each region pair: its store -> a node for each pass over the data -> release of the store.
Then, for all pairs: inference -> outputs -> report.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from nipype import Merge, Node, Workflow

from sccn_bids.interfaces import FitEdges, Infer, PartitionRegions, Permute
from sccn_bids.interfaces.base import Stage
from sccn_bids.interfaces.outputs import GroupReport, ReleaseEdges, WriteOutputs
from sccn_bids.interfaces.statistics import search_inputs
from sccn_bids.runner.estimate import PairEstimate, finishing_seconds
from sccn_bids.runner.plan import Pass, Share
from sccn_bids.study.pair_file import save_pair
from sccn_bids.study.study import Study
from sccn_bids.workflows.workload import Workload

# For each node that it starts, Nipype looks at all the graph's nodes. Graphs of a bounded size, run in turn,
# keep the time in step with the number of region pairs.
NODES_PER_GRAPH = 100

Output = tuple[Node, str]


def init_group_wfs(study: Study, workload: Workload, work_dir: Path, staging: Path | None) -> list[Workflow]:
    """Write the graphs' input files into `work_dir`, and build the graphs, to be run in turn.

    The last one builds the result in `staging`. That is None for a shard, which stops after its passes.
    """
    job = workload.job
    needed = range(len(job.pairs)) if staging else [share.pair for share in workload.shares]
    pair_files = {pair: str(work_dir / "pairs" / f"pair-{pair + 1}.npz") for pair in needed}
    for pair, path in pair_files.items():
        save_pair(job.pairs[pair], Path(path))

    # The checkpoints that are there before the last graph starts.
    observed_files = [str(pair.observed) for pair in workload.finished if pair.observed]
    null_files = [str(path) for pair in workload.finished for path in pair.batches.values()]

    graphs = []
    groups = list(_in_groups(workload)) or [[]]
    for number, shares in enumerate(groups, 1):
        is_last = number == len(groups)
        graph = _Graph(study, workload, Workflow("group_level_wf" if is_last else f"group_level_{number}_wf"))
        for share in shares:
            graph.add_pair(share, pair_files[share.pair])
        if not is_last:
            checkpoints = study.folder.checkpoints
            observed_files += [str(checkpoints.observed(share.pair)) for share in shares if share.observed]
            null_files += [node.inputs.out_file for node, _ in graph.nulls]
        elif staging:
            study_file = work_dir / "study.json"
            study.save(study_file)
            graph.add_result(list(pair_files.values()), observed_files, null_files, study_file, staging)
        graph.workflow.connect(graph.links)
        graphs.append(graph.workflow)
    return graphs


def _in_groups(workload: Workload) -> Iterator[list[Share]]:
    """The shares of each graph. A region pair is never split between two."""
    group = []
    n_nodes = 0
    for share in workload.shares:
        group.append(share)
        n_nodes += len(workload.passes(share)) + 2  # with those that make and release the store
        if n_nodes >= NODES_PER_GRAPH:
            yield group
            group = []
            n_nodes = 0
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
        workload = self.workload
        seconds = PairEstimate.of(workload.job, workload.job.pairs[share.pair]).seconds()
        model = {name: value for name, value in self.study.design.arguments.items() if value is not None}
        n_threads = workload.lone_threads if len(workload.shares) == 1 else workload.budget.n_threads
        fit = FitEdges(method=workload.job.search.method, num_threads=n_threads, **model)
        store = self._node(fit, f"edges_pair{share.pair + 1}", seconds.store)
        self._hand_over(pair_file, store)

        passes = workload.passes(share)
        release = _local_node(ReleaseEdges(len(passes)), f"release_pair{share.pair + 1}")
        self._link((store, "edges"), release, "edges")
        for number, work in enumerate(passes, 1):
            searched = self._add_pass(
                share.pair, work, seconds.of_pass(len(work.permutations), work.observed)
            )
            self._link((store, "edges"), searched[0], "edges")
            self._link(searched, release, f"awaited{number}")
        self.releases.append(release)

    def _add_pass(self, pair: int, work: Pass, seconds: float) -> Output:
        job = self.workload.job
        checkpoints = self.study.folder.checkpoints
        search = search_inputs(job.search) | {"num_threads": self.workload.budget.n_threads}
        batch = work.permutations
        if not batch:
            partition = PartitionRegions(out_file=checkpoints.observed(pair), **search)
            node = self._node(partition, f"partition_pair{pair + 1}", seconds)
            self.observed.append((node, "observed"))
            return node, "observed"
        permute = Permute(
            n_permutations=job.n_permutations,
            random_seed=job.random_seed,
            n_resamples=job.n_resamples,
            first=batch[0],
            last=batch[-1],
            batch_size=len(batch),
            out_file=checkpoints.batch(pair, batch),
            **search,
        )
        node = self._node(permute, f"permutations_pair{pair + 1}_from{batch[0]}", seconds)
        self.nulls.append((node, "null"))
        if work.observed:
            node.inputs.observed_file = checkpoints.observed(pair)
            self.observed.append((node, "observed"))
        return node, "null"

    def add_result(
        self, pairs: list[str], observed: list[str], nulls: list[str], study_file: Path, staging: Path
    ) -> None:
        """Add the nodes that make the result, from this graph's searches and these files of earlier ones."""
        job = self.workload.job
        seconds = finishing_seconds(job) / 3
        stage = Infer(pairs=pairs, alpha=job.alpha, out_dir=staging, num_threads=self.workload.lone_threads)
        infer = self._node(stage, "inference", seconds)
        write = self._node(WriteOutputs(study=study_file), "outputs", seconds)
        report = self._node(GroupReport(), "report", seconds)
        self._link(self._merged("observed", self.observed, observed), infer, "observed")
        self._link(self._merged("nulls", self.nulls, nulls), infer, "nulls")
        self._link((infer, "results"), write, "results")
        self._link((write, "folder"), report, "folder")

    def _hand_over(self, pair_file: str, store: Node) -> None:
        """Give the pair's file to its node: at once, or through the release that makes room on the disk."""
        if len(self.releases) < self.workload.n_stores:
            store.inputs.pair = pair_file
            return
        release = self.releases[-self.workload.n_stores]
        release.inputs.next_pair = pair_file
        self._link((release, "next_pair"), store, "pair")

    def _merged(self, name: str, outputs: list[Output], earlier: list[str]) -> Output:
        """One output that lists the files of all these, and the earlier ones."""
        if len(outputs) == 1 and not earlier:
            return outputs[0]
        merge = _local_node(Merge(len(outputs) + 1), f"merge_{name}")
        merge.inputs.in1 = earlier
        for number, output in enumerate(outputs, 2):
            self._link(output, merge, f"in{number}")
        return merge, "out"

    def _node(self, stage: Stage, name: str, seconds: float) -> Node:
        stage.cost = seconds
        return Node(stage, name, mem_gb=self.workload.budget.worker_mb / 1024)

    def _link(self, output: Output, target: Node, name: str) -> None:
        source, source_name = output
        self.links.append((source, target, [(source_name, name)]))


def _local_node(interface: Any, name: str) -> Node:
    """A node so quick that the process which runs the graph does it itself."""
    return Node(interface, name, run_without_submitting=True, mem_gb=0)
