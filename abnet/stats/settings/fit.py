"""The settings of a fit: its model, and the penalties."""

import re
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    GetPydanticSchema,
    model_validator,
)
from pydantic_core import core_schema

from abnet.base import limits
from abnet.base.errors import InputError
from abnet.core.settings import L2, Name, Names, omitted_at
from abnet.stats import FAMILIES, find_model
from abnet.stats.bases import NaturalSpline
from abnet.stats.settings.analysis import AnalysisSettings, analysis_named

if TYPE_CHECKING:
    from abnet.stats.formula.tree import Formula
    from abnet.stats.formula.used_columns import UsedColumns
    from abnet.stats.models.model import Model

FamilyName = Annotated[str, GetPydanticSchema(lambda *_: core_schema.literal_schema(list(FAMILIES)))]
DEFAULT_FOLDS = 5
_OF_A_MODEL = {"formula", "target", "features", "categorical", "family", "row_weights", "robust", "cluster", "folds"}
_OF_A_MODEL |= {"exponentiate", "imputation"}


def _parses(formula: str) -> str:

    from abnet.stats.formula.parser import parse_formula

    try:
        parse_formula(formula)
    except InputError as error:
        raise ValueError(str(error)) from None
    return formula


FormulaText = Annotated[str, AfterValidator(_parses)]


def _l1_given(value: Any) -> Any:
    """Read `l1` as one penalty, a list of them, or `cv`, so that a mistake is explained in those terms."""
    if value == "cv":
        return value
    parts = value.split(",") if isinstance(value, str) else value if isinstance(value, list | tuple) else [value]
    try:
        penalties = [float(part) for part in parts]
    except (TypeError, ValueError, OverflowError):
        penalties = []
    if not 0 < len(penalties) <= limits.PATH or not all(0 <= penalty <= 1e30 for penalty in penalties):
        raise ValueError(f"give a number from 0 to 1e30, a list of up to {limits.PATH} such numbers, or cv")
    return penalties if len(penalties) > 1 or isinstance(value, list | tuple) else penalties[0]


def _folds_given(value: Any) -> Any:
    is_number = isinstance(value, int | float) or (isinstance(value, str) and re.fullmatch(r"-?\d{1,9}", value))
    if is_number and not (2 <= float(value) <= limits.FOLDS and float(value).is_integer()):
        raise ValueError(f"give a number from 2 to {limits.FOLDS}, a column, or .site")
    return int(value) if is_number else value


L1 = Annotated[float | list[float] | Literal["cv"], BeforeValidator(_l1_given)]
Folds = Annotated[int | Name | None, BeforeValidator(_folds_given)]


