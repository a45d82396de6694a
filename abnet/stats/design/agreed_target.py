"""The target's event or classes, from what each site says of it."""

from collections.abc import Mapping
from itertools import pairwise

from abnet.base import limits
from abnet.base.errors import agents_named, listed, printable, quoted
from abnet.base.text import clean, key
from abnet.core.rules.profile import TargetProfile
from abnet.stats.data.numbers import label_key, read_number
from abnet.stats.design.design import Design
from abnet.stats.design.event_words import doubt_about_event, says_yes, sounds_like_event, sounds_like_no_event
from abnet.stats.design.levels import collide, in_sort_order
from abnet.stats.design.pool import Pool
from abnet.stats.design.value_labels import join_targets
from abnet.stats.formula.tree import Variable
from abnet.stats.settings.fit import Settings


def agree_target(pool: Pool, settings: Settings, design: Design, response: Variable) -> None:
    """Set the design's event or classes, and note any problem with how the sites code them."""
    kind = settings.family_model.target
    targets = {name: p.target for name, p in pool.profiles.items() if p.target and p.rows}
    design.target_labels = join_targets(targets, settings.positive, pool.problems)
    has_event = kind in ("binary", "survival") and settings.parsed.form != "cbind"
    if settings.positive and not has_event:
        pool.problems.append("--positive applies only to a target of two classes, or to the status in Surv().")
    design.exact_target = settings.exact_levels or any(collide(target.values) for target in targets.values())
    if any(target.is_proportion for target in targets.values()):
        design.is_proportion = True
        _check_proportions(pool, targets)
    elif targets and has_event:
        design.positive = _positive(pool, settings, design, response, targets)
    elif targets and kind == "classes":
        weighted = [(value, pool.profiles[site].rows) for site, t in targets.items() for value in t.values or ()]
        orders = [target.order for target in targets.values() if target.order and not response.levels]
        classes = pool.ordered(response.name, weighted, orders, design.exact_target)
        design.classes = pool.releveled(classes, response, design.exact_target)
        if (
            settings.family_model.is_ordered
            and pool.has_rows
            and not (response.levels or _is_order_known(classes, targets))
        ):
            example = ", ".join(map(quoted, classes[:4]))
            pool.problems.append(
                f"The order of the target {quoted(response.name)} is not declared, and abnet does not guess it. Write "
                f"factor({printable(response.name)}, levels = c({example})) with all its levels, from the lowest up."
            )
        if pool.has_rows and not 2 <= len(classes) <= min(limits.LEVELS, max(8, pool.rows / 2)):
            pool.problems.append(
                f"The target {quoted(response.name)} has {len(classes)} classes in {pool.rows} rows, which leaves "
                "nothing to fit. Choose another --family."
            )
        held = {site: set(map(label_key, target.values or ())) for site, target in targets.items()}
        if not pool.is_one_file and len({frozenset(values) for values in held.values()}) > 1:
            lacking = [site for site, values in held.items() if len(values) < len(classes)]
            pool.warnings.append(
                f"Some classes of {quoted(response.name)} do not occur at {agents_named(lacking)}. Check that all "
                "sites code it the same way."
            )


def _check_proportions(pool: Pool, targets: dict[str, TargetProfile]) -> None:
    for site, target in targets.items():
        if not target.is_proportion and not set(target.values or ["other"]) <= {"0", "1"}:
            pool.problems.append(f"The target {quoted(target.name)} holds proportions, but not at agent {site}.")


def _is_order_known(classes: list[str], targets: dict[str, TargetProfile]) -> bool:
    """Return whether the classes are numbers, or the sites' files put each one before the next.

    A category whose order is the alphabet's may have got it by default, so that counts only if it is called ordered.
    """
    orders = [list(map(label_key, target.order)) for target in targets.values() if target.order]
    is_alphabetical = classes == sorted(classes) or classes == sorted(classes, key=key)
    if all(read_number(label, ".") is not None for label in classes) and classes == in_sort_order(classes):
        return True
    if is_alphabetical and not any(target.is_ranked for target in targets.values()):
        return False
    for lower, upper in pairwise(map(label_key, classes)):
        verdicts = {order.index(lower) < order.index(upper) for order in orders if {lower, upper} <= set(order)}
        if verdicts != {True}:
            return False
    return True


