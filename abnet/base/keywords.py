"""The settings as keywords and flags. `make keywords` writes this file from their declarations."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from inspect import cleandoc
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeAlias, TypedDict, TypeVar

if TYPE_CHECKING:
    from numpy.typing import NDArray

Numbers: TypeAlias = "Sequence[float] | NDArray[Any]"
F = TypeVar("F", bound=Callable[..., Any])


class HasCoefficients(Protocol):
    coefficients: dict[str, float] | None


def described(keywords: type) -> Callable[[F], F]:
    """Return a decorator that lists these keywords in a function's docstring."""

    def decorate(function: F) -> F:
        lines = [f"    {name}: {HELP[name]}" for name in keywords.__annotations__]
        function.__doc__ = "\n".join([cleandoc(function.__doc__ or ""), "", "Other Parameters:", *lines])
        return function

    return decorate


class AlgorithmKeywords(TypedDict, total=False):
    algorithm: str


class SolverKeywords(TypedDict, total=False):
    step_size: float | Numbers | None
    step_decay: float | None
    momentum: float | None
    precondition: Literal['auto', 'none']
    tol: float
    max_rounds: int
    window: int | None
    weights: Literal['auto', 'uniform', 'rooted'] | Mapping[str, Any] | None
    link_uptime: float
    seed: int
    reference: Numbers | None
    start: Numbers | Mapping[str, Any] | HasCoefficients | str | PathLike[str] | None
    starts: Sequence[Numbers] | NDArray[Any] | str | PathLike[str] | None
    parameters: Mapping[str, Any] | str | PathLike[str] | None
    trace: int | None
    paused: bool


class NetworkKeywords(TypedDict, total=False):
    transport: Literal['auto', 'stream', 'post']
    exclude: Sequence[str]
    deadline_s: float | None
    on_loss: Literal['stop', 'continue']


class FileKeywords(TypedDict, total=False):
    columns: Sequence[str] | None
    decimal: Literal['.', ','] | None
    sheet: str | None
    missing: Sequence[str | float] | float | None


class ModelKeywords(TypedDict, total=False):
    formula: str | None
    target: str | None
    features: Sequence[str] | None
    categorical: Sequence[str]
    positive: Sequence[str | float] | float
    family: str
    row_weights: str | None
    robust: bool
    cluster: str | None
    exponentiate: bool
    l2: float
    l1: float | Numbers | Literal['cv']
    folds: int | str | None
    standardize: bool
    imputation: str | None
    exact_levels: bool


class FitKeywords(ModelKeywords, FileKeywords, SolverKeywords, NetworkKeywords, total=False):
    pass


class StudyKeywords(AlgorithmKeywords, FileKeywords, SolverKeywords, NetworkKeywords, total=False):
    exact_levels: bool


class ProblemKeywords(ModelKeywords, FileKeywords, total=False):
    encoding: str | None
    step_size: float | Numbers | None
    step_decay: float | None
    momentum: float | None
    precondition: Literal['auto', 'none']
    tol: float
    max_rounds: int
    window: int | None
    weights: Literal['auto', 'uniform', 'rooted'] | Mapping[str, Any] | None
    seed: int
    reference: Numbers | None
    start: Numbers | Mapping[str, Any] | HasCoefficients | str | PathLike[str] | None
    starts: Sequence[Numbers] | NDArray[Any] | str | PathLike[str] | None
    trace: int | None


class DescribeKeywords(FileKeywords, SolverKeywords, NetworkKeywords, total=False):
    variables: Sequence[str] | None
    by: str | None
    categorical: Sequence[str]
    exact_levels: bool


class SurvivalKeywords(FileKeywords, SolverKeywords, NetworkKeywords, total=False):
    formula: str
    positive: Sequence[str | float] | float
    interval: float | None
    exact_levels: bool


class ValidateKeywords(FitKeywords, total=False):
    model: Mapping[str, Any] | HasCoefficients | str | PathLike[str] | None


class AnyKeywords(AlgorithmKeywords, FitKeywords, total=False):
    analysis: str
    variables: Sequence[str] | None
    by: str | None
    interval: float | None
    model: Mapping[str, Any] | HasCoefficients | str | PathLike[str] | None


