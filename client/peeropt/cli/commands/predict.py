"""`peeropt predict`: a saved model applied to new rows."""

import csv
import io
from pathlib import Path
from typing import TYPE_CHECKING

import click

from peeropt.cli import shared_options
from peeropt_core.errors import InputError
from peeropt_core.formatting import csv_cell, metric

if TYPE_CHECKING:
    from peeropt_core.models.fitted import Model


@click.command("predict")
@click.argument("run", type=click.Path(path_type=Path))
@click.argument("data", type=click.Path(path_type=Path))
@click.option("--out", type=click.Path(path_type=Path), help="Write here, not to standard output.")
@click.option("--probabilities", is_flag=True, help="Add a column for each class's probability.")
@click.option("--site", metavar="NAME", help="Use this site's intercept, under site effects.")
@click.option(
    "--set", "settings", multiple=True, metavar="data.KEY=VALUE", help="How to read DATA."
)
@click.option("--overwrite", is_flag=True, help="Replace the file that --out names.")
@shared_options.plugins
def command(
    run: Path,
    data: Path,
    out: Path | None,
    probabilities: bool,
    site: str | None,
    settings: tuple[str, ...],
    overwrite: bool,
    plugins: tuple[str, ...],
) -> None:
    """Predict the rows of DATA with the model of RUN, a run folder or a model.npz.

    Writes CSV with a line for each row. If DATA has the target, metrics go to standard error.
    """
    from peeropt.plugins import load_plugins
    from peeropt_core.atomic_files import write_file
    from peeropt_core.models.fitted import STOPPED_WARNING, LinearModel, MatrixModel, read_rows

    if out is not None and out.exists() and not overwrite:
        raise InputError(f"{out} exists. Choose another file, or replace it with --overwrite.")
    load_plugins(plugins)
    model = _load(run, settings)
    if model.stopped:
        click.echo(f"Warning: {STOPPED_WARNING}", err=True)
    if site is not None:
        if not isinstance(model, LinearModel):
            raise InputError("Only a linear model has site effects. Remove --site.")
        model = model.at_site(site)
    table = read_rows(data, model)
    names, columns = ["prediction"], [model.predict(table).tolist()]
    if probabilities:
        if isinstance(model, MatrixModel):
            raise InputError("A model of ratings gives no probabilities. Remove --probabilities.")
        columns += model.probabilities(table).T.tolist()
        names += [f"probability_{label}" for label in model.schema.classes]

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(names)
    writer.writerows(map(csv_cell, row) for row in zip(*columns, strict=True))
    if out is None:
        click.echo(text.getvalue().encode(), nl=False)
    else:
        write_file(out, text.getvalue().encode())

    if table.target and table.target.filled:
        try:
            scores = model.score(table)
        except InputError as error:
            click.echo(f"No metrics: {error}", err=True)
        else:
            for name, value in scores.items():
                click.echo(f"{name} {metric(value, thousands='')}", err=True)


def _load(run: Path, settings: tuple[str, ...]) -> "Model":
    from dataclasses import replace

    from peeropt_core.atomic_files import MODEL
    from peeropt_core.data.decompression import read_bytes
    from peeropt_core.data.spec import DataSpec
    from peeropt_core.job.toml_file import override
    from peeropt_core.job_section import parse_section, section_table
    from peeropt_core.models.fitted import model_from_bytes

    path = run / MODEL if run.is_dir() else run
    if run.is_dir() and not path.exists():
        raise InputError(f"{run} holds no {MODEL}. Give the folder of a finished run.")
    model = model_from_bytes(read_bytes(path), str(path))
    tables = override({"data": section_table(model.spec)}, settings)
    if set(tables) != {"data"}:
        raise InputError("A fitted model takes only data.* settings, which say how to read DATA.")
    return replace(model, spec=parse_section(DataSpec, tables["data"], "data"))
