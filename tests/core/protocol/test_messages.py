"""What is left out of a message must come back as it was."""

from types import NoneType
from typing import get_args

import numpy as np

import abnet
from abnet.base.records import Record
from abnet.core.agent.sweeps import Outward
from abnet.core.protocol.messages import Reply, Report


def fields_within(annotation):
    if isinstance(annotation, type) and issubclass(annotation, Record):
        for name, field in annotation.model_fields.items():
            yield f"{annotation.__name__}.{name}", field
            yield from fields_within(field.annotation)
    for argument in get_args(annotation):
        yield from fields_within(argument)


def test_a_field_that_may_be_none_has_that_as_its_default():
    fields = dict(fields_within(Report | Reply | Outward))
    nullable = {name: field for name, field in fields.items() if NoneType in get_args(field.annotation)}
    assert {"Assignment.noise", "Grant.factor", "Profile.target"} <= nullable.keys()
    assert [name for name, field in nullable.items() if field.default is not None] == []


def test_the_coordinator_carries_fewer_bytes_than_the_edges_of_a_small_problem():
    rows = np.random.default_rng(0).normal(size=(8, 30, 12))
    cost = abnet.minimize([(12, lambda x, own=own: (own @ x - 1) @ own) for own in rows], graph="g1").cost
    assert cost.hub_bytes < cost.edge_bytes
