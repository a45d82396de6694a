"""Seeded properties of the frame decoder, the mailboxes and the masks."""

import random
from contextlib import suppress
from fractions import Fraction

import numpy as np
import pytest

from abnet.base import limits
from abnet.base.errors import NetworkError
from abnet.base.fixed import FRACTION_BITS, from_fixed, to_integers
from abnet.core.protocol import masking
from abnet.core.protocol.frames import HEADER, PROTOCOL, ROUND, SEED, Decoder, FrameError, Inbox, Outbox, encode
from abnet.core.protocol.totals import Layout, Totals

TAG = b"12345678"


def pieces(data, draw):
    cuts = sorted(draw.choices(range(len(data) + 1), k=draw.randint(0, 30)))
    return [data[start:end] for start, end in zip([0, *cuts], [*cuts, len(data)], strict=True)]


def some_frames(draw):
    return [
        (draw.choice([SEED, ROUND]), draw.randbytes(8), draw.getrandbits(64), draw.randbytes(draw.randint(0, 80)))
        for _ in range(6)
    ]


def wire(frames):
    return b"".join(encode(*head, memoryview(payload)) for *head, payload in frames)


def test_frames_survive_any_cutting():
    for seed in range(500):
        draw, decoder = random.Random(seed), Decoder()
        frames = some_frames(draw)
        assert [f for piece in pieces(wire(frames), draw) for f in decoder.feed(piece, 80)] == frames, seed
        assert not decoder.pieces


def test_damaged_bytes_give_a_frame_error_or_exactly_what_was_sent():
    refused = 0
    for seed in range(2000):
        draw, decoder, frames = random.Random(seed), Decoder(), []
        data = bytearray(wire(some_frames(draw))[: draw.randint(1, 400)])
        data[draw.randrange(len(data))] = draw.getrandbits(8)
        refused += 1
        with suppress(FrameError):
            for piece in pieces(bytes(data), draw):
                frames += decoder.feed(piece, 80)
            refused -= 1
            assert bool(decoder.pieces) == (wire(frames) != data), seed
        assert data.startswith(wire(frames)), seed
        assert all(len(payload) <= 80 for *_, payload in frames)
    assert 100 < refused < 1000


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ((b"AB", PROTOCOL, ROUND, 2**31), "limit"),
        ((b"AB", 1, ROUND, 8), "Upgrade the sender"),
        ((b"AB", 9, ROUND, 8), "Upgrade the receiver"),
        ((b"AB", PROTOCOL, 9, 8), "kind"),
    ],
)
def test_a_bad_header_is_refused_before_its_payload(header, cause):
    with pytest.raises(FrameError, match=cause):
        Decoder().feed(HEADER.pack(*header, TAG, 1), 1000)


def frame(round, *values):
    return ROUND, TAG, round, memoryview(np.array(values, np.float64).tobytes())


def test_an_inbox_takes_each_round_once_in_order_and_is_bounded():
    inbox = Inbox(diameter=1)
    inbox.accept((SEED, TAG, 0, bytes(32)))
    inbox.floats = 1
    verdicts = [inbox.accept(frame(k, k)) for k in (2, 1, 1, 2, 10**9, 3, 4)]
    assert verdicts == ["early", "taken", "repeated", "taken", "early", "taken", "early"]
    inbox.waiting.popleft()
    for bad in (frame(4, np.nan), frame(4, np.inf), frame(4, 1, 2), frame(4), (SEED, TAG, 0, b"short")):
        with pytest.raises(FrameError):
            inbox.accept(bad)
    assert (inbox.position, [values[0] for values in inbox.waiting]) == (3, [2, 3])


def test_an_outbox_is_bounded():
    outbox = Outbox(diameter=2)
    sent = [encode(ROUND, bytes(8), k, memoryview(bytes(8))) for k in range(100)]
    for k, frame in enumerate(sent):
        outbox.add(k, frame)
    assert outbox.after(-1) == sent[96:]
    assert outbox.after(98) == sent[99:]


