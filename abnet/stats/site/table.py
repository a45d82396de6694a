"""A site's table, read once for a run and watched for changes while that lasts."""

import hashlib
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from abnet.base.arrays import Array
from abnet.base.errors import DataError, InputError
from abnet.core.rules.gate import Gate, Oversight
from abnet.core.rules.policy import Policy
from abnet.core.rules.profile import Profile
from abnet.core.site import Opened, RunContext, Site
from abnet.stats import find_analysis
from abnet.stats.data.source import Source
from abnet.stats.data.table import Column, Table
from abnet.stats.design.columns import RunColumns
from abnet.stats.design.reading import read_for_run
from abnet.stats.formula.tree import SITE
from abnet.stats.settings.analysis import AnalysisSettings, FileOptions


@dataclass(frozen=True)
class TableSite(Site):
    """A site that holds rows. The analysis that a run names opens them."""

    source: Source
    policy: Policy = field(default_factory=lambda: Policy.checked({}))
    options: FileOptions | None = None
    secret: bytes = b""
    """Keys the data's fingerprint, so that nobody else can test a guess against it."""
    is_own_file: bool = False
    """Whether it is one of the files that one user has given on one machine, so that nothing needs hiding."""
    oversight: Oversight | None = None

    def open(self, context: RunContext, settings: AnalysisSettings) -> Opened:
        analysis = find_analysis(settings.analysis)
        opened = analysis.open(context, settings)
        opened.questions = analysis.questions
        return opened

    def checks_of_settings(self, gate: Gate, settings: AnalysisSettings) -> list[Callable[[], None]]:
        used_columns = settings.used_columns()
        columns = [
            name for name in used_columns.named if used_columns.key(name) not in {*used_columns.taken_away, SITE}
        ]
        options = [name for name in FileOptions.model_fields if getattr(settings, name) is not None]
        of_columns = (partial(gate.check_column, name, frozenset()) for name in columns)
        return [*of_columns, *(partial(gate.check_file_option, name) for name in options)]


class OpenTable(Opened):
    """The base of every analysis of rows. A subclass sets `profile` and `used`."""

    def __init__(self, context: RunContext, settings: AnalysisSettings) -> None:
        super().__init__()
        assert isinstance(context.site, TableSite)
        self.site = context.site
        self.context = context
        self._source = self.site.source
        self._run_settings = settings
        self._stamp = self._source.stamp()
        table = self._read()
        self._fingerprint = self._fingerprint_of(table)
        self.columns = RunColumns(table, settings.used_columns(), context.gate, context.name)
        self.problems = self.columns.data_problems.problems
        self.warnings = self.columns.data_problems.warnings

    def describe(self, profile: Profile, used: Iterable[Column]) -> None:
        """Take this as the site's profile, and add what every table says of itself."""
        self.profile = profile
        self.used = [column.name for column in used]
        profile.is_block = self._source.is_block
        profile.fingerprint = "" if self.problems else self._fingerprint

    def series(self, key: "SeriesKey") -> "Series":
        """Return the values that the analysis knows by this key."""
        raise InputError("It was asked to count values in an analysis that has none.")

    def _read(self) -> Table:
        return read_for_run(self._source, self._run_settings, self.context.gate, self.site.options)

    def _fingerprint_of(self, table: Table) -> str:
        secret = self.site.secret
        digest = hashlib.blake2b(key=secret[:64], digest_size=16)
        for name, column in table.columns.items():
            digest.update(repr((name, column.texts)).encode())
            # With no secret to keep, a checksum tells a changed file as well, and much sooner.
            numbers = column.numbers.data
            digest.update(numbers if secret else zlib.crc32(numbers).to_bytes(4))
            digest.update(b"" if column.codes is None else column.codes.data)
            if self._run_settings.exact_levels and column.written:
                digest.update(repr(column.written.texts).encode() + column.written.codes.tobytes())
        if table.sparse:
            for part in (table.sparse.counts, table.sparse.indices, table.sparse.values):
                digest.update(np.ascontiguousarray(part).data)
        return digest.hexdigest()

    def check_unchanged(self) -> None:
        """Read the file again if it has been touched, and raise an error if the used columns differ."""
        stamp = self._source.stamp()
        if stamp == self._stamp:
            return
        try:
            is_same = self._fingerprint_of(self._read()) == self._fingerprint
        except DataError:
            is_same = False
        if not is_same:
            raise DataError("Its data file changed during the run. Start a new run.")
        self._stamp = stamp


SeriesKey = tuple[int, int]
"""Names some values at a site: a variable, and a group of rows."""


class Series(NamedTuple):
    """Some values of a site in rising order, so that those below any cut can be counted at once."""

    values: Array
    weight_below: Array | None = None
    """The weight of the first 0, 1, 2... of them, if they have weights."""
