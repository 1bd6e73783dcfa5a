"""The refusal of a format whose library is not installed."""

from peeropt_core.errors import InputError


def missing_extra(source: str, what: str) -> InputError:
    problem = f"is {what}, whose reader is not installed: pip install 'peeropt[formats]'."
    return InputError(f"{source} {problem}", f"The data {problem}")
