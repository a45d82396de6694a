"""Every total that a fit may ask for, besides its moments, gradients and Hessians."""

from abnet.stats.fitting import bases, rare_outcomes
from abnet.stats.fitting.cross_validation import FoldEvents, FoldSizes, HeldOutDeviance
from abnet.stats.fitting.hypotheses import SumsOverTime
from abnet.stats.fitting.result_fields import ClosingSums
from abnet.stats.fitting.setup import Encode

FITTING_QUESTIONS = (
    Encode,
    *bases.QUESTIONS,
    *rare_outcomes.QUESTIONS,
    FoldSizes,
    FoldEvents,
    HeldOutDeviance,
    ClosingSums,
    SumsOverTime,
)
