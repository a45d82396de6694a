"""Whether the formula, the family and the options of a fit go together."""

from abnet.stats import FAMILIES, find_model
from abnet.stats.formula.tree import SITE, variables_of
from abnet.stats.models.model import Feature
from abnet.stats.settings.fit import Settings


def check_model(settings: Settings) -> None:
    """Raise a ValueError if the settings do not go together. A formula with Surv() sets the default family."""
    if settings.formula is not None:
        if settings.target or settings.features is not None or settings.categorical:
            raise ValueError("--formula takes the place of --target, --features and --categorical")
        if settings.parsed.form == "Surv" and "family" not in settings.model_fields_set:
            settings.family = next(name for name in FAMILIES if find_model(name).target == "survival")
    if (settings.robust or settings.cluster) and settings.is_penalised:
        raise ValueError("a penalised fit has no standard errors, so --robust and --cluster do not apply")
    if settings.imputation:
        _check_imputation(settings)
    is_logged = any(variable.expression[-1] == "log" for variable in settings.parsed.response)
    if settings.exponentiate and settings.family_model.ratio is None and not is_logged:
        raise ValueError(f"the coefficients of the {settings.family} family are not logarithms of ratios")
    if settings.parsed.response:
        _check_formula_suits_family(settings)
    _check_refusals(settings)
    if settings.fold_plan == SITE and any(SITE in variable.columns for variable in settings.parsed.named):
        raise ValueError("a model with .site cannot predict for a site that is left out. Choose other --folds")


def _check_imputation(settings: Settings) -> None:
    if settings.analysis != "fit":
        raise ValueError(f"--imputation goes with a fit. For {settings.analysis}, give one completed copy")
    if settings.is_penalised:
        raise ValueError("a penalised fit has no standard errors, so --imputation has none to pool")
    if settings.reference:
        raise ValueError("each imputed copy has its own optimum, so a reference optimum does not go with --imputation")
    formula = settings.parsed
    used_columns = settings.used_columns()
    in_model = used_columns.keys_of([*formula.response, *variables_of(formula.effects(()))])
    if used_columns.key(settings.imputation or "") in in_model:
        raise ValueError("the column of --imputation numbers the copies, so it cannot be in the model")


def _check_formula_suits_family(settings: Settings) -> None:
    formula = settings.parsed
    target = settings.family_model.target
    family = f"the {settings.family} family"
    if target == "survival" and formula.form != "Surv":
        raise ValueError(f"{family} needs a formula such as Surv(days, died) ~ arm")
    if target != "survival" and formula.form == "Surv":
        raise ValueError(f"{family} takes no Surv()")
    if formula.form == "cbind" and target != "binary":
        raise ValueError(f"cbind() gives successes and failures, which {family} does not take")
    if formula.strata and not settings.family_model.absorbs_intercept:
        raise ValueError(
            f"strata() is for the baselines of cox (a survival model) and the sets of clogit. In {family}, add "
            f"the column as a term"
        )
    if formula.group and not find_model(settings.family).with_random_intercept:
        raise ValueError(f"{family} takes no random intercept. That is for linear, logistic and poisson")
    may_be_computed = formula.form == "cbind" or target == "number" or (target == "binary" and settings.row_weights)
    if not (may_be_computed or formula.response[-1].is_bare_column):
        raise ValueError(f"the target of {family} must be a plain column. Choose another --family")
    if formula.response[0].is_factor and target == "number":
        raise ValueError(f"the target of {family} is a number, not a factor")


def _check_refusals(settings: Settings) -> None:
    formula = settings.parsed
    model = settings.family_model
    asked: dict[Feature, object] = {
        "--row-weights": settings.row_weights,
        "--robust or --cluster": settings.robust or settings.cluster,
        "a penalty": settings.is_penalised,
        "offset()": formula.offsets,
        "cbind()": formula.form == "cbind",
        "Surv(start, stop, event)": len(formula.response) == 3,
    }
    name = f"the {settings.family} family with a random intercept" if formula.group else f"the {settings.family} family"
    for feature, reason in model.refuses.items():
        if asked[feature]:
            raise ValueError(f"{name} does not take {feature}: {reason}")
    if model.has_matched_sets and not formula.strata:
        raise ValueError(f"{name} needs its matched sets in the formula, as in case ~ smoker + strata(set)")
    if settings.reference and model.has_ancillary:
        raise ValueError(f"{name} has parameters that are not coefficients, so it takes no reference optimum")
