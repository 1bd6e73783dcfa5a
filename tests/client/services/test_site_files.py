"""Agents as processes, each with a file of its own kind."""

from contextlib import ExitStack

import numpy as np
import pandas as pd
import pytest

from tests.support.processes import PATIENCE, background, free_address, result_in
from tests.support.workbooks import xlsx


@pytest.mark.slow
def test_an_operators_reading_keys_hold_for_their_own_file_alone(tmp_path):
    frame = pd.DataFrame({"x": np.arange(12) % 5 + 0.5, "y": np.arange(12.0) ** 2})
    rows = [list(frame), *frame.values.tolist()]
    (tmp_path / "book.xlsx").write_bytes(xlsx(*rows, Old=rows[:4]))
    (tmp_path / "log.csv").write_text("7,7\n" + frame[::-1].to_csv(index=False, header=False))
    (tmp_path / "parts").mkdir()
    frame[:5].to_parquet(tmp_path / "parts/0.parquet")
    frame[5:].to_parquet(tmp_path / "parts/1.parquet")
    (tmp_path / "job.toml").write_text('problem.loss = "squared"\nnetwork.agents = 3\n')
    sites = {
        "book": ["--data", "book.xlsx", "--set", "data.sheet=Data"],
        "log": ["--data", "log.csv", "--set", "data.skip=1", "--set", "data.names=x,y"],
        "parts": ["--data", "parts"],
    }
    address = free_address()
    with ExitStack() as stack:

        def start(name, *words):
            log = tmp_path / f"{name}.log"
            return stack.enter_context(background(*words, log=log, cwd=tmp_path))

        for name, flags in sites.items():
            start(name, "agent", "--coordinator", address, "--name", name, *flags)
        flags = "job.toml", "--listen", address, "--out", "run"
        assert start("coordinator", "coordinator", *flags).wait(PATIENCE) == 0
    assert "36 rows, 1 feature" in (tmp_path / "coordinator.log").read_text()
    (warning,) = result_in(tmp_path / "run")["warnings"]
    assert "identical shards" in warning and "book" in warning and "parts" in warning
    with np.load(tmp_path / "run/model.npz") as model:
        assert model["coef"] == pytest.approx(np.polyfit(frame.x, frame.y, 1)[:1])
