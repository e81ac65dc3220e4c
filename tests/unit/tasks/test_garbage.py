import gc
import weakref

import numpy as np
import pytest

from previsa.tasks.execution.garbage import collecting_if_large


@pytest.mark.parametrize(("megabytes", "freed"), [(1, False), (200, True)])
def test_only_a_block_that_took_much_memory_pays_for_a_collection(megabytes, freed):
    gc.disable()
    try:
        with collecting_if_large():
            cycle = [np.ones(megabytes * 2**20, dtype=np.uint8)]
            cycle.append(cycle)
            held = weakref.ref(cycle[0])
            del cycle
        assert (held() is None) == freed
    finally:
        gc.enable()
