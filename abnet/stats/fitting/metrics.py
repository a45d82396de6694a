"""How well the held-out predictions do, for each fold and for all, from totals over the sites."""

import math
from collections.abc import Iterable

import numpy as np

from abnet.base.arrays import Array, Packed
from abnet.core.site import Question
from abnet.core.solver.queries import Exchange, ask
from abnet.stats.disclosure.effective_rows import kish_counts, kish_sums
from abnet.stats.disclosure.merged_steps import merged_ends
from abnet.stats.fitting.calibration_line import LineSums, calibration_lines
from abnet.stats.fitting.delong import EventsInBins, auc_errors
from abnet.stats.models.concordance import concordant_pairs
from abnet.stats.models.model import Model
from abnet.stats.pooled.counting import RowsBelow, WeightBelow
from abnet.stats.pooled.ranks import Histogram, refine
from abnet.stats.results.distributions import critical_value
from abnet.stats.results.fields import Cell
from abnet.stats.site.scored_rows import ALL_FOLDS, ScoredRows

Metrics = dict[str, float | None]


class Means(Question):
    """For each part: its rows, their weight, and their weighted outcomes and scores."""

    parts: list[int]

    def answer(self, opened: ScoredRows) -> Array:
        scored = map(opened.part, self.parts)
        return np.array([[len(score), s.total(1.0), s.total(s.y), s.total(score)] for s, _, score in scored])


class Squares(Question):
    """For each part: the squared errors, and the squares of the outcomes and of the scores around their means."""

    parts: list[int]
    means: Packed

    def answer(self, opened: ScoredRows) -> Array:
        sums = []
        for (sample, predicted, score), (outcome, centre) in zip(map(opened.part, self.parts), self.means, strict=True):
            errors = (sample.y - predicted) ** 2
            if sample.trials is not None:  # Each trial counts by itself.
                errors += sample.y * (1 - sample.y)
            sums.append(list(map(sample.total, [errors, (sample.y - outcome) ** 2, (score - centre) ** 2])))
        return np.array(sums)


class RankSums(Question):
    """For each part, the sum of the pooled ranks of its events. A row's rank is that of its bin."""

    parts: list[int]
    cuts: list[Packed]
    midranks: list[Packed]

    def answer(self, opened: ScoredRows) -> Array:
        bins = zip(map(opened.part, self.parts), self.cuts, self.midranks, strict=True)
        return np.array([s.total(s.y * ranks[np.searchsorted(cuts, score)]) for (s, _, score), cuts, ranks in bins])


class TenthSums(Question):
    """The weight, the predictions and the outcomes in each tenth of all the held-out rows.

    After them come Kish's sums of the outcomes around 0 and around 1, which count the events and the other rows.
    """

    cuts: Packed

    def answer(self, opened: ScoredRows) -> Array:
        sample, predicted, score = opened.part(ALL_FOLDS)
        tenths = np.searchsorted(self.cuts, score)
        columns = (np.ones(len(score)), predicted, sample.y)
        n_tenths = len(self.cuts) + 1
        sums = [np.bincount(tenths, sample.weighted(values), n_tenths) for values in columns]
        return np.vstack([*sums, kish_sums(sample.y, tenths, n_tenths), kish_sums(1 - sample.y, tenths, n_tenths)])


class Pairs(Question):
    """For each part, the concordant and the comparable pairs."""

    parts: list[int]

    def answer(self, opened: ScoredRows) -> Array:
        return np.array([concordant_pairs(sample, score) for sample, _, score in map(opened.part, self.parts)])


QUESTIONS = (Means, Squares, RankSums, TenthSums, Pairs, LineSums, EventsInBins, RowsBelow, WeightBelow)


