"""Every total that a fit may ask for, besides its moments, gradients and Hessians."""

from abnet.stats.fitting import bases, rare_outcomes
from abnet.stats.fitting.closing import ClosingSums
from abnet.stats.fitting.cross_validation import FoldEvents, FoldSizes, HeldOutDeviance
from abnet.stats.fitting.hypotheses import SumsOverTime

FITTING_QUESTIONS = (
    *bases.QUESTIONS,
    *rare_outcomes.QUESTIONS,
    FoldSizes,
    FoldEvents,
    HeldOutDeviance,
    ClosingSums,
    SumsOverTime,
)
