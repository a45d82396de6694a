"""What each field of a result may reveal of the sites' rows, and which rule covers that.

A test fails on a field that is not declared here. Fields are withheld by what they are declared to reveal, so a new
figure is guarded as soon as it is declared.
"""

from enum import Enum

from abnet.stats.results.fields import ResultFields


class Reveals(Enum):
    """A kind of disclosure. Its value names the rules that cover it."""

    NOTHING = "It follows from the request, the network and the clock."
    PROGRESS = "How the solver fared, from totals. No rule hides it."
    MESSAGES = "Words that name columns and rows. share_values_in_errors keeps cell values out."
    OWN_OBJECTIVE = "What the sites' own objectives give. Their owners wrote those, and they have no rows."
    SITE_COUNTS = "A site's exact rows used and dropped. min_rows bounds the first."
    POOLED_SUMS = "Sums over all rows, or a level's. min_rows, min_level_count and min_cell_rows judge those rows."
    SUMS_AT_THE_POINT = (
        "Sums at the fit's last point. The same rules judge the columns, and max_coefficients_per_row their number. "
        "Under min_cell_rows, and unless share_state allows it, they are withheld at a point that the operator chose."
    )
    IMPUTED_ROWS = "Sums over the imputed rows alone. The rules on cells judge those, in each cell of the model."
    CELLS = "Counts and summaries of parts of the rows. Small ones are hidden, with all that would give them back."
    SITE_STATE = "A site's own x, y and messages. share_state refuses the run."


_FIELDS = {
    Reveals.NOTHING: (
        "format id stage cause waiting_for dropped_edges lost_agents algorithm operator submitted history pause_at "
        "seconds lead settings statistic robust imputations"
    ),
    Reveals.PROGRESS: "status rounds step_size momentum finished_by cost residuals",
    Reveals.MESSAGES: "message warnings",
    Reveals.OWN_OBJECTIVE: "members violation best_point value shared prices",
    Reveals.SITE_COUNTS: "rows agents complete_df",
    Reveals.POOLED_SUMS: "column_summaries design aliased groups clusters events null_deviance l1 path",
    Reveals.SUMS_AT_THE_POINT: (
        "coefficients ancillary standard_errors statistics p_values intervals covariance term_tests accuracy residual "
        "proportional_hazards log_likelihood deviance aic"
    ),
    Reveals.IMPUTED_ROWS: "between_covariance missing_information degrees_of_freedom",
    Reveals.CELLS: "table medians log_rank metrics calibration",
    Reveals.SITE_STATE: "trace",
}
DECLARED = {field: kind for kind, fields in _FIELDS.items() for field in fields.split()}


def withhold(result: ResultFields, kind: Reveals) -> None:
    """Empty every field that is declared to reveal this."""
    for field in (field for field, declared in DECLARED.items() if declared is kind):
        setattr(result, field, None)
