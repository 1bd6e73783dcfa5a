"""Describing, against pandas on the pooled rows."""

import io

import numpy as np
import pandas as pd
import pytest

from peeropt.execution.remote_run import DESCRIBING
from peeropt.runs.plan import make_plan
from peeropt_core.algorithms.selection import settle_submitted
from peeropt_core.data.read import read_table
from peeropt_core.data.schema_agreement import agree, summarize
from peeropt_core.errors import InputError
from peeropt_core.graphs.epoch_graph import arrange, blueprint
from peeropt_core.job.spec import parse_job
from peeropt_core.network import Network
from peeropt_core.problems.base import Site
from peeropt_core.problems.description.report import Description
from peeropt_core.problems.description.totals import describe
from peeropt_core.solver.simulator import LockStep
from peeropt_proto.reliable_link import wire_size
from tests.conftest import ROOT

FILES = {
    "Bonn": "id,time,dose,sex,note\nA1,1700000000.5,1,f,7\nA2,1700000001.5,NA,m,8\n",
    "Oslo": "sex,Dose,time,id,note\nf,4,1700000003.0,B1,high\n,2.5,1700000000.25,B2,\n",
    "Rome": "id,time,sex,extra\nC1,1700000002.0,x,\nC2,,f,\nC3,1700000004.0,f,\n",
}


def described(paths, **data):
    job = settle_submitted(parse_job({**DESCRIBING, "data": {**DESCRIBING["data"], **data}}))
    tables = {path.stem: read_table(path, job.data, job.problem.task) for path in paths}
    outlines = {
        name: summarize(table, job.data, job.problem.task) for name, table in tables.items()
    }
    schema = agree(outlines, job.data, job.problem.task)
    graph = arrange(blueprint(job.network, len(tables), 0))
    nets = [Network(graph.place(rank)) for rank in range(len(tables))]
    sites = [Site(job, schema, name, table) for name, table in tables.items()]
    description = LockStep(graph, nets, wire_size).run(list(map(describe, sites, nets)))[0]
    return description.with_sites({name: each.names for name, each in outlines.items()}), outlines


@pytest.fixture
def paths(tmp_path):
    for name, text in FILES.items():
        (tmp_path / f"{name}.csv").write_text(text)
    return sorted(tmp_path.iterdir())


def test_sites_with_different_columns_are_described_as_if_pooled(paths):
    frames = [pd.read_csv(io.StringIO(text)).rename(columns=str.lower) for text in FILES.values()]
    whole = pd.concat(frames)
    description, _ = described(paths, categorical=["sex"])
    assert (description.rows, list(description.columns)) == (7, list(whole.columns))
    for name, column in description.columns.items():
        assert (column.count, column.missing) == pytest.approx(
            (whole[name].count(), whole[name].isna().mean())
        )
    for name in ("time", "dose"):  # a one-pass variance of these times would have no right digit
        column = description.columns[name]
        expected = whole[name].mean(), whole[name].std()
        assert (column.mean, column.deviation) == pytest.approx(expected, rel=1e-12)
    assert description.columns["sex"].categories == whole["sex"].value_counts().to_dict()
    assert [description.columns[name].mean for name in ("id", "note", "extra")] == [None] * 3
    assert "Rome does not give dose, note." in repr(description)


def test_no_text_leaves_a_site_unasked(paths):
    description, outlines = described(paths)
    assert not [word for word in ("A1", "high", "'f'") if word in f"{outlines}{description}"]
    with pytest.raises(InputError, match="more than 2 values"):
        described(paths, categorical=["id"], max_categories=2)


def test_files_without_names_are_described_with_their_target(tmp_path):
    np.savez(tmp_path / "a.npz", X=np.array([[1.0, 2.0], [3.0, 6.0]]), y=np.array([0.0, 1.0]))
    (tmp_path / "b.svm").write_text("1 1:2 2:4\n-1 2:1\n")
    means = [
        {name: column.mean for name, column in described([path])[0].columns.items()}
        for path in sorted(tmp_path.iterdir())
    ]
    assert means == [{"x0": 2, "x1": 4, "y": 0.5}, {"1": 1, "2": 2.5, "y": 0}]


def test_a_description_of_format_1_opens(paths):
    stored = (ROOT / "tests/fixtures/formats/description-1.json").read_bytes()
    assert Description.from_bytes(stored) == described(paths, categorical=["sex"])[0]


def test_a_local_run_does_not_describe():
    with pytest.raises(InputError, match="Use peeropt describe"):
        make_plan(parse_job(DESCRIBING))
