"""What must be alike at all sites, whether they hold rows or columns."""

from peeropt_core.data.spec import DataSpec
from peeropt_core.data.summary import Sites, Summary
from peeropt_core.errors import InputError


def check_same_form(sites: Sites) -> None:
    leader, first = next(iter(sites.items()))
    for site, summary in sites.items():
        if _form(summary) != _form(first):
            names = ", or name the columns in data.names" * (not (summary.libsvm or first.libsvm))
            raise InputError(
                f"{site} has {_form(summary)} but {leader} has {_form(first)}, so their columns "
                f"cannot be matched. Give all sites the same kind of file{names}."
            )


def index_base(sites: Sites, spec: DataSpec) -> int | None:
    """The first index of LIBSVM files, and None for any others."""
    if not next(iter(sites.values())).libsvm:
        return None
    zero = next((site for site, summary in sites.items() if summary.index_zero), None)
    if spec.index_base == 1 and zero is not None:
        raise InputError(f"{zero} has index 0, but data.index_base = 1. Set it to 0 or remove it.")
    return int(zero is None) if spec.index_base is None else spec.index_base


def _form(summary: Summary) -> str:
    if summary.libsvm:
        return "a LIBSVM file"
    return "named columns" if summary.names else "columns without names"
