"""A site that holds an objective of its own."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from abnet.base.errors import AbnetError, DataError, ObjectiveError
from abnet.core.objectives.coordinates import Coordinates
from abnet.core.objectives.custom import CustomObjective
from abnet.core.objectives.objective import Objective
from abnet.core.rules.gate import Oversight
from abnet.core.rules.policy import Policy
from abnet.core.rules.profile import Profile
from abnet.core.settings import RunSettings
from abnet.core.site import Opened, RunContext, Site


@dataclass(frozen=True)
class ObjectiveSite(Site):
    """A site with an objective of its own, which a factory makes anew for each attempt at a run."""

    factory: Callable[[], Any]
    policy: Policy = field(default_factory=lambda: Policy.checked({}))
    oversight: Oversight | None = None

    def open(self, context: RunContext, settings: RunSettings) -> Opened:
        if settings.analysis != "fit":
            raise DataError(f"It holds an objective, but {settings.analysis} needs rows.")
        try:
            given = self.factory()
        except AbnetError:
            raise
        except (Exception, SystemExit) as error:
            raise ObjectiveError(f"Its objective's factory raised {type(error).__name__}: {error}") from error
        _, l2 = settings.penalties
        return OpenObjective(given, l2 / context.agents)


class OpenObjective(Opened):
    """An agent's objective, for one attempt."""

    def __init__(self, given: Any, l2_share: float) -> None:
        super().__init__()
        self.own = own = CustomObjective(given, l2_share)
        self.evaluations = own.evaluations
        self.advance = own.advance.call if own.advance else None
        self.finish = own.finish.call if own.finish else None
        self.profile = Profile(
            kind="objective",
            indices=(1, own.dimension),
            names=own.names,
            has_hessian=own.has_hessian,
            start=own.start,
            lower=own.lower,
            upper=own.upper,
            moves=own.advance is not None,
            has_finish=own.finish is not None,
        )

    def objective(self, coordinates: Coordinates) -> Objective:
        return self.own
