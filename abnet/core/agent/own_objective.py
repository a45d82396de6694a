"""A site's own objective, opened for a fit."""

from collections.abc import Callable
from typing import Any

import numpy as np

from abnet.base.errors import AbnetError, ObjectiveError
from abnet.base.fixed import Fixed, to_fixed
from abnet.core.objectives.coordinates import Coordinates
from abnet.core.objectives.custom import CustomObjective
from abnet.core.objectives.objective import Objective
from abnet.core.protocol.messages import Prepare
from abnet.core.protocol.site import Opened
from abnet.core.rules.profile import Profile


class OwnObjective(Opened):
    """Calls the site's factory, and describes the objective that it gives."""

    def __init__(self, factory: Callable[[], Any]) -> None:
        super().__init__()
        try:
            given = factory()
        except AbnetError:
            raise
        except (Exception, SystemExit) as error:
            raise ObjectiveError(f"Its objective's factory raised {type(error).__name__}: {error}") from error
        own = CustomObjective(given)
        self._objective = own
        self.profile = Profile(
            kind="objective",
            indices=(1, own.dimension),
            names=own.names,
            has_hessian=own.has_hessian,
            start=own.start,
            lower=own.lower,
            upper=own.upper,
        )

    def prepare(self, task: Prepare, agents: int) -> Fixed:
        self._objective.l2_share = task.l2 / agents
        return to_fixed(np.empty(0))

    def objective(self, coordinates: Coordinates) -> Objective:
        return self._objective
