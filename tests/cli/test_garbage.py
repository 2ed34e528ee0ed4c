import gc
import weakref

from sccn_bids._utils.garbage import OBJECTS_PER_COLLECTION
from sccn_bids.cli.console import run_command


class Cycle:
    def __init__(self):
        self.itself = self


def test_a_command_still_frees_cycles_and_leaves_the_collector_as_it_was():
    before = gc.get_threshold(), list(gc.callbacks)
    alive = weakref.WeakSet()

    def command():
        for _ in range(2 * OBJECTS_PER_COLLECTION):
            alive.add(Cycle())

    assert run_command("trial", command) == 0
    assert len(alive) <= OBJECTS_PER_COLLECTION
    assert (gc.get_threshold(), gc.callbacks) == before
