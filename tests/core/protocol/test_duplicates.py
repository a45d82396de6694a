"""Which of several processes with one agent's credential is that agent."""

import pytest

from abnet.core.coordinator.duplicates import DuplicateWatch
from abnet.core.protocol.messages import Report


def report(boot, home, age_s=0.0):
    return Report(boot=boot, number=1, home=home, age_s=age_s)


def test_a_restart_in_the_same_folder_takes_over_at_once_and_a_late_report_does_not_undo_it():
    watch = DuplicateWatch(3.0)
    standings = [watch.judge(report(boot, "here"), now_s) for boot, now_s in zip("abab", (0, 1, 1.1, 2), strict=True)]
    assert standings == ["holder", "holder", "undecided", "holder"]


def test_a_moved_agent_takes_over_once_the_old_one_is_silent():
    watch = DuplicateWatch(3.0)
    watch.judge(report("a", "here"), 0)
    assert [watch.judge(report("b", "there"), now_s) for now_s in (1, 1.5, 2, 2.5, 3.5)] == ["undecided"] * 4 + [
        "holder"
    ]


@pytest.mark.parametrize("home", ["here", "there"])
@pytest.mark.parametrize("order", [("old", "new"), ("new", "old")])
def test_of_two_that_keep_reporting_the_later_is_the_duplicate_whichever_is_heard_first(home, order):
    watch = DuplicateWatch(3.0)
    reports = {"old": report("old", "here", 500), "new": report("new", home, 1)}
    last = {boot: watch.judge(reports[boot], step / 2) for step in range(6) for boot in order}
    assert last == {"old": "holder", "new": "duplicate"}