def test_masks_cancel_exactly_and_a_missing_one_is_noticed():
    draw = np.random.default_rng(0)
    values = draw.normal(size=(4, 50)) * 10.0 ** draw.integers(-30, 45, (4, 50))
    seeds = [draw.bytes(32) for _ in range(4)]
    shares = [masking.Masks([seeds[i]], [seeds[i - 1]]).hide(row, 7) for i, row in enumerate(values)]
    total, exact = masking.unmask(shares), [sum(map(Fraction, column)) for column in values.T]
    assert to_integers(total) == [value * 2**FRACTION_BITS for value in exact]
    assert from_fixed(total) == pytest.approx(list(map(float, exact)), rel=3e-16, abs=0)
    assert shares[0] != masking.Masks(seeds[:1], seeds[-1:]).hide(values[0], 8)
    with pytest.raises(NetworkError, match="did not cancel"):
        masking.unmask(shares[:3])


@pytest.mark.parametrize(("dimension", "kind"), [(80, "full"), (3000, "diagonal"), (3000, None)])
def test_a_long_total_keeps_its_digits_in_two_masked_steps(dimension, kind):
    random, layout, seeds = (
        np.random.default_rng(0),
        Layout(dimension, kind, True, True),
        [bytes([i]) * 32 for i in range(3)],
    )
    rows = random.normal(size=(3, 90, dimension)) * 10 ** random.uniform(-9, 9, dimension if kind == "full" else 1)
    own = [
        Totals(x[0], x[1], {"full": x.T @ x if kind == "full" else 0, "diagonal": x[2] ** 2, None: x[0, :0]}[kind], 2.0)
        for x in rows
    ]
    firsts, seconds = zip(*map(layout.split, own), strict=True)
    units = layout.units(layout.bounds(first := sum(firsts)))
    shares = [masking.Masks([seeds[i]], [seeds[i - 1]]).hide_fractions(v / units, 1) for i, v in enumerate(seconds)]
    assert layout.is_long and np.frombuffer(shares[0], "<i8").std() > 2.0**62, "a share is not noise"
    found = layout.join(first, masking.unmask_fractions(shares) * units)
    assert found.gradient == pytest.approx(sum(t.gradient for t in own), rel=1e-9, abs=0) and found.deviance == 6
    assert found.curvature == pytest.approx(sum(t.curvature for t in own), rel=1e-9, abs=0)


def test_the_short_cut_takes_nothing_but_the_next_rounds_frame():
    def frame(kind=ROUND, attempt=bytes(8), position=1, values=(1.0, 2.0)):
        return encode(kind, attempt, position, np.array(values).data)

    inbox = Inbox(diameter=1)
    assert not inbox.accept_if_usual(frame(), bytes(8))
    inbox.expect(2, 0)
    others = [
        {"kind": SEED},
        {"attempt": b"another!"},
        {"position": 2},
        {"values": [1.0]},
        {"values": [0, np.nan]},
    ]
    assert not any(inbox.accept_if_usual(frame(**other), bytes(8)) for other in others)
    taken = [inbox.accept_if_usual(frame(position=position), bytes(8)) for position in (1, 1, 2, 3, 4)]
    assert taken == [True, False, True, True, False] and inbox.waiting[0].tolist() == [1, 2]


def masked_in_a_ring(values):
    seeds = [i.to_bytes(masking.SEED_BYTES) for i in range(len(values))]
    return [masking.Masks([seeds[i]], [seeds[i - 1]]).hide(row, 3) for i, row in enumerate(values)]


@pytest.mark.parametrize("agents", [2, 9, limits.AGENTS])
def test_narrow_shares_give_the_very_total_of_the_whole_ones(agents):
    random = np.random.default_rng(agents)
    any_sizes = random.choice([-1, 0, 1], (agents, 20)) * 2 ** random.uniform(-64, 51, (agents, 20))
    least, most = np.nextafter(2.0**-64, 1), np.nextafter(2.0**51, 0)
    shares = masked_in_a_ring(np.column_stack([any_sizes, np.tile([least, -least, most, -most, 0], (agents, 1))]))
    narrow = list(map(masking.narrowed, shares))
    assert 2 * len(narrow[0]) == len(shares[0])
    assert np.array_equal(masking.unmask_narrow(narrow), masking.unmask(shares))
    with pytest.raises(NetworkError, match="did not cancel"):
        masking.unmask_narrow(narrow[1:])


@pytest.mark.parametrize("unusual", [2.0**51, -1e40, np.nextafter(2.0**-64, 0), -1e-50])
def test_narrow_shares_give_no_total_if_one_number_needs_more_bits(unusual):
    shares = masked_in_a_ring(np.array([[1.0, 2.0], [3.0, unusual], [0.0, 0.0]]))
    assert masking.unmask_narrow(list(map(masking.narrowed, shares))) is None
