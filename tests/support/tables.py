"""Short ways from text or tables to the numbers that a solver would get."""

import numpy as np

from peeropt_core.data.design_matrix import encode
from peeropt_core.data.kinds.column_blocks import encode_block
from peeropt_core.data.kinds.ratings import encode_ratings
from peeropt_core.data.read import read_table
from peeropt_core.data.schema_agreement import agree, summarize
from peeropt_core.data.spec import DataSpec, Task


def write(folder, content, name="data.csv"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def dense(matrix):
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def agreed(tables, spec, task):
    """The schema of sites called site-0, site-1 and so on, and each site's encoded rows."""
    summaries = {f"site-{rank}": summarize(table, spec, task) for rank, table in enumerate(tables)}
    schema = agree(summaries, spec, task)
    encoder = {Task.COMPLETION: encode_ratings, Task.COLUMNS: encode_block}.get(task, encode)
    return schema, [encoder(table, schema, spec) for table in tables]


def load(folder, *contents, task=Task.CLASSIFICATION, **keys):
    """`agreed` for sites whose files hold `contents`, under the [data] `keys`."""
    spec = DataSpec(**keys)
    paths = [write(folder, content, f"file-{rank}") for rank, content in enumerate(contents)]
    return agreed([read_table(path, spec, task) for path in paths], spec, task)
