"""`peeropt certs`: a CA, and a certificate for the coordinator and for each agent."""

from pathlib import Path

import click

from peeropt.cli import service_options, shared_options
from peeropt_core.formatting import printable


@click.command("certs")
@click.argument("names", metavar="[NAME]...", nargs=-1)
@click.option("--job", type=click.Path(path_type=Path), help="Also for every agent of this job.")
@click.option("--out", type=click.Path(path_type=Path), default="certs", help="Default: certs.")
@service_options.days
@click.option("--renew", is_flag=True, help="Renew the coordinator's and these agents' too.")
@shared_options.plugins
def command(
    names: tuple[str, ...],
    job: Path | None,
    out: Path,
    days: int,
    renew: bool,
    plugins: tuple[str, ...],
) -> None:
    """Make certificates for mutual TLS. Run it again to add an agent to the same CA."""
    from peeropt.deploy.certificate_folder import CertificateFolder

    if job is not None:
        from peeropt.plugins import load_plugins
        from peeropt_core.graphs.epoch_graph import blueprint
        from peeropt_core.job.toml_file import load_job

        load_plugins(plugins)
        read = load_job(job)
        names = (*blueprint(read.network, read.agents, read.seed).names, *names)
    for folder, made in CertificateFolder(out).issue(names, days, renew=renew).items():
        click.echo(printable(f"{'made' if made else 'kept'}  {folder}"))
