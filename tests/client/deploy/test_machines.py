"""The several-machines guide, command for command, on three hosts that share no files."""

import csv
import io
import os
import re
import subprocess
from contextlib import ExitStack
from pathlib import Path

from peeropt.datasets import FOLDER
from tests.support.containers import ON_DOCKER, guide_blocks, run
from tests.support.processes import PATIENCE, PEEROPT, peeropt, result_in, wait_until, weights_in

pytestmark = ON_DOCKER


def test_the_guide_gives_the_result_of_a_run_on_one_machine(hosts, tmp_path):
    header, *rows = (FOLDER / "breast-cancer-train.csv").read_text().splitlines(keepends=True)
    shards = {"paris": "".join([header, *rows[:150]]), "tokyo": "".join([header, *rows[150:]])}
    for host in ("hub", *shards):
        hosts.add(host)
    for host, text in shards.items():
        run(*hosts.on(host), "sh", "-c", "cat > patients.csv", input=text)
        (tmp_path / f"{host}.csv").write_text(text)
    # The hosts run no sshd, so the workstation's ssh is `docker exec`.
    ssh = f'ssh() {{ docker exec -i "{hosts.prefix}-$1" sh -c "$2"; }}\n'
    path = {**os.environ, "PATH": f"{Path(PEEROPT).parent}:{os.environ['PATH']}"}
    services, status = {}, ""

    with ExitStack() as stack:
        for block in guide_blocks("Several machines"):
            host = re.match(r"# on (.*)", block)[1]
            if host == "your workstation":
                run("bash", "-eo", "pipefail", "-c", ssh + block, cwd=tmp_path, env=path)
            elif re.search("peeropt (agent|coordinator)", block):
                log = stack.enter_context((tmp_path / f"{host}.log").open("w"))
                command = [*hosts.on(host), "sh", "-ec", block]
                services[host] = subprocess.Popen(
                    command, stdin=subprocess.DEVNULL, stdout=log, stderr=log
                )
                stack.callback(services[host].kill)
            elif "peeropt status" in block:
                wait_until(lambda: "Paris has joined" in (tmp_path / "hub.log").read_text(), "it")
                status = run(*hosts.on(host), "sh", "-ec", block)
            else:
                assert [service.wait(PATIENCE) for service in services.values()] == [0, 0, 0]
                run(*hosts.on(host), "sh", "-ec", block)

    assert re.search(r"Paris +\w+ +paris:7701", status) and re.search("Tokyo +missing", status)
    run("docker", "cp", f"{hosts.prefix}-hub:/work/run", tmp_path)
    both = 'data.shards=["paris.csv", "tokyo.csv"]'
    assert peeropt("run", "job.toml", "--set", both, "--out", "local", cwd=tmp_path).returncode == 0
    assert result_in(tmp_path / "run")["status"] == "converged"
    assert weights_in(tmp_path / "run").tobytes() == weights_in(tmp_path / "local").tobytes()
    predicted = list(csv.DictReader(io.StringIO(run(*hosts.on("tokyo"), "cat", "predictions.csv"))))
    truth = csv.DictReader(io.StringIO(shards["tokyo"]))
    right = sum(p["prediction"] == t["diagnosis"] for p, t in zip(predicted, truth, strict=True))
    assert right > 0.95 * len(predicted)
