"""A job taken apart for containers: its description, each agent's shard, and everyone's keys."""

import json
import re
import shutil
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from msgspec.structs import replace

from peeropt.deploy.certificate_folder import CertificateFolder, holders_called
from peeropt.plugins import load_plugins
from peeropt.runs.plan import Plan, make_plan
from peeropt_agent.policy.spec import read_policy
from peeropt_core.atomic_files import DiskFolder, write_file
from peeropt_core.data.decompression import read_bytes
from peeropt_core.data.shard_file import write_shard
from peeropt_core.data.spec import READING_KEYS, DataSpec, ReadingSpec
from peeropt_core.data.table import Table
from peeropt_core.errors import InputError
from peeropt_core.job.spec import job_toml
from peeropt_core.job.toml_file import load_job
from peeropt_proto.tls.identity import COORDINATOR, Holder, Role

# Facts of docker/Dockerfile, and where the containers find things.
IMAGE_USER = 10001
COORDINATOR_PORT, AGENT_PORT = 7700, 7701
JOB_FOLDER, CERTS, STATE, RUNS = "/job", "/certs", "/state", "/runs"

_POLICY = "policy.toml"
_ANALYST = "analyst"  # if none is named


@dataclass(frozen=True)
class DeploymentFlags:
    """What `peeropt compose` and `peeropt kubernetes` are both given."""

    job: Path
    out: Path
    image: str
    days: int
    settings: Sequence[str]
    plugins: Sequence[str]
    overwrite: bool
    serve: bool  # standing services, for which the job gives only the sites and their data
    analysts: Sequence[str]
    policy: Path | None

    def __post_init__(self) -> None:
        if (self.analysts or self.policy) and not self.serve:
            raise InputError("--analyst and --policy are for standing services. Give --serve too.")


@dataclass(frozen=True)
class Member:
    name: str  # the user's text, which containers learn from their certificate
    service: str  # agent-RANK, safe wherever it is written
    shard: Path
    certs: Path


@dataclass(frozen=True)
class Bundle:
    members: Sequence[Member]
    coordinator_certs: Path
    job_files: dict[str, bytes]  # the contents of JOB_FOLDER
    plugin_flags: list[str]
    site_flags: list[str]  # what the operator of a standing agent would give it
    serve: bool
    analyst_certs: Sequence[Path]

    @property
    def coordinator_command(self) -> list[str]:
        if self.serve:
            return ["peeropt", "coordinator", "--serve", f"--out={RUNS}", *self.plugin_flags]
        return ["peeropt-coordinate", f"{JOB_FOLDER}/job.toml", *self.plugin_flags]

    @property
    def agent_arguments(self) -> list[str]:
        return ["agent", *self.site_flags, *self.plugin_flags]

    @property
    def agents_need_job_folder(self) -> bool:
        return bool(self.plugin_flags) or _POLICY in self.job_files

    @property
    def coordinator_variables(self) -> dict[str, str]:
        return {
            "PEEROPT_CERTS": CERTS,
            "PEEROPT_LISTEN": f"0.0.0.0:{COORDINATOR_PORT}",
            "PEEROPT_COORDINATOR": f"127.0.0.1:{COORDINATOR_PORT}",  # for `peeropt status`
        }

    def agent_variables(self, coordinator_host: str, data: str) -> dict[str, str]:
        return {
            "PEEROPT_CERTS": CERTS,
            "PEEROPT_LISTEN": f"0.0.0.0:{AGENT_PORT}",
            "PEEROPT_COORDINATOR": f"{coordinator_host}:{COORDINATOR_PORT}",
            "PEEROPT_DATA": data,
            "PEEROPT_STATE_DIR": STATE,
        }


