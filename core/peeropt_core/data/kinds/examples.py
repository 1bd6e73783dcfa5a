"""Rows of features, with or without a target: every site has the same columns."""

from collections.abc import Iterable, Mapping

from msgspec.structs import replace

from peeropt_core.data.categories import NUMBER, in_order, name_key, quote
from peeropt_core.data.checks.columns import FEW_ROWS, case_finding, category_finding, is_declared
from peeropt_core.data.checks.findings import Finding, Flag, refusal
from peeropt_core.data.checks.inspection import check_categories, for_job
from peeropt_core.data.formula.coding import code_terms
from peeropt_core.data.kinds.base import DataKind
from peeropt_core.data.kinds.site_matching import check_same_form, index_base
from peeropt_core.data.schema import Schema, Vocabularies
from peeropt_core.data.spec import DataSpec, Task
from peeropt_core.data.summary import Sites, Summary, check_classes, continuous, summary_of
from peeropt_core.data.table import Table
from peeropt_core.errors import InputError
from peeropt_core.formatting import name_some

_POOLED = "The data of all sites together"


class ExamplesKind(DataKind):
    def check_keys(self, spec: DataSpec, task: Task) -> None:
        target = formula.target if (formula := spec.parsed_formula) else None
        if spec.positive and task is not Task.CLASSIFICATION:
            raise InputError("data.positive needs a loss for classes, such as logistic.")
        if target and target.steps and task is Task.CLASSIFICATION:
            raise InputError(
                f"data.formula has the target {target.label}, but classes take no function. "
                "To merge classes, use data.positive."
            )

    def summarize(self, table: Table, spec: DataSpec, task: Task) -> Summary:
        check_categories(table, spec)
        return summary_of(table, spec, task)

    def agree(self, sites: Sites, spec: DataSpec, task: Task) -> Schema:
        check_same_form(sites)
        first = next(iter(sites.values()))
        target, auxiliary = _target(sites), _auxiliary(sites)
        warnings = _check_positive(sites, spec) if spec.positive else ()
        classes = _classes(sites, target, spec) if task is Task.CLASSIFICATION else ()
        if (base := index_base(sites, spec)) is not None:
            width = max(summary.width for summary in sites.values()) - base
            schema = Schema(task, width, classes=classes, index_base=base, auxiliary=auxiliary)
        else:
            words, formula = _words(sites, spec), spec.parsed_formula
            terms = code_terms(formula, first.names or (), dict(words)) if formula else ()
            schema = Schema(
                task, first.width, first.names, target, words, classes, terms=terms,
                auxiliary=auxiliary,
            )  # fmt: skip
        if not schema.features:
            raise InputError("The data has no features. Check that these are the right files.")
        return replace(schema, warnings=warnings)


def _target(sites: Sites) -> str | None:
    named = [(site, summary.target) for site, summary in sites.items() if summary.target]
    for site, target in named:
        if name_key(target) != name_key(named[0][1]):
            raise InputError(
                f"The target is {quote(named[0][1])} at {named[0][0]} but {quote(target)} at "
                f"{site}. Name it in data.target, and check that both have that column."
            )
    return named[0][1] if named else None


def _auxiliary(sites: Sites) -> dict[str, str]:
    leader, first = next(iter(sites.items()))
    for site, summary in sites.items():
        if odd := summary.auxiliary.keys() ^ first.auxiliary.keys():
            raise InputError(
                f"Only one of {leader} and {site} has a column for data.{min(odd)}. "
                "Give it to all sites or to none."
            )
    return first.auxiliary