class Settings(AnalysisSettings):
    """A fit's settings. All are optional, but a table needs its `formula` or `target`."""

    model_config = ConfigDict(
        json_schema_extra={"examples": [{"target": "admit", "features": ["gre", "rank"], "categorical": ["rank"]}]},
    )

    needs_events: ClassVar[bool] = True
    analysis: str = analysis_named("fit")
    formula: FormulaText | None = omitted_at(
        None, "The model in R's notation, in place of `target`, `features` and `categorical`."
    )
    target: Name | None = Field(None, description="Response column. LIBSVM files and objectives need none.")
    features: Names | None = Field(None, description="Predictors. By default every other column.")
    categorical: Names = Field([], description="Numeric columns to treat as categories.")
    positive: Names = Field([], description="Target values that count as 1.")
    family: FamilyName = Field(FAMILIES[0], description="The kind of model.")
    row_weights: Name | None = omitted_at(None, "A column of prior weights.")
    robust: bool = omitted_at(False, "Sandwich standard errors (HC0).")
    cluster: Name | None = omitted_at(None, "Sandwich errors over this column's clusters, which lie within sites.")
    exponentiate: bool = omitted_at(False, "Show ratios in the table. The result's fields stay on the linear scale.")
    l2: L2 = 0.0
    l1: L1 = omitted_at(0.0, "Adds l1 times the absolute weights. `cv` or a list picks one by cross-validation.")
    folds: Folds = omitted_at(None, "How many folds to draw (default 5), a column that holds them, or `.site`.")
    standardize: bool = omitted_at(False, "Both penalties apply to columns scaled by their pooled standard deviation.")
    imputation: Name | None = omitted_at(None, "A column that numbers completed copies of the rows, to be pooled.")

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        if self.is_about_tables:
            from abnet.stats.settings.model_checks import check_model

            check_model(self)
        if self.folds is not None and self.fold_plan is None:
            raise ValueError("--folds goes with --l1 cv or a list of penalties, or with abnet validate")
        if self.fold_plan and self.reference:
            raise ValueError("a reference optimum does not go with cross-validation")
        return self

    @property
    def is_about_tables(self) -> bool:
        """Return whether any setting describes a model. If none does, no formula and no model need be loaded."""
        return bool(self.model_dump(include=_OF_A_MODEL, exclude_defaults=True))

    @property
    def title(self) -> str:
        return "a fit of imputed copies" if self.imputation and self.analysis == "fit" else super().title

    @property
    def named_columns(self) -> list[str]:
        return super().named_columns if self.is_about_tables else []

    @property
    def penalties(self) -> tuple[float, float]:
        return self.fixed_l1, self.l2

    @property
    def has_l1(self) -> bool:
        return bool(self.l1)

    @property
    def slow_imports(self) -> list[str]:
        formula = self.parsed
        needs = {
            "scipy.special": formula.form == "cbind",
            "scipy.sparse": len(formula.response) == 3,
            "scipy.interpolate": any(isinstance(variable.basis, NaturalSpline) for variable in formula.named),
        }
        return [*self.family_model.imports, *(module for module, is_needed in needs.items() if is_needed)]

    @property
    def chooses_l1(self) -> bool:
        return not isinstance(self.l1, float)

    @property
    def fold_plan(self) -> int | str | None:
        """Return the number of folds to draw, or the column that holds them. None if no rows are held out."""
        return (self.folds or DEFAULT_FOLDS) if self.chooses_l1 else None

    @property
    def fixed_l1(self) -> float:
        """Return the L1 penalty, or 0 while it is yet to be chosen."""
        return self.l1 if isinstance(self.l1, float) else 0.0

    @property
    def is_weighted(self) -> bool:
        """Return whether rows may count for different amounts, by their weights or their trials."""
        return bool(self.row_weights) or self.parsed.form == "cbind"

    @property
    def is_penalised(self) -> bool:
        return bool(self.l1 or self.l2)

    @property
    def family_model(self) -> "Model":
        group = self.parsed.group if self.formula else None
        return find_model(self.family, group.name if group else None)

    @property
    def parsed(self) -> "Formula":
        """Return the formula, or the one that `target`, `features` and `categorical` are short for."""
        from abnet.stats.formula.parser import parse_formula
        from abnet.stats.formula.tree import Formula

        if self.formula is not None:
            return parse_formula(self.formula)
        return Formula.of_columns(self.target, self.features, self.categorical)

    def used_columns(self) -> "UsedColumns":
        """Return the columns of the formula, the weights and the clusters."""
        from abnet.stats.formula.tree import Variable
        from abnet.stats.formula.used_columns import UsedColumns

        formula = self.parsed
        target = self.family_model.target
        has_labels = target == "classes" or (target == "binary" and self.exact_levels)
        return UsedColumns(
            formula,
            row_weights=Variable.of(self.row_weights) if self.row_weights else None,
            cluster=Variable.of(self.cluster, is_factor=True) if self.cluster else None,
            imputation=Variable.of(self.imputation) if self.imputation else None,
            labels=formula.response if has_labels else (),
            folds=Variable.of(self.fold_plan, is_factor=True) if isinstance(self.fold_plan, str) else None,
            has_site_baselines=self.family_model.absorbs_intercept and not self.family_model.has_matched_sets,
            has_matched_sets=self.family_model.has_matched_sets,
        )

    def canonical(self) -> dict[str, Any]:
        return super().canonical() | ({"folds": self.fold_plan} if self.fold_plan else {})
