"""`peeropt certs`: a CA, and certificates for the coordinator, the agents and the analysts."""

from pathlib import Path

import click

from peeropt.cli import service_options, shared_options
from peeropt_core.errors import InputError
from peeropt_core.formatting import printable


@click.command("certs")
@click.argument("names", metavar="[NAME]...", nargs=-1)
@click.option("--job", type=click.Path(path_type=Path), help="Also for every agent of this job.")
@click.option(
    "--analyst", "analysts", multiple=True, metavar="NAME", help="Also for one who submits jobs."
)
@click.option("--out", type=click.Path(path_type=Path), default="certs", help="Default: certs.")
@service_options.days
@click.option("--renew", is_flag=True, help="Renew the coordinator's and these holders' too.")
@click.option("--request", is_flag=True, help="At a site: make its key, and a request to sign.")
@click.option(
    "--sign", type=click.Path(path_type=Path), metavar="FILE", help="Sign this holder's request."
)
@click.option("--revoke", is_flag=True, help="Revoke all that these holders were given.")
@shared_options.plugins
def command(
    names: tuple[str, ...],
    job: Path | None,
    analysts: tuple[str, ...],
    out: Path,
    days: int,
    renew: bool,
    request: bool,
    sign: Path | None,
    revoke: bool,
    plugins: tuple[str, ...],
) -> None:
    """Make certificates for mutual TLS. Run it again to add a holder to the same CA."""
    from peeropt.deploy.certificate_folder import CertificateFolder, holders_called

    if renew + request + bool(sign) + revoke > 1:
        raise InputError("Give only one of --renew, --request, --sign and --revoke.")
    if job is not None:
        names = (*_agents_of(job, plugins), *names)
    holders, folders = holders_called(names, analysts), CertificateFolder(out)
    if (request or sign) and len(holders) != 1:
        raise InputError("A request is for one holder. Give one NAME, or one --analyst NAME.")
    if revoke and not holders:
        raise InputError("Say whose certificates to revoke: give NAME, or --analyst NAME.")

    if request:
        path = folders.request(holders[0])
        lines = [f"Send {path} to the CA's operator. The key stays here."]
    elif sign:
        path = folders.sign(holders[0], sign, days)
        lines = [f"Send the files in {path} back, to go beside the key. None is secret."]
    elif revoke:
        path = folders.revoke(holders)
        lines = [f"revoked  {holder}" for holder in holders]
        lines.append(f"Copy {path} into the --certs folders in use. No restart is needed.")
    else:
        made = folders.issue(holders, days, renew=renew)
        lines = [f"{'made' if made[path] else 'kept'}  {path}" for path in made]
    for line in lines:
        click.echo(printable(line))


def _agents_of(job: Path, plugins: tuple[str, ...]) -> tuple[str, ...]:
    from peeropt.plugins import load_plugins
    from peeropt_core.graphs.blueprint import blueprint
    from peeropt_core.job.toml_file import load_job

    load_plugins(plugins)
    read = load_job(job)
    return tuple(blueprint(read.network, read.agents, read.seed).names)
