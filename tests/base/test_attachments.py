"""Large arrays travel after a record's JSON."""

import numpy as np
import pytest
from pydantic import ValidationError

from abnet.base.arrays import Attachable, Packed, pack, unpack
from abnet.base.records import Record


class Parcel(Record):
    note: str = ""
    share: Attachable | None = None
    first: Packed | None = None
    second: Packed | None = None


@pytest.mark.parametrize("size", [0, 1, 255, 256, 5000])
def test_every_bit_arrives_as_an_attachment_or_as_plain_json(size):
    random = np.random.default_rng(size)
    sent = Parcel(note="a\0b", share=random.bytes(8 * size), first=np.frombuffer(random.bytes(16 * size)))
    sent.second = random.normal(size=(3, size)).T
    for body in (pack(sent), sent.model_dump_json().encode()):
        found = unpack(Parcel, body)
        assert (found.note, bytes(found.share)) == (sent.note, sent.share)
        assert found.first.tobytes() == sent.first.tobytes()
        assert np.array_equal(found.second, sent.second)


def test_an_array_costs_its_own_bytes_and_goes_once():
    values = np.arange(10_000.0)
    assert values.nbytes < len(pack(Parcel(first=values, second=values))) < values.nbytes + 300


@pytest.mark.parametrize(
    "damage",
    [
        lambda body: body[:-1],
        lambda body: body.partition(b"\0")[0],
        lambda body: body.replace(b"[0,8000]", b"[-8000,8000]"),
        lambda body: body.replace(b"[0,8000]", b"[8,8000]"),
    ],
)
def test_a_damaged_body_is_refused(damage):
    with pytest.raises(ValidationError):
        unpack(Parcel, damage(pack(Parcel(first=np.ones(1000)))))
