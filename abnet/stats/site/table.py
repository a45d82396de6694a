"""A site's table, read once for a run and watched for changes while that lasts."""

import hashlib
import zlib
from collections.abc import Iterable

import numpy as np

from abnet.base.errors import DataError
from abnet.core.protocol.site import Opened, Visit
from abnet.core.rules.profile import Profile
from abnet.stats.data.source import Source
from abnet.stats.data.table import Column, Table
from abnet.stats.design.columns import RunColumns
from abnet.stats.design.reading import read_for_run
from abnet.stats.settings.analysis import AnalysisSettings


class OpenTable(Opened):
    """The base of every analysis of rows. A subclass sets `profile` and `used`."""

    def __init__(self, visit: Visit, settings: AnalysisSettings) -> None:
        super().__init__()
        if not isinstance(visit.site.content, Source):
            raise DataError(f"It holds an objective, but {settings.analysis} needs rows.")
        self.visit = visit
        self._source = visit.site.content
        self._run_settings = settings
        self._stamp = self._source.stamp()
        table = self._read()
        self._fingerprint = self._fingerprint_of(table)
        self.columns = RunColumns(table, settings.usage(), visit.gate, visit.name)
        self.problems = self.columns.complaints.problems
        self.warnings = self.columns.complaints.warnings

    def describe(self, profile: Profile, used: Iterable[Column]) -> None:
        """Take this as the site's profile, and add what every table says of itself."""
        self.profile = profile
        self.used = [column.name for column in used]
        profile.is_block = self._source.is_block
        profile.fingerprint = "" if self.problems else self._fingerprint

    def _read(self) -> Table:
        return read_for_run(self._source, self._run_settings, self.visit.gate, self.visit.site.options)

    def _fingerprint_of(self, table: Table) -> str:
        secret = self.visit.site.secret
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
