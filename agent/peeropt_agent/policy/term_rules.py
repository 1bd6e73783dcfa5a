"""The rules on a model's terms: what sums over a site's rows would give away."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np
from scipy import sparse

from peeropt_agent.policy.rare_rows import has_rare_cell, isolating_columns, rare_columns
from peeropt_agent.policy.refusal import Breach
from peeropt_agent.policy.spec import Policy
from peeropt_agent.policy.table_rules import role_title
from peeropt_core.arrays import Indices, Matrix, Vector
from peeropt_core.data.categories import category, in_order, name_key, quote
from peeropt_core.data.design_matrix import Examples, encode
from peeropt_core.data.formula.coding import CodedTerm, code_terms, term_width
from peeropt_core.data.schema import Schema
from peeropt_core.data.spec import DataSpec, Task
from peeropt_core.data.summary import Summary
from peeropt_core.data.table import Table
from peeropt_core.errors import InputError
from peeropt_core.formatting import name_some
from peeropt_core.job.spec import Job

MAX_COMBINED = 512  # terms; the search for a combination costs as much as summing their Hessian


def own_schema(summary: Summary, spec: DataSpec, task: Task) -> Schema:
    """The schema of a site by itself, by which its terms are judged before anything is sent."""
    if summary.libsvm:
        return Schema(task, summary.width, classes=summary.classes, index_base=0)
    words = {at: in_order(found) for at, found in summary.words if found}
    terms: tuple[CodedTerm, ...] = ()
    if formula := spec.parsed_formula:
        # Other sites may have the reference level, or a second level, that this one lacks.
        places = {name_key(name): at for at, name in enumerate(summary.names or ())}
        for variable in formula.variables:
            if (at := places[name_key(variable.column)]) in words:
                spare = next(word for word in map(str, count()) if word not in words[at])
                wanted = spare if variable.reference is None else category(variable.reference)
                if len(words[at]) < 2 or variable.reference is not None:
                    words[at] = tuple(dict.fromkeys((*words[at], wanted, spare)))
        terms = code_terms(formula, summary.names or (), words)
    return Schema(
        task, summary.width, summary.names, summary.target, tuple(words.items()), summary.classes,
        terms=terms, auxiliary=summary.auxiliary,
    )  # fmt: skip


def term_breaches(policy: Policy, table: Table, job: Job, schema: Schema) -> Iterator[Breach]:
    """At most one rule's, since the later checks cost more and need the earlier ones to hold."""
    task = job.problem.task
    if task.has_ids:  # the terms are the ids, which count as categories
        return
    if schema.task is not task:
        raise InputError(f"The coordinator's columns are for {schema.task.value}, unlike its job.")
    if not job.problem.kind.split_by_rows:  # each site has columns of its own
        schema = Schema(task, table.width, table.names, index_base=0 if table.libsvm else None)
    examples = encode(table, schema, job.data)
    design = _Design(table, schema, examples, _nonzero_columns(examples.X))
    weights, ones = examples.weights, np.ones(table.rows)
    terms = len(design.used) + job.problem.has_intercept
    # Some sums ignore the weights, and to the others a row without weight is absent.
    for w in [ones] if weights is None else [ones, weights]:
        if terms > policy.max_terms_per_row * np.count_nonzero(w):
            yield Breach("max_terms_per_row", "the model has too many terms for the site's rows")
            return
        if policy.min_count > 1 and (found := _rare(design, w, job.data, policy.min_count)):
            yield from (Breach("min_count", text) for text in found)
            return


@dataclass(frozen=True)
class _Design:
    table: Table
    schema: Schema
    examples: Examples
    used: Indices  # the features that are not zero throughout

    def responses(self) -> Iterator[tuple[str, Vector]]:
        """What else enters the sums, by title."""
        examples, classes = self.examples, len(self.schema.classes)
        for y in [examples.y == k for k in range(classes)] if classes > 2 else [examples.y]:
            yield role_title(self.table, "target"), y.astype(np.float64)
        if examples.offset is not None:
            role = "offset" if "offset" in self.table.auxiliary else "exposure"
            yield role_title(self.table, role), examples.offset
        if examples.event is not None:
            yield role_title(self.table, "event"), examples.event

    def title(self, feature: int) -> str:
        """A feature's own name may hold a category, so its term's is given."""
        schema = self.schema
        if schema.index_base is not None:
            return "a column of the LIBSVM file"  # its index would tell of the rare rows
        if schema.terms:
            ends = np.cumsum([term_width(term) for term in schema.terms])
            return _term_title(schema.terms[np.searchsorted(ends, feature, side="right")])
        words = dict(schema.words)
        ends = np.cumsum([len(words[at]) if at in words else 1 for at in range(schema.width)])
        at = int(np.searchsorted(ends, feature, side="right"))
        return f"column {quote(schema.names[at])}" if schema.names else self.table.title(at)


def _term_title(term: CodedTerm) -> str:
    return f"term {quote(':'.join(factor.variable.label for factor in term))}"


def _rare(design: _Design, weights: Vector, spec: DataSpec, least: int) -> list[str]:
    rows = np.flatnonzero(weights)
    beside, responses = zip(*design.responses(), strict=True)
    X = _side_by_side(design.examples.X, design.used, np.column_stack(responses))
    X = X if len(rows) == len(weights) else X[rows]

    def titles(columns: Indices) -> list[str]:
        used = design.used
        found = (design.title(used[k]) if k < len(used) else beside[k - len(used)] for k in columns)
        return list(dict.fromkeys(found))

    rare = [*_rare_cells(design, rows, spec, least), *titles(rare_columns(X, least))]
    if rare or X.shape[1] > MAX_COMBINED:
        return [f"{title} sets too few rows apart from the rest" for title in rare]
    isolating = titles(isolating_columns(X, weights[rows]))
    return [f"a single row stands out in {name_some(isolating)}"] if isolating else []


def _rare_cells(design: _Design, rows: Indices, spec: DataSpec, least: int) -> Iterator[str]:
    """A reference level has no feature, but its sums are the totals less the other levels'."""
    table, schema = design.table, design.schema
    places = {name_key(name): at for at, name in enumerate(table.names or ())}
    groups = {table.title(at): [at] for at in table.words}
    for term in schema.terms:
        if len(term) > 1:
            names = ((schema.names or ())[factor.column] for factor in term)
            groups[_term_title(term)] = [places[name_key(name)] for name in names]
    for title, columns in groups.items():
        cells = _discrete(table, columns, rows, gaps_count=spec.missing == "zero")
        if cells and has_rare_cell(cells, least):
            yield title


def _discrete(
    table: Table, columns: Sequence[int], rows: Indices, *, gaps_count: bool
) -> list[Vector]:
    """Of those columns, the ones that hold categories or two numbers."""
    found = []
    for at in columns:
        values = table.column(at).values[rows]
        if at in table.words:
            found.append(np.nan_to_num(values, nan=-1.0) if gaps_count else values)
        elif len(np.unique(values[~np.isnan(values)])) <= 2:
            found.append(np.nan_to_num(values) if gaps_count else values)
    return found


def _nonzero_columns(X: Matrix) -> Indices:
    if sparse.issparse(X):
        return np.unique(X.indices[np.nan_to_num(X.data) != 0]).astype(np.int64)
    return np.flatnonzero(((X > 0) | (X < 0)).any(axis=0))


def _side_by_side(X: Matrix, columns: Indices, more: Matrix) -> Matrix:
    if sparse.issparse(X):
        return sparse.hstack([X[:, columns], sparse.csr_array(more)], format="csr")
    return np.hstack([X if len(columns) == X.shape[1] else X[:, columns], more])
