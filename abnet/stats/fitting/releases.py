"""What a fit lets out of a site, in words for the site's owner."""

from abnet.core.methods.newton import NEWTON
from abnet.stats.formula.tree import SITE
from abnet.stats.settings.fit import Settings


def releases_of_fit(settings: Settings) -> list[str]:
    said = [
        "Sums over its rows that say how well some coefficients fit, masked so that only their totals over all sites "
        "can be read."
    ]
    if settings.algorithm != NEWTON.name:
        shown = "how its predictors are spread"
        if settings.precondition == "none" or not settings.family_model.keeps_outcomes_out_of_frames:
            shown += ", and sums that depend on its outcomes"
        said.append(f"Its running estimates, to the sites next to it. From those they can work out {shown}.")
    if any(variable.basis and not variable.basis.is_learnt for variable in settings.parsed.named):
        said.append(
            "Masked sums, and counts below cut points, from which scale(), poly() and ns() learn their columns."
        )
    if settings.fold_plan != SITE and settings.used_columns().names_site:
        said.append("The formula uses .site, so some totals are this site's own.")
    return said + releases_of_folds(settings)


def releases_of_folds(settings: Settings) -> list[str]:
    if settings.fold_plan == SITE:
        return ["Each site is left out in turn, so some totals are this site's own."]
    return ["The same totals for each fold, which is a part of the rows."] if settings.fold_plan else []
