"""The further totals that some models need at their answer."""

from abnet.base.arrays import Array, Packed
from abnet.base.errors import InputError
from abnet.core.protocol.site import Question
from abnet.stats.site.model_rows import ModelRows


class ClosingSums(Question):
    point: Packed

    def answer(self, opened: ModelRows) -> Array:
        if opened.loss is None:
            raise InputError("It was asked for a total of a fit before its rows were encoded.")
        return opened.loss.closing_sums(self.point)
