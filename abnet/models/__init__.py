"""The models by name. Each is the `MODEL` of the file of that name, which loads on first use."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from abnet.models.model import Model

FAMILIES = ("logistic", "linear", "poisson", "cox", "multinomial")
"""The first is the default."""


def find_model(family: str) -> "Model":
    return import_module(f"abnet.models.{family}").MODEL
