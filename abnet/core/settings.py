"""The settings that every run has: the method, and how the agents work together."""

import hashlib
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    WrapValidator,
    model_validator,
)

from abnet.base import limits
from abnet.base.errors import InputError, listed, quoted
from abnet.base.records import UserRecord
from abnet.base.text import SETTINGS_IN_FILES
from abnet.core.graphs.uptime import LinkSchedule
from abnet.core.graphs.weights import GivenWeights

Transport = Literal["auto", "stream", "post"]
_PACE = {"window", "transport", "deadline_s", "paused"}
"""These change only how fast a run goes, and how long it waits."""


def as_text(value: Any) -> Any:
    return str(value) if isinstance(value, int | float) else value


def _as_count(value: Any) -> Any:
    return int(value or 0) if value is None or isinstance(value, bool) else value


def as_list(value: Any) -> Any:
    return [value] if isinstance(value, str | int | float) else value


Name = Annotated[str, Field(min_length=1, max_length=limits.LABEL_CHARS), BeforeValidator(as_text)]
Names = Annotated[list[Name], Field(max_length=limits.COLUMNS), BeforeValidator(as_list)]
StepLength = Annotated[float, Field(gt=0)]


def _fields_of(value: Any) -> Mapping[str, Any]:
    return value if isinstance(value, Mapping) else getattr(value, "__dict__", {})


def _as_parameters(value: Any) -> Any:
    """Return each value as a number or as nested lists."""
    if not isinstance(value, Mapping):
        return value
    parameters = {}
    for name, given in value.items():
        try:
            numbers = np.asarray(given, np.float64)
        except (TypeError, ValueError, OverflowError):
            numbers = np.array(np.nan)
        if not np.isfinite(numbers).all():
            raise ValueError(f"{quoted(str(name))} must be a finite number, or an array of them")
        parameters[name] = numbers.tolist()
    return parameters


def _as_start(value: Any) -> Any:
    """Return a result's parameters by name, and anything else as it is."""
    fields = _fields_of(value)
    if {"format", "coefficients"} <= fields.keys():
        parts = fields["coefficients"], fields.get("ancillary") or {}
        if not all(isinstance(part, Mapping) for part in parts):
            raise ValueError("that result has no coefficients to start from, or they are not by name")
        value = {**parts[0], **parts[1]}
    numbers = value.values() if isinstance(value, Mapping) else value if isinstance(value, list | tuple) else ()
    if not all(map(_is_finite, numbers)):
        raise ValueError("every value must be a finite number")
    return value


def _is_finite(number: Any) -> bool:
    try:
        return math.isfinite(float(number))
    except (TypeError, ValueError, OverflowError):
        return False


def _without_numpy(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _without_numpy(part) for name, part in value.items()}
    return value.tolist() if hasattr(value, "tolist") else value


def omitted_at(default: Any, description: str, **rules: Any) -> Any:
    """Return a setting that is written only where it is set, since an older abnet refuses one that it does not know."""
    return Field(default, description=description, exclude_if=lambda value: value == default, **rules)


def _mixing_matrices(value: Any, validate: Callable[[Any], Any]) -> Any:
    """Validate `weights` as a word or as matrices, so that a mistake is explained for the form that was meant."""
    if isinstance(value, str) and value not in ("auto", "uniform", "rooted"):
        raise ValueError(f"{quoted(value)} is not auto, uniform, rooted or a pair of matrices")
    return validate(value if isinstance(value, str) else GivenWeights.model_validate(value))


