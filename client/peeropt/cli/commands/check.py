"""`peeropt check`: a job held against a site's policy, with nothing sent."""

from pathlib import Path

import click

from peeropt.cli import shared_options, site_options


@click.command("check")
@shared_options.job
@site_options.data
@site_options.settings
@site_options.policy
@click.option("--analyst", metavar="NAME", help="Who would submit the job.")
@shared_options.plugins
def command(
    job: Path,
    data: Path,
    settings: tuple[str, ...],
    policy: Path | None,
    analyst: str | None,
    plugins: tuple[str, ...],
) -> None:
    """Say whether a site's policy admits a job, and what the site would send. Nothing is run."""
    from peeropt.plugins import load_plugins
    from peeropt.services.site_data import SiteFile, reading_keys
    from peeropt_agent.policy.disclosure import Disclosure
    from peeropt_agent.policy.gate import Rules
    from peeropt_agent.policy.refusal import Refusal
    from peeropt_agent.policy.spec import Policy, read_policy
    from peeropt_core.algorithms.selection import settle_submitted
    from peeropt_core.errors import InputError
    from peeropt_core.formatting import name_some, printable
    from peeropt_core.job.toml_file import load_job

    load_plugins(plugins)
    rules = Rules(read_policy(policy) if policy else Policy(), reading_keys(settings))
    file, settled = SiteFile(data, rules.reading, rules.policy), settle_submitted(load_job(job))
    try:
        table, summary = rules.vet(settled, settled.agents, analyst, lambda: file.read(settled))
    except Refusal as refusal:
        raise InputError("\n  ".join(["The policy refuses the job:", *refusal.reasons])) from None
    masked = rules.policy.masked or settled.privacy.masked
    lines = [
        "The policy admits the job.",
        f"The site would read {name_some(table.columns_in_use, 50) or 'all columns'}.",
        f"It would send the coordinator {Disclosure.of(summary)}.",
        f"It would send its neighbours {'masked sums' if masked else 'vectors without masks'}.",
    ]
    click.echo(printable("\n".join(lines)))
