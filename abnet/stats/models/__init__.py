"""The models by name. Each is the `MODEL` of the file of that name, which loads on first use."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from abnet.stats.models.model import Model

FAMILIES = (
    "logistic",
    "linear",
    "poisson",
    "cox",
    "multinomial",
    "probit",
    "quasipoisson",
    "negbin",
    "ordinal",
    "weibull",
    "lognormal",
    "clogit",
)
"""The first is the default."""


def find_model(family: str, group: str | None = None) -> "Model":
    """Return a family's model, with a random intercept for the column `group` if the family can have one."""
    model: Model = import_module(f"abnet.stats.models.{family}").MODEL
    if group is None or model.with_random_intercept is None:
        return model
    mixed: Model = import_module(f"abnet.stats.models.{model.with_random_intercept}").MixedModel(model, group)
    return mixed
