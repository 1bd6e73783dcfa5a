"""The report's card for the model: a forest plot, or its largest coefficients or components."""

import htpy as h
import numpy as np

from peeropt.summary.table import CoefficientTable, p_value
from peeropt.summary.terms import Terms
from peeropt.web.page_data import shown
from peeropt.web.tables import bars, card, forest, table
from peeropt_core.models.fitted import LinearModel, MatrixModel, Model
from peeropt_core.models.objective_model import ObjectiveModel

MAX_COEFFICIENTS = 15


def model_card(model: Model | None) -> h.Element:
    if model is None:
        return card("model", "Model", h.p(".quiet")["The run left no model."])
    if isinstance(model, MatrixModel):
        return _components(model)
    if isinstance(model, ObjectiveModel):
        return _parameters(model)
    return _forest_plot(model) if model.inference else _coefficients(model)


def _about(model: LinearModel, terms: Terms) -> str:
    classes, coef = model.schema.classes, terms.coef
    about = f"{np.count_nonzero(coef):,} of {coef.size:,} are not zero, in the data's own units."
    if model.inference:
        about = f"{min(np.count_nonzero(coef), MAX_COEFFICIENTS)} of {coef.size:,} terms."
    if model.deviations is not None:
        about += " They are ranked and drawn by their effect per standard deviation."
    if len(classes) > 2 and model.inference:
        return f"{about} Each compares its class with {shown(classes[0], 40)}."
    if len(classes) > 2:
        return f"{about} Each of the {len(classes):,} classes has its own."
    if not (model.response.hazard or model.sites):
        about += f" The intercept is {float(model.intercept):.6g}."
    if classes and model.inference:
        about += f" The odds are those of the class {shown(classes[-1], 40)}."
    elif classes:
        about += f" Positive ones speak for the class {shown(classes[-1], 40)}."
    return about


def _coefficients(model: LinearModel) -> h.Element:
    terms = Terms(model)
    entries = terms.strongest(MAX_COEFFICIENTS)
    drawn = bars(terms.coef[entries] * terms.deviations(entries))
    rows = [
        (shown(term.term, 120), f"{term.estimate:.4g}", bar)
        for term, bar in zip(terms.of_features(entries), drawn, strict=True)
    ]
    listed = table(("Feature", "Coefficient", ""), rows) if rows else None
    return card("model", "Largest coefficients", h.p(".quiet")[_about(model, terms)], listed)


def _forest_plot(model: LinearModel) -> h.Element:
    terms = Terms(model)
    entries = terms.strongest(MAX_COEFFICIENTS)
    listed = terms.of_features(entries)
    summary = CoefficientTable.of(model)
    bounds = np.array([(term.lower, term.estimate, term.upper) for term in listed], dtype=float)
    bounds = bounds.reshape(-1, 3) * terms.deviations(entries)[:, None]
    bounds[np.isnan(bounds[:, 0])] = np.nan  # an arbitrary estimate must not set the axis
    rows = [
        (
            shown(term.term, 120),
            "" if term.note else summary.effect(term.estimate),
            term.note or summary.interval(term),
            p_value(term),
            line,
        )
        for term, line in zip(listed, forest(bounds), strict=True)
    ]
    headings = ("Term", (summary.ratio or "estimate").capitalize(), "95% interval", "p", "")
    notes = [h.p(".quiet")[line] for line in (_about(model, terms), *summary.footnotes())]
    return card("model", "Estimates", notes, table(headings, rows))


def _parameters(model: ObjectiveModel) -> h.Element:
    x = model.coef.ravel()
    about = f"The objective {shown(model.loss, 40)} has {x.size:,} parameters."
    if x.size > MAX_COEFFICIENTS:
        about += f" These are the first {MAX_COEFFICIENTS}."
    rows = [(str(at), f"{value:.6g}") for at, value in enumerate(x[:MAX_COEFFICIENTS])]
    return card("model", "Parameters", h.p(".quiet")[about], table(("Entry of x", "Value"), rows))


def _components(model: MatrixModel) -> h.Element:
    largest = np.argsort(-model.values, kind="stable")[:MAX_COEFFICIENTS]
    largest = largest[model.values[largest] != 0]
    about = (
        f"A {len(model.left):,} × {len(model.right):,} matrix: {float(model.intercept):.6g} "
        f"plus {len(model.values):,} terms of rank one."
    )
    rows = [
        (str(at + 1), f"{model.values[at]:.4g}", bar)
        for at, bar in zip(largest, bars(model.values[largest]), strict=True)
    ]
    listed = table(("Term", "Weight", ""), rows) if rows else None
    return card("model", "Largest components", h.p(".quiet")[about], listed)
