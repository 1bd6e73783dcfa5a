import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from peeropt.local.handover import hand_over, take_over
from peeropt_core.data.in_memory import table_from
from peeropt_core.data.spec import Task
from peeropt_core.errors import InputError

TASK = Task.CLASSIFICATION
KINDS = {
    "dense": np.arange(6.0).reshape(3, 2),
    "sparse": sparse.csr_array(np.eye(3)),
    "sparse and empty": sparse.csr_array((3, 5)),
    "text": pd.DataFrame({"dose": [1.0, 2.0, 3.0], "sex": ["f", "m", "f"]}),
}


@pytest.mark.parametrize("kind", KINDS)
def test_an_agent_gets_the_very_table_that_the_launcher_holds(tmp_path, kind):
    table = table_from(KINDS[kind], ["no", "yes", "no"], task=TASK)
    hand_over(table, tmp_path / "rows")
    assert take_over(tmp_path / "rows", TASK, "the data").digest() == table.digest()


def test_the_rows_are_mapped_and_what_an_agent_writes_to_them_stays_its_own(tmp_path):
    hand_over(table_from(KINDS["dense"], [0, 1, 0], task=TASK), tmp_path / "rows")
    cells = take_over(tmp_path / "rows", TASK, "the data").cells
    assert isinstance(cells.base, np.memmap)
    cells[0, 0] = 9.0
    assert take_over(tmp_path / "rows", TASK, "the data").cells[0, 0] == 0.0


def test_a_folder_that_cannot_be_written_is_named_with_a_remedy(tmp_path):
    with pytest.raises(InputError, match=r"absent/rows.*TMPDIR"):
        hand_over(table_from(KINDS["dense"], [0, 1, 0], task=TASK), tmp_path / "absent/rows")
