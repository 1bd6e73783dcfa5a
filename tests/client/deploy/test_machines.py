"""The several-machines guide, command for command, on hosts that share no files."""

import csv
import io
import os
import re
import subprocess
from contextlib import ExitStack
from pathlib import Path

from peeropt.datasets import FOLDER
from tests.support.containers import ON_DOCKER, guide_blocks, guide_section, run, run_in_image
from tests.support.processes import PATIENCE, PEEROPT, result_in, wait_until, weights_in

pytestmark = ON_DOCKER

SITES = ("paris", "tokyo", "lima")


def patients():
    """Each site's file: a third of the rows, in four columns."""
    rows = list(csv.DictReader(io.StringIO((FOLDER / "breast-cancer-train.csv").read_text())))
    columns = ("mean radius", "mean texture", "mean smoothness", "diagnosis")
    lines = [",".join(row[column] for column in columns) + "\n" for row in rows]
    header = "radius,texture,smoothness,diagnosis\n"
    return {site: "".join([header, *lines[at::3]]) for at, site in enumerate(SITES)}


def test_the_guide_prints_what_it_says_and_fits_as_one_machine_does(hosts, tmp_path):
    for host in ("hub", "laptop", *SITES):
        hosts.add(host)
    for host, text in patients().items():
        run(*hosts.on(host), "sh", "-c", "cat > patients.csv", input=text)
        (tmp_path / f"{host}.csv").write_text(text)
    certify, serve, stand_by, submit = guide_blocks("Several machines")
    guide = guide_section("Several machines")
    described, status = (text.strip() for text in re.findall(r"```text\n(.*?)```", guide, re.S))
    # The hosts run no sshd, so the workstation's ssh is `docker exec`.
    ssh = f'ssh() {{ docker exec -i "{hosts.prefix}-$1" sh -c "$2"; }}\n'
    path = {**os.environ, "PATH": f"{Path(PEEROPT).parent}:{os.environ['PATH']}"}
    run("bash", "-eo", "pipefail", "-c", ssh + certify, cwd=tmp_path, env=path)

    with ExitStack() as stack:

        def start(host, block):
            log = stack.enter_context((tmp_path / f"{host}.log").open("a"))
            command = [*hosts.on(host), "sh", "-ec", block]
            process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
            stack.callback(process.kill)
            return process

        start("hub", serve)
        for site in SITES:
            start(site, stand_by)
        wait_until(lambda: (tmp_path / "hub.log").read_text().count("stands by") == 3, "the sites")
        script = re.search(r"```python\n(.*?)```", guide, re.S)[1]
        assert run(*hosts.on("laptop"), "python3", input=script) == described
        printed = run(*hosts.on("laptop"), "sh", "-ec", submit)
        assert re.sub(r"\d+(\.\d+){3}", "", printed) == re.sub(r"\d+(\.\d+){3}", "", status)

        blocks = guide_blocks("One job without a queue")
        one_job = [start(re.match(r"# on (.*)", block)[1], block) for block in blocks]
        assert [process.wait(PATIENCE) for process in one_job] == [0, 0, 0]

    for name in ("run", "one.toml"):
        run("docker", "cp", f"{hosts.prefix}-hub:/work/{name}", tmp_path)
    both = 'data.shards=["paris.csv", "tokyo.csv"]'
    run_in_image("run", "one.toml", "--set", both, "--out", "local", cwd=tmp_path)
    assert result_in(tmp_path / "run")["status"] == "converged"
    assert weights_in(tmp_path / "run").tobytes() == weights_in(tmp_path / "local").tobytes()
    predicted = list(csv.DictReader(io.StringIO(run(*hosts.on("tokyo"), "cat", "predictions.csv"))))
    truth = csv.DictReader(io.StringIO(patients()["tokyo"]))
    right = sum(p["prediction"] == t["diagnosis"] for p, t in zip(predicted, truth, strict=True))
    assert right > 0.8 * len(predicted)  # always saying "benign" gets under 0.7
