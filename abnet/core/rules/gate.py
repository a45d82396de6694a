"""The one place where a site's rules are applied. Each `check_` method raises a RuleError that names its rule."""

import logging
import re
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from difflib import SequenceMatcher
from typing import Literal, NamedTuple

import numpy as np

from abnet.base import limits
from abnet.base.arrays import Indices
from abnet.base.errors import AbnetError, Cause, DataError, RuleError, StorageError, listed, quoted
from abnet.base.text import Homonyms, column_key, key
from abnet.core.rules.approvals import Approvals, RunRequest
from abnet.core.rules.audit import AuditEntry, AuditLog
from abnet.core.rules.policy import Policy
from abnet.core.rules.profile import Profile

log = logging.getLogger("abnet.site")

_LED = "On the trees one site picks the points and sees the totals"
_ALIKE = 0.8
"""Two names count as a slip for each other if this part of their letters agree."""


class Oversight(NamedTuple):
    """What the owner of a site on a standing network keeps beside the rules."""

    approvals: Approvals
    audit: AuditLog
    operator_keys: Mapping[str, str]
    """A name for each operator's token, from the site's own copy of network.toml."""


class Gate:
    """Applies a site's rules to one request. Each `release_` method writes the record before anything leaves."""

    def __init__(self, policy: Policy, request: RunRequest, oversight: Oversight | None = None) -> None:
        self._policy = policy
        self._request = request
        self._oversight = oversight
        self._entry: str | None = None
        """The request's name in the audit record, once it stands there."""
        self._totals = 0
        self._has_recorded_lead = False

    def check_agents(self) -> None:
        least = self._policy.min_agents
        if self._request.agents < least:
            raise RuleError("min_agents", f"The run has fewer agents than its rule min_agents = {least} allows.")

    def check_operator(self) -> None:
        allowed = self._policy.allowed_operators
        name = self._request.operator
        if allowed is None:
            return
        if name is None or name not in allowed:
            who = f"the operator {quoted(name)}" if name else "a run without an operator"
            raise RuleError(
                "allowed_operators",
                f"Its rule allowed_operators does not allow {who}. Send its owner the operator's name, to add to that "
                "rule, or let an allowed operator ask.",
            )
        # A coordinator that was restored from a backup may still accept a token that has since been replaced.
        known = self._oversight.operator_keys.get(name) if self._oversight else None
        if known and known != self._request.operator_key:
            raise RuleError(
                "allowed_operators",
                f"Its rule allowed_operators allows {quoted(name)}, but the coordinator knows that operator by another "
                "identity. Send the present network.toml to whichever is out of date, for abnet join.",
            )

    def check_approved(self, columns: Sequence[str] = ()) -> None:
        """Refuse what is not approved. A run asks again at every order, so that revoking stops it."""
        if not self._policy.approved_only:
            return
        oversight = self._oversight
        objection = oversight.approvals.objection(self._request, columns) if oversight else "It has approved none."
        if objection:
            raise RuleError("approved_only", f"Its rule approved_only allows only approved analyses. {objection}")

    def check_may_share_gradient(self, advice: str = "Start a run without --precondition none.") -> None:
        if not self._policy.share_gradient:
            raise RuleError(
                "share_gradient",
                "The run would show its own gradient to its neighbours, which its rule share_gradient = false forbids. "
                + advice,
            )

    def check_may_share_state(self) -> None:
        if not self._policy.share_state:
            raise RuleError(
                "share_state",
                "A trace would send its x and y to the coordinator, which its rule share_state = false forbids. Start "
                "a run without --trace, or ask its owner to allow that.",
            )

    def check_may_be_partial(self) -> None:
        if not self._policy.allow_partial:
            raise RuleError(
                "allow_partial",
                "The totals with and without a site would give that site's share away, so its rule allow_partial = "
                "false forbids --on-loss continue. Start a run without that, and --exclude any site that is away.",
            )

    def check_lead_is_allowed(self) -> None:
        if not self._policy.allow_lead:
            raise RuleError("allow_lead", f"{_LED}, which its rule allow_lead = false forbids. Use --algorithm newton.")

    def check_may_use_trees(self, is_lead: bool) -> None:
        """Refuse the trees unless the owner has agreed. Of two sites, the lead can take its own term from a total."""
        self.check_lead_is_allowed()
        if self._policy.approved_only and self._oversight and not self._oversight.approvals.allow_lead(self._request):
            raise RuleError("approved_only", f"{_LED}, which its approval does not cover. Its owner can approve again.")
        if self._request.agents == 2 and not is_lead:
            self.check_may_share_gradient("On the trees two sites cannot hide it: use --algorithm newton.")

    @property
    def _follows_a_lead(self) -> bool:
        try:
            self.check_may_use_trees(is_lead=False)
        except RuleError:
            return False
        return True

    @property
    def _column_rule(self) -> str | None:
        """Return the name of a rule that restricts the columns, if one does."""
        if self._policy.excluded_columns:
            return "excluded_columns"
        return None if self._policy.allowed_columns is None else "allowed_columns"

    def check_file_option(self, option: str) -> None:
        """Refuse a run's own way of reading the file, if it could put a forbidden column under an allowed name."""
        verb = {"columns": "rename them", "sheet": "choose another sheet"}.get(option)
        if verb and self._column_rule:
            message = f"Its rules name columns, so a run cannot {verb}. Set `{option}` at the site instead."
            raise RuleError(self._column_rule, message)

    def check_may_lack_names(self) -> None:
        if self._column_rule:
            raise RuleError(self._column_rule, "Its rules name columns, which a LIBSVM file does not have.")

    @property
    def may_pick_header(self) -> bool:
        """Return whether a run's names may decide which row is the header.

        A run that could pick it could pick a row of data, and have that sent back as the names.
        """
        return self._policy.share_values_in_errors and not self._column_rule

    def rule_against(self, column: str, homonyms: Homonyms = frozenset()) -> str | None:
        """Return the rule that forbids a column. Naming t excludes its homonym T too, but does not allow it."""
        policy = self._policy
        if policy.excluded_columns and key(column) in map(key, policy.excluded_columns):
            return "excluded_columns"
        allowed = (column_key(name, homonyms) for name in policy.allowed_columns or ())
        if policy.allowed_columns is not None and column_key(column, homonyms) not in allowed:
            return "allowed_columns"
        return None

    def check_column(self, column: str, homonyms: Homonyms) -> None:
        rule = self.rule_against(column, homonyms)
        if rule:
            raise RuleError(rule, f"Its rule {rule} does not allow the column {quoted(column)}.")

    def check_listed_columns(self, columns: Sequence[str]) -> list[str]:
        """Return a warning for each listed name that is no column. One that nearly is one is a slip, and is refused."""
        warnings = []
        present = set(map(key, columns))
        for rule in ("excluded_columns", "allowed_columns"):
            entries = getattr(self._policy, rule) or []
            listed_keys = set(map(key, entries))
            unlisted = [column for column in columns if key(column) not in listed_keys]
            for entry in entries:
                if key(entry) in present:
                    continue
                fact = f"Its rule {rule} names {quoted(entry)}, which is not a column"
                near = next((column for column in unlisted if _is_near(entry, column)), None)
                if near:
                    advice = "It refuses all runs until its owner mends that."
                    raise RuleError(rule, f"{fact} but is like {quoted(near)}. {advice}")
                warnings.append(f"{fact} of its file.")
        return warnings

    def check_rows(self, rows: int) -> None:
        least = self._policy.min_rows
        if rows < least:
            raise RuleError("min_rows", f"It has fewer complete rows than its rule min_rows = {least} allows.")

    def check_levels(self, column: str, labels: Sequence[str], positions: Indices) -> None:
        """Refuse a category with a rare level. `positions` has each row's level, and `labels` any names for those."""
        counts = np.bincount(positions)
        least = self._policy.min_level_count
        if counts.min(initial=least) < least:
            fact = f"of column {quoted(column)} has fewer rows than its rule min_level_count = {least} allows."
            rare = f"The level {quoted(labels[int(counts.argmin())])}" if labels else "A level"
            raise RuleError("min_level_count", f"{rare} {fact}", f"A level {fact}")

    @property
    def least_cell(self) -> int:
        """Return the fewest rows that a released count or level may stand for."""
        return max(self._policy.min_level_count, self._policy.min_cell_rows)

    def rule_against_cell(self, rows: int) -> str | None:
        """Return the rule that forbids this site to show that it has so few rows of some kind."""
        rules = {"min_level_count": self._policy.min_level_count, "min_cell_rows": self._policy.min_cell_rows}
        return next((f"{rule} = {least}" for rule, least in rules.items() if 0 < rows < least), None)

    def rule_against_rows(self, rows: int) -> str | None:
        """Return the rule that forbids it to show a summary of so few values."""
        least = self._policy.min_rows
        return f"min_rows = {least}" if 0 < rows < least else self.rule_against_cell(rows)

    @staticmethod
    def refusal(rule: str, message: str) -> RuleError:
        """Return the error for a rule as `rule_against_cell` and `rule_against_rows` give it, with its value."""
        return RuleError(rule.partition(" = ")[0], message)

    @contextmanager
    def about(self, part: str) -> Iterator[None]:
        """Say in any refusal from the block which part of the rows it is about."""
        try:
            yield
        except RuleError as error:
            advice = "Choose other --folds."
            raise RuleError(error.rule, f"{part}: {error} {advice}", f"{part}: {error.public} {advice}") from None

    @property
    def may_name_absent_levels(self) -> bool:
        """Return whether it may name declared levels that no used row has. That could show a rare one."""
        return self._policy.min_level_count <= 1

    def check_cells(self, effective_rows: Iterable[tuple[str, int]]) -> None:
        """Refuse terms that rest on too few rows. The counts are only worked out if the rule is set."""
        least = self._policy.min_cell_rows
        few = [quoted(name) for name, rows in effective_rows if rows < least] if least else []
        if few:
            raise RuleError(
                "min_cell_rows",
                f"{listed(few)} would single out fewer rows than its rule min_cell_rows = {least} allows. "
                "Choose other terms.",
            )

    def check_size(self, coefficients: int, pooled_rows: int) -> None:
        check_size_rule(self._policy.max_coefficients_per_row, coefficients, pooled_rows)

    def public(self, error: Exception) -> str:
        """Return what may leave the site of an error or a warning. The whole of it goes to the site's own log."""
        if isinstance(error, AbnetError):
            whole = str(error)
            public = error.public if isinstance(error, DataError) else whole
        else:
            whole = f"It met {type(error).__name__}: {error}"
            public = f"It met {type(error).__name__}. See its log."
        log.warning("%s", whole)
        log.debug("Where it happened:", exc_info=error)
        return whole if self._policy.share_values_in_errors else public

    def release_profile(
        self, profile: Profile, columns: list[str], problems: Sequence[Exception], warnings: Sequence[Exception]
    ) -> Profile:
        """Return the profile as it may leave the site, once the record says which `columns` the request uses."""
        profile.problems = list(map(self.public, problems))
        profile.warnings = list(map(self.public, warnings))
        profile.refusing_rule = next((problem.rule for problem in problems if isinstance(problem, RuleError)), None)
        profile.least_cell = self.least_cell
        profile.min_cell_rows = self._policy.min_cell_rows
        profile.min_rows = self._policy.min_rows
        profile.shares_values = self._policy.share_values_in_errors
        profile.shares_state = self._policy.share_state
        profile.follows_a_lead = self._follows_a_lead
        profile.max_coefficients_per_row = self._policy.max_coefficients_per_row
        rows = profile.rows if profile.kind in ("table", "libsvm") else None
        self._open_entry(columns, rows, "refused" if problems else "allowed", profile.refusing_rule)
        if not problems:
            log.info("%s uses %s.", _in_words(self._request), _use_in_words(profile, columns))
        return profile

    def release_total(self) -> None:
        """Record that the site adds to one more total."""
        self._totals += 1
        if self._oversight and self._entry:
            self._oversight.audit.update(self._entry, totals=self._totals)

    def release_to_lead(self, lead: str) -> None:
        """Record which site leads, before any sum goes its way."""
        if self._oversight and self._entry and not self._has_recorded_lead:
            self._oversight.audit.update(self._entry, lead=lead)
            self._has_recorded_lead = True

    def release_failure(self, error: Exception) -> tuple[Cause, str]:
        """Return the cause and the message with which a request ends, once any refusal is on record."""
        message = self.public(error)
        rule = error.rule if isinstance(error, RuleError) else None
        try:
            if self._entry is None:
                self._open_entry([], None, "refused", rule)
            elif rule and self._oversight and self._totals:
                self._oversight.audit.update(self._entry, stopped=time.time(), rule=rule)
            elif rule and self._oversight:
                self._oversight.audit.update(self._entry, decision="refused", rule=rule)
        except StorageError as unwritten:
            return unwritten.cause, str(unwritten)
        return error.cause if isinstance(error, AbnetError) else "objective", message

    def _open_entry(
        self, columns: list[str], rows: int | None, decision: Literal["allowed", "refused"], rule: str | None
    ) -> None:
        if self._oversight is None:
            return
        request = self._request
        entry = AuditEntry(
            time=time.time(),
            run=request.run,
            operator=request.operator,
            analysis=request.canonical["analysis"],
            settings=dict(request.settings),
            sites=list(request.sites),
            columns=columns or list(request.columns),
            rows=rows,
            decision=decision,
            rule=rule,
        )
        self._entry = self._oversight.audit.add(entry)