class Measurement:
    """Gathers the metrics of some parts. The last part is all the held-out rows together."""

    def __init__(self, parts: list[int], least_rows: int) -> None:
        self._parts = parts
        self._least_rows = least_rows
        self.metrics: list[Metrics] = [{} for _ in parts]
        self.intervals: list[dict[str, tuple[float, float]]] = [{} for _ in parts]
        self.counts_rows = True
        """Whether any weights are whole, and so can stand for repeated rows. Other weights give no intervals."""
        self.calibration: list[dict[str, Cell]] | None = None

    def take(self, model: Model) -> Exchange[None]:
        """Work out the metrics that suit the model's target. One with several classes has only its deviance."""
        if model.only_ranks:
            right, comparable = (yield from ask(Pairs(parts=self._parts))).reshape(-1, 2).T
            self._note("concordance", right / comparable)
        elif model.target in ("binary", "number"):
            yield from self._judge_means(model.target == "binary")

    def _note(self, name: str, values: Iterable[float | None]) -> None:
        for metrics, value in zip(self.metrics, values, strict=True):
            metrics[name] = float(value) if value is not None and math.isfinite(value) else None

    def _judge_means(self, is_binary: bool) -> Exchange[None]:
        rows, weights, outcomes, scores = (yield from ask(Means(parts=self._parts))).reshape(-1, 4).T
        means = np.column_stack([outcomes, scores]) / weights[:, None]
        errors, variation, squares = (yield from ask(Squares(parts=self._parts, means=means))).reshape(-1, 3).T
        sds = np.sqrt(squares / weights)
        histograms = list(map(Histogram.of_all, means[:, 1], sds, rows, weights))
        keys = [(0, part) for part in self._parts]
        has_weights = not np.array_equal(rows, weights)
        yield from refine(dict(zip(keys, histograms, strict=True)), is_binary, keys[-1], has_weights)
        yield from self._calibrate(histograms[-1])
        if not is_binary:
            self._note("rmse", np.sqrt(errors / weights))
            self._note("r2", 1 - errors / variation)
            return
        question = RankSums(
            parts=self._parts, cuts=[h.cuts for h in histograms], midranks=[h.midranks for h in histograms]
        )
        has_both = np.where(variation > 0, 1.0, np.nan)
        aucs = has_both * ((yield from ask(question)) - outcomes**2 / 2) / (outcomes * (weights - outcomes))
        self._note("auc", aucs)
        self._note("brier", errors / weights)
        lines, line_errors = yield from calibration_lines(self._parts, means[:, 1].tolist(), sds.tolist())
        self._note("calibration_intercept", lines[:, 0])
        self._note("calibration_slope", lines[:, 1])
        self.counts_rows = bool(np.allclose(weights, np.round(weights), rtol=0))
        if self.counts_rows:
            self._note_intervals("auc", aucs, (yield from auc_errors(self._parts, histograms, self._least_rows)), 0, 1)
            self._note_intervals("calibration_intercept", lines[:, 0], line_errors[:, 0])
            self._note_intervals("calibration_slope", lines[:, 1], line_errors[:, 1])

    def _note_intervals(
        self, name: str, values: Array, errors: Array, least: float = -math.inf, most: float = math.inf
    ) -> None:
        reach = critical_value(None) * errors
        ends = np.column_stack([values - reach, values + reach]).clip(least, most)
        for intervals, (lower, upper) in zip(self.intervals, ends.tolist(), strict=True):
            if math.isfinite(upper - lower):
                intervals[name] = lower, upper

    def _calibrate(self, histogram: Histogram) -> Exchange[None]:
        """Note the calibration by tenths. One with only a few events, or few rows without one, joins its neighbour."""
        cuts = histogram.cuts_at_tenths(max(self._least_rows, 2))  # No single row's prediction is shown.
        sums = (yield from ask(TenthSums(cuts=cuts))).reshape(-1, len(cuts) + 1).T
        ends = merged_ends(sums[:, 3:], lambda own: kish_counts(own.reshape(2, 2).T).min() >= self._least_rows)
        merged = np.add.reduceat(sums[:, :3], [0, *(end + 1 for end in ends[:-1])])
        self.calibration = [
            {"predicted": predicted / n, "observed": observed / n, "n": round(n) if n.is_integer() else n}
            for n, predicted, observed in merged.tolist()
            if n
        ]
