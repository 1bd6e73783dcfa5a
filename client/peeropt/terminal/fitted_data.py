"""What a run was fitted to, as lines of its summary. A default may have chosen the target."""

from peeropt_core.data.schema import Schema
from peeropt_core.data.spec import DataSpec
from peeropt_core.formatting import name_some


def data_lines(schema: Schema, spec: DataSpec, *, lost_agents: bool) -> dict[str, str]:
    """The text of each line, by its title."""
    lines = {"target": _target(schema, spec)} if schema.task.has_target else {}
    size = f"{schema.rows:,} rows, {schema.features:,} feature{'s' * (schema.features != 1)}"
    if schema.task.has_ids:
        size = f"{schema.rows:,} ratings, {schema.shape[0]:,} users, {schema.shape[1]:,} items"
    return lines | {"data": size + " (with those of the lost agents)" * lost_agents}


def _target(schema: Schema, spec: DataSpec) -> str:
    if (formula := spec.parsed_formula) and formula.target and formula.target.steps:
        return formula.target.label
    name = schema.target or _unnamed(schema, spec)
    if spec.positive:
        return f"{name} ({name_some(map(str, spec.positive))} against the rest)"
    return name


def _unnamed(schema: Schema, spec: DataSpec) -> str:
    if schema.index_base is not None:
        return "the label of each line"
    if spec.target is not None:
        return f"column {spec.target}"
    if schema.task.has_ids:
        return "the rating"
    return "the last column" + " in use" * bool(spec.exclude or spec.auxiliary)
