"""`peeropt report`: a run's page, drawn again from its folder."""

from pathlib import Path

import click

from peeropt_core.errors import InputError


@click.command("report")
@click.argument("run", type=click.Path(path_type=Path))
@click.option("--out", type=click.Path(path_type=Path), help="Write here, not to RUN/report.html.")
def command(run: Path, out: Path | None) -> None:
    """Write the report of the run folder RUN again, as one page that needs no network."""
    from peeropt.run_folder import files as run_folder
    from peeropt.web.report import report_html
    from peeropt_core.atomic_files import write_file
    from peeropt_core.formatting import printable

    result = run_folder.load(run)
    if out is not None and out.exists() and not (out.is_file() and out.suffix == ".html"):
        raise InputError(f"{out} exists and is not an .html file. Give --out another name.")
    path = out or run / run_folder.REPORT
    write_file(path, report_html(result).encode())
    click.echo(printable(str(path)))
