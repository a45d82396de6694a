"""A fitted model that travels with a run's settings, to be scored on other sites."""

from typing import Any, Self

from pydantic import FiniteFloat, model_validator

from abnet.base.arrays import Array
from abnet.base.errors import listed, quoted
from abnet.base.records import Record
from abnet.base.text import key
from abnet.core.settings import omitted_at
from abnet.stats.data.numbers import label_key
from abnet.stats.design.design import Design
from abnet.stats.formula.tree import NO_TERMS, Formula, Operation, Variable

_DEFINING = ("formula", "target", "features", "categorical", "family", "exact_levels")
_USUAL = ("positive", "columns", "decimal", "missing")
"""Settings of the fit that hold for the new sites too, unless the run gives its own."""


class SavedModel(Record):
    """The parts of a fit's result that predict."""

    design: Design
    coefficients: dict[str, FiniteFloat]
    ancillary: dict[str, FiniteFloat] | None = None
    row_weights: str | None = omitted_at(None, "The column of the fit's weights. It only prompts a warning.")

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.design.family is None:
            raise ValueError("it comes from the agents' own objectives, so it has no rule for predicting")
        lacking = {*self.design.coefficient_names(), *self.design.ancillary_names()} - {
            *self.coefficients,
            *(self.ancillary or ()),
        }
        if lacking:
            raise ValueError(f"it lacks {listed(map(quoted, sorted(lacking)))}")
        return self

    @property
    def point(self) -> Array:
        """Return the parameters in which the model is fitted."""
        design = self.design
        assert design.model is not None
        return design.model.internal(design.estimates(self.coefficients, self.ancillary))

    def without_dot(self, formula: Formula) -> Formula:
        """Return the formula with the columns that its dot stood for in the fit, as the new sites may have others."""
        named = {key(variable.name) for variable in formula.named}
        columns = [term for term in self.design.terms if term.expression is None]
        variables = [Variable.of(t.name, t.levels is not None and key(t.name) not in named) for t in columns]
        dot = Operation("+" * len(variables), (NO_TERMS, *variables))
        return formula.with_leaves(lambda leaf: dot if leaf == "." else leaf)

    def design_for(self, agreed: Design, is_event_given: bool) -> tuple[Design, list[str]]:
        """Return the saved design for sites that have agreed on this one, and what keeps it from suiting them."""
        saved = self.design
        problems = []
        theirs = {(key(term.name), term.levels is None): term for term in agreed.terms}
        for term in saved.terms:
            found = theirs.get((key(term.name), term.levels is None))
            if found is None:
                kind = "a number" if term.levels is None else "a category"
                problems.append(f"In the saved model {quoted(term.name)} is {kind}, but at these sites it is not.")
            elif found.levels:
                problems += _unseen(term.name, found.levels, [*(term.levels or ()), *term.value_labels])
        problems += _unseen(saved.target or "label", agreed.classes, saved.classes)
        if not is_event_given and set(map(label_key, agreed.positive)) != set(map(label_key, saved.positive)):
            problems.append(
                f"The saved model's event is {listed(map(quoted, saved.positive))}, but here it would be "
                f"{listed(map(quoted, agreed.positive))}. Say which value is the event with --positive."
            )
        target = {"positive": agreed.positive, "is_proportion": agreed.is_proportion}
        return saved.model_copy(update=target | {"target_labels": saved.target_labels | agreed.target_labels}), problems


def _unseen(column: str, levels: list[str], known: list[str]) -> list[str]:
    keys = set(map(label_key, known))
    unseen = [quoted(level) for level in levels if label_key(level) not in keys]
    return [f"The saved model never saw {listed(unseen, 5)} in the column {quoted(column)}."] if unseen else []


def with_settings_of_fit(given: dict[str, Any]) -> dict[str, Any]:
    """Return a run's settings with those of the whole result that stands under `model`."""
    result = given["model"]
    if not result.get("coefficients"):
        raise ValueError(f"the model holds no coefficients: its run ended as {result.get('status')}")
    fitted = result["settings"]
    contrary = [name for name in _DEFINING if name in given and given[name] != fitted.get(name)]
    if contrary:
        raise ValueError(f"a saved model brings its own {listed(contrary)}")
    inherited = {name: fitted[name] for name in (*_DEFINING, *_USUAL) if name in fitted}
    return inherited | given | {"model": result | {"row_weights": fitted.get("row_weights")}}
