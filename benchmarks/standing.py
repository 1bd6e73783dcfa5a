"""Standing services on the heart data: the time from `solve` to its result, and memory over time.

    PEEROPT_DATA=DIR python benchmarks/standing.py [JOBS] [--no-listen]

Four sites run under mutual TLS and the default policy, so sums are masked and each job is audited.
"""

import os
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from statistics import median, quantiles

import peeropt
from measure import BIN, command, data_file
from process_memory import memory_of
from targets import Target, report

SITES = ("cleveland", "hungarian", "switzerland", "va")
NAMES = "age,sex,cp,trestbps,chol,fbs,restecg,thalach,exang,oldpeak,slope,ca,thal,num"
MODEL = {
    "loss": "logistic",
    "formula": "num ~ age + sex + C(cp) + thalach + exang + oldpeak",
    "positive": [1, 2, 3, 4],
    "missing": "drop",
    "agents": len(SITES),
}
ROWS, DEVIANCE = 857, 722.757956  # by statsmodels, on the pooled rows


def start(stack: ExitStack, folder: Path, *arguments: object) -> int:
    log = stack.enter_context((folder / "log").open("ab"))
    words = [str(BIN / "peeropt"), *map(str, arguments)]
    process = stack.enter_context(subprocess.Popen(words, cwd=folder, stdout=log, stderr=log))
    stack.callback(process.terminate)
    return process.pid


def free_address() -> str:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return "{}:{}".format(*probe.getsockname())


def main(jobs: int, site_flags: list[str]) -> int:
    files = {site: data_file(f"heart/processed.{site}.data") for site in SITES}
    with ExitStack() as stack:
        folder, address = Path(stack.enter_context(tempfile.TemporaryDirectory())), free_address()
        command(BIN / "peeropt", "certs", *SITES, "--analyst", "analyst", "--out", folder / "certs")
        hub = ("--listen", address, "--certs", "certs/coordinator")
        pids = {"coordinator": start(stack, folder, "coordinator", "--serve", *hub)}
        for site, file in files.items():
            own = (
                "--data",
                file,
                "--set",
                f"data.names={NAMES}",
                "--certs",
                f"certs/agents/{site}",
            )
            flags = ("--serve", "--coordinator", address, *own, *site_flags)
            pids[site] = start(stack, folder, "agent", *flags)
        pids["analyst"] = os.getpid()
        while (folder / "log").read_text().count("stands by for jobs") < len(SITES):
            time.sleep(0.2)

        remote, seconds = peeropt.connect(address, folder / "certs/analysts/analyst"), []
        memory: list[list[float]] = []
        print(f"{'after job':>9}", *(f"{name:>11}" for name in pids), " (resident MB)")
        for job in range(1, jobs + 1):
            began = time.perf_counter()
            result = remote.solve(**MODEL)
            seconds.append(time.perf_counter() - began)
            if abs(2 * ROWS * result.objective - DEVIANCE) > 1e-5:
                sys.exit(f"Job {job} has missed the pooled fit.")
            if job == 1 or job % max(1, jobs // 5) == 0:
                memory.append([memory_of(pid, "VmRSS") for pid in pids.values()])
                print(f"{job:>9}", *(f"{megabytes:>11.1f}" for megabytes in memory[-1]))
    slowest = f"first {seconds[0]:.3f}, 95th percentile {quantiles(seconds, n=20)[-1]:.3f}"
    # The first fifth fills the allocator's pools.
    growth = max(
        100 * (last / early - 1) for early, last in zip(memory[1], memory[-1], strict=True)
    )
    return report(
        Target(
            "median seconds from solve to its result", median(seconds), at_most=0.5, detail=slowest
        ),
        Target("most growth of a process after the first fifth, in %", growth, at_most=5),
    )


if __name__ == "__main__":
    counts = [int(word) for word in sys.argv[1:] if word.isdigit()]
    flags = [word for word in sys.argv[1:] if not word.isdigit()]
    sys.exit(main(counts[0] if counts else 500, flags))