def _held_values(targets: dict[str, TargetProfile]) -> dict[str, frozenset[str]]:
    return {site: frozenset(map(key, t.values)) for site, t in targets.items() if t.values is not None}


def _codings(targets: dict[str, TargetProfile]) -> str:
    sites = _first_sites(_held_values(targets))
    return listed(f"{'/'.join(in_sort_order(targets[site].values or ()))} at agent {site}" for site in sites)


def _default_event(
    pool: Pool, settings: Settings, design: Design, response: Variable, targets: dict[str, TargetProfile]
) -> list[str]:
    """Return the later value in any declared order; else yes, true or plus; else the later in sort order."""
    name = next(iter(targets.values())).name
    is_survival = settings.family_model.target == "survival"
    orders = [target.order for target in targets.values() if target.order]
    weighted = [(value, 1) for target in targets.values() for value in target.values or ()]
    labels = pool.ordered(name, weighted, orders, design.exact_target)
    if len(labels) > 2:
        pool.problems.append(
            f"The target {quoted(name)} has {len(labels)} values, but this model needs two: it is coded "
            f"{_codings(targets)}. Code it the same way everywhere, or say which values count as 1 with --positive."
        )
    elif len(labels) == 1 and sounds_like_no_event(labels[0]) and not settings.needs_events:
        return ["1"]
    elif len(labels) == 1 and pool.has_rows:
        # R reads a status as 0/1 or as 1/2, so either 1 or 2 alone means that all had the event.
        all_had_it = is_survival and (label_key(labels[0]) in ("1", "2") or sounds_like_event(labels[0]))
        if not all_had_it:
            pool.problems.append(
                f"The target {quoted(name)} has the same value in every row, so there is nothing to fit."
            )
    labels = pool.releveled(labels, response, design.exact_target)
    is_chosen = orders or response.levels or response.reference is not None
    event = [label for label in labels if says_yes(label, labels) and not is_chosen][-1:] or labels[-1:]
    if event and response.reference is None and not response.levels:
        doubt = doubt_about_event(name, event[0], [label for label in labels if label != event[0]], is_survival)
        pool.warnings += [doubt] if doubt else []
    return event


def _positive(
    pool: Pool, settings: Settings, design: Design, response: Variable, targets: dict[str, TargetProfile]
) -> list[str]:
    if not settings.positive:
        return _default_event(pool, settings, design, response, targets)
    name = quoted(next(iter(targets.values())).name)
    values = _held_values(targets)
    codings = _codings(targets)
    blocks = pool.is_one_file
    given = set(map(clean if design.exact_target else label_key, settings.positive))
    without = [site for site, target in targets.items() if not target.has_positive]
    if len(without) == len(targets):
        data_problems = pool.problems if settings.needs_events else pool.warnings
        data_problems.append(f"No row of the target {name} has a value named in --positive.")
    elif not blocks and len(values) == len(targets) and _codings_conflict(set(values.values()), given):
        pool.problems.append(f"The target {name} is coded {codings}. Code it the same way everywhere.")
    elif not blocks and without:
        pool.warnings.append(f"No row at {agents_named(without)} has a value named in --positive.")
    spelling = {label_key(value): value for target in targets.values() for value in target.values or ()}
    return sorted(label if design.exact_target else spelling.get(label, label) for label in given)


def _first_sites(values: Mapping[str, frozenset[str]]) -> list[str]:
    """Return one site for each coding."""
    first: dict[frozenset[str], str] = {}
    for site, held in values.items():
        first.setdefault(held, site)
    return list(first.values())


def _codings_conflict(codings: set[frozenset[str]], positive: set[str]) -> bool:
    """Return whether two sites with two classes each code them in ways that --positive cannot reconcile."""
    pairs = [coding for coding in codings if len(coding) == 2]
    for one, other in ((a, b) for a in pairs for b in pairs if a != b):
        shifted = one & other and all(read_number(label, ".") is not None for label in one | other)
        if shifted or (not one & other and not one & positive):
            return True
    return False
