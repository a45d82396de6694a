"""Taking one edge's bytes as they arrive, from a request or from the relay."""

from collections.abc import Callable

from abnet.core.agent.machine import Agent
from abnet.core.protocol.frames import Decoder, FrameError
from abnet.core.protocol.masking import SEED_BYTES

_REFUSALS = {"early": "The frame is ahead of its turn.", "foreign": "The frame is not of this agent's present attempt."}


class Intake:
    """Decodes one sender's bytes, and hands the frames to the agent."""

    def __init__(self, agent: Agent, sender: str, on_frames: Callable[[], None]) -> None:
        self._agent = agent
        self._sender = sender
        self._on_frames = on_frames
        self.decoder = Decoder()
        self.refusal: tuple[int, str] | None = None

    def take(self, data: bytes) -> bool:
        """Take more bytes, and return whether to go on. The frames before a refused one still count."""
        agent = self._agent
        if self.refusal:
            return False
        try:
            for frame in self.decoder.feed(data, agent.attempt.most_bytes if agent.attempt else SEED_BYTES):
                verdict = agent.receive(self._sender, frame)
                if verdict in _REFUSALS:
                    self.refusal = 409, _REFUSALS[verdict]
                    break
        except FrameError as error:
            self.refusal = 400, str(error)
        self._on_frames()
        return self.refusal is None
