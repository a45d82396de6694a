"""What agents and the coordinator tell each other. An agent posts a report; the reply holds its next order."""

from typing import Annotated, Any, Literal

from pydantic import Field

from abnet.base import limits
from abnet.base.arrays import Attachable, Packed
from abnet.base.errors import Cause
from abnet.base.records import BY_FIELDS, Record, blank
from abnet.core.objectives.coordinates import Coordinates
from abnet.core.objectives.penalty import Penalty
from abnet.core.protocol.check import Route
from abnet.core.protocol.checkpoints import Sent
from abnet.core.protocol.frames import ATTEMPT_BYTES
from abnet.core.protocol.outcome import Assignment, Outcome
from abnet.core.protocol.totals import Curvature as Curvature
from abnet.core.rules.profile import Profile

RunId = Annotated[str, Field(pattern=r"^[0-9a-f]{1,32}$")]
AttemptId = Annotated[str, Field(pattern=f"^[0-9a-f]{{{2 * ATTEMPT_BYTES}}}$")]
Count = Annotated[int, Field(ge=0, lt=2**62)]


class OwnWeights(Record):
    """One agent's part of the mixing matrices A and B."""

    a: dict[str, float]
    """An agent's row of A, by sender, itself included, in the order in which it sums."""
    b: dict[str, float]
    """Its column of B, by receiver, itself included."""
    share: float = 1.0
    """Its entry of pi_c: the part of the total gradient that its tracker tends to."""


class OwnTrees(Record):
    """One agent's neighbours on the two trees. Only the lead has no `x_from` and no `y_to`."""

    lead: str = blank(str)
    x_from: str | None = None
    x_to: list[str] = blank(list)
    y_from: list[str] = blank(list)
    y_to: str | None = None


class Place(Record):
    """One agent's place in the graph of a run."""

    index: Annotated[int, Field(ge=0, lt=limits.AGENTS)]
    agents: Annotated[int, Field(ge=1, le=limits.AGENTS)]
    diameter: Annotated[int, Field(ge=0, le=limits.AGENTS)]
    positions: dict[str, int]
    """Its own and its neighbours'."""
    weights: list[OwnWeights]
    """The candidates. The first applies until a grant names another."""
    trees: OwnTrees = Field(default_factory=OwnTrees)
    mixed_start: Packed | None = None
    """With the setting `starts`, its row of A times those, which saves an exchange before the first round."""

    @property
    def senders(self) -> list[str]:
        """Return the agents that it hears from, itself included."""
        return list(self.weights[0].a)

    @property
    def receivers(self) -> list[str]:
        return list(self.weights[0].b)


class Asked(Record):
    """What an operator asks of some sites."""

    operator: str | None = None
    operator_key: str | None = None
    agents: list[str] = blank(list)
    settings: dict[str, Any]
    """As JSON. The site reads them with the analyses that it knows."""


class Open(Asked):
    """Read your data, and describe it."""

    kind: Literal["open"] = "open"
    run: RunId
    digests: dict[str, str] = blank(dict)
    """The canonical form of those settings of which it gets only its own part: `weights` in `place`, and `starts`."""
    place: Place
    lost: list[str] = blank(list)
    identities: dict[str, str] = blank(dict)
    """Whom the coordinator takes this agent and its neighbours to be. They are only compared, never used."""
    ring_seeds: tuple[bytes, bytes] | None = None
    """Mask seeds that it shares with the next agent and the one before, in a ring that ignores the graph.

    On the trees a share goes to a neighbour, who may know all of the seeds of that agent's edges.
    """


class Ask(Record):
    """Add to the total that one of the analysis's questions asks for."""

    kind: Literal["ask"] = "ask"
    question: str
    """The name of the question's class."""
    fields: str
    """Its fields, as JSON."""
    grows_with_model: bool = blank(bool)
    is_of_floats: bool = blank(bool)
    """Whether the answer is floats, rather than counts or exact sums."""