class MinimizeKeywords(SolverKeywords, NetworkKeywords, total=False):
    l1: float
    l2: float


KINDS = {"algorithm": "text", "step_size": "steps", "step_decay": "number", "momentum": "number", "precondition": "text", "tol": "number", "max_rounds": "whole", "window": "whole", "weights": "text", "link_uptime": "number", "seed": "whole", "reference": "numbers", "start": "file", "starts": "file", "parameters": "file", "trace": "count", "paused": "switch", "transport": "text", "exclude": "words", "deadline_s": "number", "on_loss": "text", "columns": "words", "decimal": "text", "sheet": "text", "missing": "words", "formula": "text", "target": "text", "features": "words", "categorical": "words", "positive": "words", "family": "text", "row_weights": "text", "robust": "switch", "cluster": "text", "exponentiate": "switch", "l2": "number", "l1": "penalty", "folds": "text", "standardize": "switch", "imputation": "text", "exact_levels": "switch", "variables": "words", "by": "text", "interval": "number", "model": "text"}
HELP = {
    "algorithm": "`ab`, `tree`, `newton`, `split`, another built-in method, or your own. The default is ab.",
    "step_size": "A fixed step, or one for each agent.",
    "step_decay": "K: the step from round k is the first over 1 + k/K.",
    "momentum": "For `abm` and `abn`. By default it is chosen.",
    "precondition": "`none` is the paper's iteration to the letter. The default is auto.",
    "tol": "Target relative accuracy. 0 runs exactly `max_rounds`. The default is 1e-08.",
    "max_rounds": "The most rounds to run. The default is 100000.",
    "window": "Rounds between reports. 1 is lock-step.",
    "weights": "`auto`, `uniform`, `rooted`, or matrices of your own as {\"A\": [...], \"B\": [...]}.",
    "link_uptime": "The chance that an edge is used in a round. The default is 1.0.",
    "seed": "Fixes what is drawn: the folds, and the edges used in each round.",
    "reference": "A known optimum, only to record the distance to it.",
    "start": "Where to begin: an earlier result, values by name, or a vector.",
    "starts": "A first x for each agent, in the agents' order.",
    "parameters": "By name, values for the `inputs` of the agents' subproblems.",
    "trace": "Keep every agent's x and y at round 0 and every so many rounds. True is 1.",
    "paused": "On a standing network: stop at round 0, to be stepped or resumed.",
    "transport": "`stream`, or `post` for one request with each message. The default is auto.",
    "exclude": "Agents to leave out. The rest must be strongly connected.",
    "deadline_s": "Seconds to wait for a silent agent or link.",
    "on_loss": "Or `continue` without an agent that is away too long. The default is stop.",
    "columns": "Names for files with no header.",
    "decimal": "The decimal mark, for files that leave it open.",
    "sheet": "The sheet of a workbook.",
    "missing": "The words that mean missing, in place of the usual ones. An empty cell always does.",
    "formula": "The model in R's notation, in place of `target`, `features` and `categorical`.",
    "target": "Response column. LIBSVM files and objectives need none.",
    "features": "Predictors. By default every other column.",
    "categorical": "Numeric columns to treat as categories.",
    "positive": "Target values that count as 1.",
    "family": "The kind of model. The default is logistic.",
    "row_weights": "A column of prior weights.",
    "robust": "Sandwich standard errors (HC0).",
    "cluster": "Sandwich errors over this column's clusters, which lie within sites.",
    "exponentiate": "Show ratios in the table. The result's fields stay on the linear scale.",
    "l2": "Adds l2/2 times the squared coefficients, but for an intercept.",
    "l1": "Adds l1 times the absolute weights. `cv` or a list picks one by cross-validation.",
    "folds": "How many folds to draw (default 5), a column that holds them, or `.site`.",
    "standardize": "Both penalties apply to columns scaled by their pooled standard deviation.",
    "imputation": "A column that numbers completed copies of the rows, to be pooled.",
    "exact_levels": "Compare levels as typed: no folding of case, no reading as numbers.",
    "variables": "The columns to describe (default: all).",
    "by": "A column whose groups get a column each in the table, or .site.",
    "interval": "Times are rounded up to a multiple of this (default: a round number).",
    "model": "A result that fit --out saved, to score on these sites without fitting."
}
