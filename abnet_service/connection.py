"""`abnet.connect`: a standing network from a script or a notebook."""

from pathlib import Path
from typing import Any

from abnet.results.check import CheckResult
from abnet.results.result import Result, RunSummary
from abnet.study.settings import Settings
from abnet_service.operator import Operator


class Connection:
    def __init__(self, operator: Operator) -> None:
        self._operator = operator

    def fit(self, **settings: Any) -> Result:
        """As `abnet.fit`, on the network's own data and graph. It shows progress, and an interrupt cancels the run."""
        run = self._operator.start(Settings.of_keywords(settings))
        return self._operator.follow(run, with_warnings=False).delivered()

    def check(self, **settings: Any) -> CheckResult:
        """Try every link, and every site's data against these settings. Nothing is fitted."""
        return self._operator.check(Settings.of_keywords(settings))

    def runs(self) -> list[RunSummary]:
        """The last 1,000, newest first."""
        return self._operator.runs()


def connect(folder: str | Path) -> Connection:
    """`folder` is an operator's, from `abnet init` or `abnet join`."""
    return Connection(Operator.load(Path(folder)))
