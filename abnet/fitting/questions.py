"""Every total that a fit may ask for, besides its moments, gradients and Hessians."""

from abnet.fitting import bases, rare_outcomes
from abnet.fitting.closing import ClosingSums
from abnet.fitting.cross_validation import FoldEvents, FoldSizes, HeldOutDeviance
from abnet.fitting.hypotheses import SumsOverTime

FITTING_QUESTIONS = (
    *bases.QUESTIONS,
    *rare_outcomes.QUESTIONS,
    FoldSizes,
    FoldEvents,
    HeldOutDeviance,
    ClosingSums,
    SumsOverTime,
)
