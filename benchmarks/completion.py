"""MovieTweetings on four agent processes: test error, time and each process's peak memory.

    python benchmarks/completion.py [section.key=value ...]

It reads movietweetings/ratings-100K.dat in PEEROPT_DATA, and holds out every fifth line.
"""

import contextlib
import json
import sys
import tempfile
import tomllib
from pathlib import Path

from measure import BIN, command, data_file
from process_memory import peaks
from targets import Target, report

JOB = """
[data]
path = "train.dat"
test = "test.dat"

[problem]
loss = "squared"
constraint = "trace-ball"
radius = 3000

[network]
agents = 4
topology = "complete"

[algorithm]
name = "defw"

[stop]
tolerance = 0.02

[recovery]
checkpoint_seconds = 10
"""


def main(*settings: str) -> int:
    lines = data_file("movietweetings/ratings-100K.dat").read_text().splitlines(keepends=True)
    Path("test.dat").write_text("".join(lines[4::5]))
    del lines[4::5]
    Path("train.dat").write_text("".join(lines))
    Path("job.toml").write_text(JOB)
    with peaks() as memory:
        command(BIN / "peeropt", "run", "job.toml", *(f"--set={setting}" for setting in settings))
    result = json.loads(Path("runs/job/result.json").read_text())
    print(
        f"{result['status']} after {result['iterations']} iterations and {result['seconds']:.0f} s,"
        f" {result['bytes'] / 1e6:,.0f} MB sent"
    )
    biased = tomllib.loads(Path("runs/job/job.toml").read_text())["problem"].get("biases")
    return report(
        Target("test MSE", result["test"]["mse"], at_most=2.37 if biased else 3.15),
        Target("MB of the largest agent", max(memory.values()), at_most=400),
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        sys.exit(main(*sys.argv[1:]))