def _classes(sites: Sites, target: str | None, spec: DataSpec) -> tuple[str, ...]:
    holders = {label: f" at {site}" for site, each in sites.items() for label in each.classes}
    classes = in_order(holders)
    if len(classes) < 2:
        raise InputError(
            f"Every row has the label {quote(''.join(classes))}, so a loss for classes does not "
            "fit. It needs two classes among all sites; check data.target."
        )
    check_classes(classes, "the data")
    if not is_declared(target, spec):
        rows = sum(summary.rows for summary in sites.values())
        if rows > FEW_ROWS and len(classes) > rows / 2:
            raise continuous(len(classes), "the data")
        if clash := case_finding("the target", holders, None):
            raise refusal(_POOLED, [clash])
    return classes


def _check_positive(sites: Sites, spec: DataSpec) -> tuple[str, ...]:
    """Gives a warning for labels that no site has, since the test rows may have them."""
    met = {at for summary in sites.values() for at in summary.positive}
    absent = name_some(repr(entry) for at, entry in enumerate(spec.positive) if at not in met)
    if not met:
        raise InputError(f"data.positive has {absent}, but no row has such a label. Correct it.")
    if all(summary.classes == ("1",) for summary in sites.values()):
        raise InputError("data.positive has every label, so no row is negative. Remove some.")
    return (f"data.positive has {absent}, but no row has such a label.",) if absent else ()


def _places(sites: Sites) -> Iterable[tuple[str, Summary, Mapping[int, int] | range]]:
    """Each site, with the place of each of its columns among the first site's."""
    leader, first = next(iter(sites.items()))
    order = {name_key(name): at for at, name in enumerate(first.names or ())}
    for site, summary in sites.items():
        if summary.names == first.names:
            if summary.width != first.width:
                raise InputError(
                    f"{site} has {summary.width} columns but {leader} has {first.width}. "
                    "Without names they are matched by position, so their numbers must be equal."
                )
            yield site, summary, range(first.width)
            continue
        own = {name_key(name): at for at, name in enumerate(summary.names or ())}
        lacks = []
        for lacker, has, holder, names in (
            (site, own, leader, first.names),
            (leader, order, site, summary.names),
        ):
            if absent := [quote(name) for name in names or () if name_key(name) not in has]:
                columns = f"column{'s' * (len(absent) > 1)} {name_some(absent, 20)}"
                lacks.append(f"{lacker} lacks the {columns}, which {holder} has. ")
        if lacks:
            raise InputError(
                f"{''.join(lacks)}Add what is lacking, or leave it out everywhere with "
                "data.exclude."
            )
        yield site, summary, {at: order[key] for key, at in own.items()}


def _words(sites: Sites, spec: DataSpec) -> Vocabularies:
    first = next(iter(sites.values()))
    placed = list(_places(sites))
    holders: dict[int, dict[str, str]] = {}
    for site, summary, place in placed:
        for at, words in summary.words:
            holders.setdefault(place[at], {}).update(dict.fromkeys(words, f" at {site}"))
    holders = {index: found for index, found in sorted(holders.items()) if found}
    rows = sum(summary.rows for summary in sites.values())
    found = {
        index: category_finding(first.ref(index), words, rows, spec, whole=True)
        for index, words in holders.items()
    }
    for site, summary, place in placed:
        textual = {place[at] for at in (*summary.blank, *(at for at, _ in summary.words))}
        for index in holders.keys() - textual:
            (word, there), ref = next(iter(holders[index].items())), first.ref(index)
            # Text without a single number may be the labels of the other site's codes.
            mixed = any(map(NUMBER.fullmatch, holders[index]))
            found[index] = Finding(
                ref.title, f"it holds numbers at {site} but text such as {quote(word)}{there}",
                "Correct it, or list it in data.categorical. If the text is the value labels of "
                "an SPSS or Stata file, set data.value_labels = false.",
                "holds numbers at one site and text at another",
                remedy=Flag("categorical", ref.key) if mixed else None,
            )  # fmt: skip
    findings = [finding for finding in found.values() if finding]
    if any(finding.decisive for finding in findings):
        raise refusal(_POOLED, for_job(findings, spec))
    return tuple((index, in_order(words)) for index, words in holders.items())
