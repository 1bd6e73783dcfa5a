"""What the image can do by itself."""

import pandas as pd
import tomli_w

from tests.support.containers import on_docker, run
from tests.support.workbooks import xlsx


@on_docker
def test_the_image_reads_workbooks_and_stata_files(tmp_path, engine):
    frame = pd.DataFrame({"x": [1.0, 4, 2], "town": ["Bern", "Zürich", "Bern"], "y": [1.0, 2, 4]})
    (tmp_path / "a.xlsx").write_bytes(xlsx(list(frame), *frame.values.tolist()))
    frame.to_stata(tmp_path / "b.dta", write_index=False)
    job = {"data": {"shards": ["a.xlsx", "b.dta"]}, "problem": {"loss": "squared", "l2": 0.1}}
    (tmp_path / "job.toml").write_text(tomli_w.dumps(job))
    tmp_path.chmod(0o755)
    printed = run(
        *("docker", "run", "--rm", "--network", "none", "--volume", f"{tmp_path}:/data:ro"),
        *("peeropt", "run", "/data/job.toml", "--simulate"),
    )
    assert "converged" in printed and "6 rows, 3 features" in printed