class RunSettings(UserRecord):
    """What the core needs to know of a run. An analysis adds its own settings."""

    analysis: str = "fit"
    algorithm: Name = Field("ab", description="`ab`, `tree`, `newton`, `split`, another built-in method, or your own.")
    step_size: StepLength | list[Annotated[float, Field(ge=0)]] | None = Field(
        None, description="A fixed step, or one for each agent."
    )
    step_decay: float | None = omitted_at(None, "K: the step from round k is the first over 1 + k/K.", gt=0)
    momentum: float | None = omitted_at(None, "For `abm` and `abn`. By default it is chosen.", ge=0, lt=1)
    precondition: Literal["auto", "none"] = Field("auto", description="`none` is the paper's iteration to the letter.")
    tol: float = Field(1e-8, ge=0, lt=1, description="Target relative accuracy. 0 runs exactly `max_rounds`.")
    max_rounds: int = Field(100_000, ge=1, le=limits.ROUNDS, description="The most rounds to run.")
    window: int | None = Field(None, ge=1, le=limits.ROUNDS, description="Rounds between reports. 1 is lock-step.")
    transport: Transport = Field("auto", description="`stream`, or `post` for one request with each message.")
    weights: Annotated[GivenWeights | Literal["auto", "uniform", "rooted"], WrapValidator(_mixing_matrices)] | None = (
        Field(None, description='`auto`, `uniform`, `rooted`, or matrices of your own as {"A": [...], "B": [...]}.')
    )
    link_uptime: float = omitted_at(1.0, "The chance that an edge is used in a round.", ge=limits.LEAST_UPTIME, le=1)
    seed: int = omitted_at(0, "Fixes what is drawn: the folds, and the edges used in each round.", ge=0, lt=2**63)
    exclude: Names = Field([], description="Agents to leave out. The rest must be strongly connected.")
    deadline_s: float | None = Field(None, gt=0, description="Seconds to wait for a silent agent or link.")
    on_loss: Literal["stop", "continue"] = omitted_at("stop", "Or `continue` without an agent that is away too long.")
    reference: list[float] | None = Field(None, description="A known optimum, only to record the distance to it.")
    start: Annotated[dict[str, float] | list[float] | None, BeforeValidator(_as_start)] = omitted_at(
        None, "Where to begin: an earlier result, values by name, or a vector."
    )
    starts: list[list[float]] | None = omitted_at(None, "A first x for each agent, in the agents' order.", min_length=1)
    start_run: Name | None = omitted_at(None, "The run of `split` whose result is `start`. It is taken from that.")
    parameters: Annotated[dict[str, Any] | None, BeforeValidator(_as_parameters)] = omitted_at(
        None, "By name, values for the `inputs` of the agents' subproblems."
    )
    trace: Annotated[int | bool | None, BeforeValidator(_as_count)] = omitted_at(
        0, "Keep every agent's x and y at round 0 and every so many rounds. True is 1."
    )
    paused: bool = omitted_at(False, "On a standing network: stop at round 0, to be stepped or resumed.")

    @model_validator(mode="before")
    @classmethod
    def _with_start_run(cls, given: Any) -> Any:
        earlier = _fields_of(given.get("start")) if isinstance(given, Mapping) else {}
        return {**given, "start_run": earlier.get("id")} if earlier.get("finished_by") == "split" else given

    @model_validator(mode="after")
    def _has_rounds_to_watch(self) -> Self:
        if not 0 <= self.traced_every <= limits.ROUNDS:
            raise ValueError(f"trace is a number of rounds from 1 to {limits.ROUNDS:,}")
        if self.starts and (self.start is not None or len(set(map(len, self.starts))) > 1):
            raise ValueError("starts takes the place of start, and has a vector of the same length for each agent")
        if (self.trace or self.paused or self.start is not None or self.starts) and not self.is_single_fit:
            raise ValueError(f"{self.title} has no rounds of its own to start, trace or pause. A single fit has")
        return self

    @property
    def traced_every(self) -> int:
        return int(self.trace or 0)

    @property
    def title(self) -> str:
        """Return what messages call this kind of run."""
        return self.analysis

    @property
    def is_single_fit(self) -> bool:
        """Return whether it is one minimisation. Only such a run can be paused, traced or given a start."""
        return self.title == "fit"

    @classmethod
    def with_files_read(cls, given: dict[str, Any], folder: Path) -> dict[str, Any]:
        """Return settings that a user has given, with the content of any file in place of its path.

        Only the user's own process calls this. A path that comes over the network is never opened.
        """
        paths = {name: given[name] for name in SETTINGS_IN_FILES if isinstance(given.get(name), str | Path)}
        return given | {name: SETTINGS_IN_FILES[name](folder / path) for name, path in paths.items()}

    @classmethod
    def from_keywords(cls, given: Mapping[str, Any], where: str = "", folder: Path = Path()) -> Self:
        """Return the settings from a user's keywords, whose values may be paths or NumPy's."""
        return cls.checked(cls.with_files_read(_without_numpy(given), folder), where)

    @property
    def schedule(self) -> LinkSchedule | None:
        return LinkSchedule(self.link_uptime, self.seed) if self.link_uptime < 1 else None

    @property
    def is_automatic_ab(self) -> bool:
        has_own_step = self.step_size is not None or self.step_decay is not None
        return self.algorithm == "ab" and not has_own_step and self.precondition == "auto"

    @property
    def is_steered(self) -> bool:
        """Return whether the operator has a say in which points the run visits."""
        return any(
            choice is not None for choice in (self.start, self.starts, self.step_size, self.step_decay, self.momentum)
        )

    @property
    def has_l1(self) -> bool:
        return False

    @property
    def penalties(self) -> tuple[float, float]:
        """Return the weights of the L1 and the L2 term."""
        return 0.0, 0.0

    @property
    def named_columns(self) -> list[str]:
        """Return the columns that the run names, for a site's record."""
        return []

    def check_not_paused(self) -> None:
        if self.paused:
            raise InputError("Only a run on a standing network can be paused, as nobody could step this one. Trace it.")

    def check_dimension(self, size: int) -> None:
        if self.reference is not None and len(self.reference) != size:
            raise InputError(f"The reference has {len(self.reference)} values, but there are {size} coefficients.")

    def check_starts(self, size: int) -> None:
        if self.starts and len(self.starts[0]) != size:
            raise InputError(f"Each of --starts has {len(self.starts[0])} values, but there are {size} coefficients.")

    def start_among(self, usual: Mapping[str, float]) -> tuple[dict[str, float], list[str]]:
        """Return the start for parameters that would begin at `usual`, with a warning if some are left there."""
        if isinstance(self.start, list):
            if len(self.start) != len(usual):
                raise InputError(f"--start has {len(self.start)} values, but there are {len(usual)} parameters.")
            return dict(zip(usual, self.start, strict=True)), []
        given = self.start or {}
        lacking = [quoted(name) for name in usual if name not in given]
        if len(lacking) == len(usual):
            raise InputError(f"--start names none of this fit's parameters, which are {listed(lacking)}.")
        warnings = [f"--start has no value for {listed(lacking)}, which began as usual."] if lacking else []
        return {name: given.get(name, value) for name, value in usual.items()}, warnings

    def canonical(self) -> dict[str, Any]:
        """Return the form in which two runs count as the same analysis.

        Defaults are left out, so that an approval outlasts a release that adds a setting.
        """
        fields = {"analysis": self.analysis} | self.model_dump(mode="json", exclude_defaults=True, exclude=_PACE)
        if self.exclude:
            fields["exclude"] = sorted(set(self.exclude))
        if isinstance(self.weights, GivenWeights):
            fields["weights"] = f"matrices {hashlib.sha256(self.weights.model_dump_json().encode()).hexdigest()}"
        if self.starts:
            fields["starts"] = f"points {hashlib.sha256(np.array(self.starts).tobytes()).hexdigest()}"
        return fields


L2 = Annotated[
    float, Field(ge=0, le=1e30, description="Adds l2/2 times the squared coefficients, but for an intercept.")
]


class ObjectiveSettings(RunSettings):
    """The settings of a run on objectives alone."""

    l1: float = Field(0.0, ge=0, le=1e30, description="Adds l1 times the absolute coefficients.")
    l2: L2 = 0.0

    @property
    def has_l1(self) -> bool:
        return bool(self.l1)

    @property
    def penalties(self) -> tuple[float, float]:
        return self.l1, self.l2