class Start(Record):
    """Take up these coordinates, and add to the totals at the starting point."""

    kind: Literal["start"] = "start"
    coordinates: Coordinates | None = None
    """None keeps those of the last start, for another fit to the same rows."""
    point: Packed
    curvature: Curvature = None
    holds_variance: bool = blank(bool)
    """Keep the model's variance parameter at 0, which leaves a convex problem."""


class Begin(Record):
    """Begin the rounds, counting on from this one."""

    kind: Literal["begin"] = "begin"
    round: Count
    is_resumed: bool = blank(bool)
    """Whether to go on from your checkpoint of that round, rather than from the start."""
    is_from_own_start: bool = blank(bool)
    """Whether to begin at your part of the setting `starts`, rather than at x0."""
    total_gradient: Packed | None = None
    """G at the start x0. Given it, descend f_i(x) + (G/n - g_i(x0))'x: the sum is the same, and g_i(x0) stays here."""
    penalty: Penalty | None = None
    factor: Packed | None = None
    spectrum: Curvature = None
    """These two as in a grant."""
    is_traced: bool = blank(bool)


class Mark(Record):
    """A method on totals has reached this round. x is the point that was last probed, and y your gradient there."""

    kind: Literal["mark"] = "mark"
    round: Count
    is_traced: bool


class Adopt(Record):
    """The coordinator has found the answer. Keep it to show."""

    kind: Literal["adopt"] = "adopt"
    round: Count
    point: Packed


class Finish(Record):
    """The run has its answer. Hand it to your objective."""

    kind: Literal["finish"] = "finish"
    point: Packed


class Grant(Record):
    """Run to round `until`. The fields that are set take effect first, in the order below."""

    kind: Literal["grant"] = "grant"
    until: Count
    last_good: Literal["save", "restore"] | None = None
    """Remember the present state as good, or step back to the last such state."""
    factor: Packed | None = None
    """A new preconditioner: F for P = F F', or a vector for a diagonal P = F squared."""
    weights: Count | None = None
    """Which of its candidates."""
    step_size: float | list[float] | None = None
    momentum: list[float] | None = None
    spectrum: Curvature = None
    """Report the range of your curvature, as seen through P."""
    save: bool = blank(bool)
    """At `until`, write a checkpoint."""
    measure: bool = blank(bool)
    """At `until`, add to the totals."""
    curvature: Curvature = None


class Probe(Record):
    """Add to the totals at this point, which changes nothing."""

    kind: Literal["probe"] = "probe"
    point: Packed
    curvature: Curvature = None
    direction: Packed | None = None
    basis: Packed | None = None
    """Give the Hessian in this basis. One that comes from differences is then made with care, at a higher cost."""
    bounds: Packed | None = None
    """A guess at the bounds of a long total, by which its second step can come with its first."""


class Slopes(Record):
    """Add to the totals of the slope along each unit axis, at each of its distances from a point."""

    kind: Literal["slopes"] = "slopes"
    point: Packed
    axes: Packed
    distances: Packed
    """A row for each axis."""


class Remainder(Record):
    """Add to the long part of the last total."""

    kind: Literal["remainder"] = "remainder"
    bounds: Packed


class Widen(Record):
    """Give your last narrow share whole, and all later ones too."""

    kind: Literal["widen"] = "widen"


Carried = Ask | Start | Probe | Slopes | Remainder | Adopt
"""The orders that a sweep can carry."""


class Sweeps(Record):
    """Take part in the lead's sweeps, up to round `until`. Only the lead's copy has the other fields."""

    kind: Literal["sweeps"] = "sweeps"
    until: Count = blank(int)
    task: Annotated[Carried, Field(discriminator="kind")] | None = None
    """Get this one total, in a sweep that counts as no round."""
    assignment: Assignment | None = None
    """Begin to solve this. With neither field, go on with the last."""


Task = Open | Begin | Mark | Finish | Grant | Sweeps | Widen | Carried


class Order(Record):
    serial: Count
    """Counts the orders of an attempt, from 1. None is given until every agent has answered the one before."""
    task: Annotated[Task, Field(discriminator="kind")]