def check_size_rule(most_per_row: float | None, coefficients: int, pooled_rows: int) -> None:
    """Apply `max_coefficients_per_row`. Only the coordinator knows the size during a check, so it calls this too."""
    if most_per_row is not None and coefficients > most_per_row * pooled_rows:
        raise RuleError(
            "max_coefficients_per_row",
            f"{coefficients} coefficients for {pooled_rows} rows are more than its rule max_coefficients_per_row = "
            f"{most_per_row:g} allows. Choose fewer terms.",
        )


def _in_words(request: RunRequest) -> str:
    what = f"Run {request.run}" if request.run else "A check"
    return f"{what} for operator {quoted(request.operator)}" if request.operator else what


def _use_in_words(profile: Profile, columns: list[str]) -> str:
    if profile.kind == "objective":
        return "the objective"
    names = list(map(quoted, columns))
    if profile.kind == "libsvm":
        names.append("every LIBSVM feature")
    return f"{profile.rows} rows of the columns {listed(names, limits.COLUMNS)}" if names else "no column"


def _is_near(entry: str, column: str) -> bool:
    a, b = (re.sub(r"[\W_]", "", key(name)) for name in (entry, column))
    # In a short name, one wrong letter or two that are swapped leave too little for the ratio.
    wrong = [pair for pair in zip(a, b, strict=False) if pair[0] != pair[1]]
    is_swap = len(wrong) == 2 and wrong[0] == wrong[1][::-1]
    is_slip = len(a) == len(b) > 2 and (len(wrong) == 1 or is_swap)
    return is_slip or SequenceMatcher(None, a, b).ratio() >= _ALIKE
