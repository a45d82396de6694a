"""The interface that every analysis stands behind. Nothing outside an analysis's file tests its name."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Generic, TypeVar

from abnet.core.rules.profile import Profile, Review
from abnet.core.site import Opened, Question, RunContext
from abnet.core.solver.queries import Exchange
from abnet.stats.fitting.run import AnalysisRun
from abnet.stats.results.display import Part, records_table
from abnet.stats.results.fields import ResultFields
from abnet.stats.results.figures import Figure
from abnet.stats.settings.analysis import AnalysisSettings

OwnSettings = TypeVar("OwnSettings", bound=AnalysisSettings)


class Analysis(ABC, Generic[OwnSettings]):
    """One kind of run: its settings, a site's part, the coordinator's steps, and how its result is shown.

    After a crash `run` starts again, so it must decide the same from the same totals.
    """

    settings: type[OwnSettings]
    questions: tuple[type[Question], ...] = ()
    """The totals that it may ask for, besides those of a fit. A site answers no other."""

    @abstractmethod
    def open(self, context: RunContext, settings: OwnSettings) -> Opened:
        """At a site, read the data and describe it."""

    def review(self, profiles: Mapping[str, Profile], settings: OwnSettings) -> Review:
        """For `abnet check`, find all that would stop a run on sites with these profiles."""
        return Review(profiles)

    def releases(self, settings: OwnSettings) -> list[str]:
        """Say in plain sentences what leaves a site, for its owner to approve."""
        return ["Sums over its rows, masked so that only their totals over all sites can be read."]

    @abstractmethod
    def run(self, run: AnalysisRun, settings: OwnSettings) -> Exchange[None]:
        """At the coordinator, ask for totals and fill in the run's result."""

    def summary(self, result: ResultFields, settings: OwnSettings) -> list[Part]:
        """Return the tables and sentences that show the result to people."""
        return [records_table(result.table or [])]

    def for_a_paper(self, result: ResultFields, settings: OwnSettings) -> list[Part]:
        """Return them as a journal sets them, for the report."""
        return self.summary(result, settings)

    def figures(self, result: ResultFields, settings: OwnSettings) -> list[Figure]:
        return []