class Traced(Record):
    """An agent's part of the trace, since its last answer."""

    rounds: list[Count]
    iterates: Packed
    """For each of those rounds, x and y."""
    sent: list[Sent]


class Answer(Record):
    """An agent's answer to one order. Only the fields that the order asks for are set."""

    share: Attachable | None = None
    """This agent's masked part of a total."""
    is_narrow: bool = blank(bool)
    """Whether that has only the bits that ordinary floats need."""
    fractions: Attachable | None = None
    """Its masked part of the second step of a long total."""
    overflowed: bool = blank(bool)
    profile: Profile | None = None
    checkpoints: list[int] = blank(list)
    residuals: Packed | None = None
    """A row for each round of the order, and a column for each of `result.SERIES`."""
    curvature_range: tuple[float, float, float] | None = None
    """The least, mean and greatest eigenvalue of P H_i."""
    distance: float = blank(float)
    """From this agent's estimate to a probed point."""
    outcome: Annotated[Outcome, BY_FIELDS] | None = None
    traced: Traced | None = None


class Failure(Record):
    cause: Cause
    message: str


class Check(Asked):
    """Try your links and your data. It stands outside any run."""

    id: str


class EdgeState(Record):
    route: Route
    trouble: str | None = None
    """Why frames do not get through by that route."""
    detour: str | None = None
    """Why an edge to an agent with an address is relayed."""
    sent: int = -1
    """The position of the last frame that was sent on it."""


class NetworkView(Record):
    """The part of network.toml that one agent's work depends on."""

    identities: dict[str, str]
    senders: list[str]
    receivers: dict[str, str]
    """Their addresses, which may be empty."""
    url: str = blank(str)
    relay: bool = blank(bool)


class Findings(Record):
    """What an agent found in a check."""

    id: str
    profile: Profile
    links: dict[str, EdgeState]
    relayed: dict[str, str | None] = blank(dict)
    """For each sender whose test message came through the relay, what was wrong with it."""
    certificates: dict[str, float] = blank(dict)
    """When its own expires, and those that it was shown, in seconds since 1970."""
    storage: str | None = None
    """Why it cannot write its state."""
    view: NetworkView | None = None


class Spent(Record):
    """What one agent has used in one attempt."""

    gradients: Count = blank(int)
    hessians: Count = blank(int)
    solves: Count = blank(int)
    edge_bytes: Count = blank(int)


class Report(Record):
    """An agent's regular message to the coordinator, with its answer if it has one."""

    boot: str
    """Names this life of the agent's process."""
    home: str = blank(str)
    """Names its state folder, on this machine since it was last started."""
    age_s: float = blank(float)
    time: float | None = None
    """By its own clock, in seconds since 1970."""
    number: Count
    attempt: AttemptId | None = None
    serial: Count = blank(int)
    answer: Answer | None = None
    failure: Failure | None = None
    busy: bool = blank(bool)
    """Whether it is still at work on its order."""
    round: Count = blank(int)
    spent: Spent | None = None
    spent_ms: tuple[Count, Count] | None = None
    """In computing and in waiting, in its present or last attempt."""
    holds_table: bool | None = None
    waiting_for: dict[str, int] = blank(dict)
    """The senders whose next frame it lacks, each with the position of its last. Empty while it computes."""
    links: dict[str, EdgeState] = blank(dict)
    """By receiver, as last seen."""
    trouble: str | None = None
    """Why its last reports failed. This one is then kept small: it has no answer and no findings."""
    checking: str | None = None
    findings: Findings | None = None


class Reply(Record):
    """The coordinator's reply to a report, with the next order if there is one."""

    boot: str
    number: Count
    """Of the report that this answers."""
    attempt: AttemptId | None = None
    """The attempt under way, if this agent is in one."""
    order: Order | None = None
    check: Check | None = None
    time: float | None = None
    is_duplicate: bool = blank(bool)
    """Whether another process is this agent already, so that this one must stop."""


def heartbeat_s(agents: int) -> float:
    """Return how often an agent at work reports.

    Less often among many, since each report costs a score of small rounds.
    """
    return min(max(0.8, agents / 10), 4.0)