def write_bundle(
    flags: DeploymentFlags, check: Callable[[dict[str, bytes]], None] | None = None
) -> Bundle:
    """Write job/, shards/ and certs/, unless `check` refuses the job's files. A CA is kept."""
    out = flags.out
    if not flags.overwrite and out.is_dir() and any(out.iterdir()):
        raise InputError(
            f"{out} is not empty. Choose another --out, or write there with --overwrite."
        )
    load_plugins(flags.plugins)
    plan = make_plan(load_job(flags.job, flags.settings))
    files = [shard for shard in plan.shards if isinstance(shard, Path)]
    for path in (flags.job, *files):
        _check_source(path, out)
    site_flags = []
    if flags.serve:  # under a policy it is the site, and not the job, that says how a file is read
        site_flags = ["--serve", *(_reading_flags(plan.job.data) if files else ())]
        data = _without_reading_keys(plan.job.data)
        plan = Plan(replace(plan.job, data=data), plan.blueprint, plan.shards)
    job_files, plugin_flags = _job_files(plan), []
    for index, plugin in enumerate(flags.plugins):
        if plugin.endswith(".py"):
            job_files[f"plugin_{index}.py"] = read_bytes(Path(plugin))
            plugin = f"{JOB_FOLDER}/plugin_{index}.py"
        plugin_flags.append(f"--plugin={plugin}")
    if flags.policy is not None:
        read_policy(flags.policy)  # or every agent would refuse it, again and again
        job_files[_POLICY] = read_bytes(flags.policy)
        site_flags.append(f"--policy={JOB_FOLDER}/{_POLICY}")
    if check is not None:
        check(job_files)

    certs = CertificateFolder(out / "certs")
    analysts = holders_called((), flags.analysts or [_ANALYST] * flags.serve)
    holders = [*holders_called(plan.blueprint.names), *analysts]
    certs.issue(holders, flags.days, renew=flags.overwrite)
    for name, contents in job_files.items():
        write_file(out / "job" / name, contents)
    return Bundle(
        members=_write_members(plan, out / "shards", certs),
        coordinator_certs=certs.folder(COORDINATOR),
        job_files=job_files,
        plugin_flags=plugin_flags,
        site_flags=site_flags,
        serve=flags.serve,
        analyst_certs=list(map(certs.folder, analysts)),
    )


def _check_source(path: Path, out: Path) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder, and a container's shard must be one file.")
    if not path.is_file():
        raise InputError(f"Cannot read data.shards: there is no file {path}.")
    if path.resolve().is_relative_to(out.resolve()):
        raise InputError(f"{out} holds {path.name}, which could be lost. Choose another --out.")


def _write_members(plan: Plan, folder: Path, certs: CertificateFolder) -> list[Member]:
    DiskFolder(folder).path.chmod(0o700)
    members = []
    for rank, (name, shard) in enumerate(zip(plan.blueprint.names, plan.shards, strict=True)):
        service = f"agent-{rank}"
        path = _write_shard(shard, folder / service)
        members.append(Member(name, service, path, certs.folder(Holder(Role.AGENT, name))))
    return members


def _without_reading_keys(data: DataSpec) -> DataSpec:
    """They go on holding for the test file, which the analyst reads."""
    if data.test is not None:
        data = replace(data, test_reading=ReadingSpec().read_as(data).read_as(data.test_reading))
    return replace(data, **dict.fromkeys(READING_KEYS))


def _reading_flags(data: DataSpec) -> list[str]:
    """JSON writes these values as TOML does."""
    given = {key: value for key in READING_KEYS if (value := getattr(data, key)) is not None}
    return [f"--set=data.{key}={json.dumps(given[key], ensure_ascii=False)}" for key in given]


def _job_files(plan: Plan) -> dict[str, bytes]:
    """The data's paths stay, though no container opens them, so that a run's job.toml has them."""
    network, blueprint, files = plan.job.network, plan.blueprint, {}
    if network.graph is not None:
        names = blueprint.names if blueprint.named else None
        network = replace(network, graph=None, edges=blueprint.arcs or blueprint.edges, names=names)
    if blueprint.matrix is not None:
        source = Path(network.weights)
        network = replace(network, weights="weights" + (_endings(source) or ".txt"))
        files[network.weights] = source.read_bytes()
    job = replace(plan.job, network=replace(network, agents=blueprint.agents))
    return {"job.toml": job_toml(job).encode(), **files}


def _write_shard(shard: Table | Path, stem: Path) -> Path:
    if isinstance(shard, Table):
        write_shard(shard, path := stem.with_suffix(".npz"))
        return path
    path = stem.with_name(stem.name + _endings(shard))
    try:
        shutil.copyfile(shard, path)
    except OSError as error:
        raise InputError(f"Cannot copy {shard} to {path}: {error.strerror}.") from None
    return path


def _endings(path: Path) -> str:
    return "".join(end for end in path.suffixes[-2:] if re.fullmatch(r"\.[A-Za-z0-9]{1,9}", end))
