"""Every stated limit, with its reason."""

AGENTS = 4096
"""Weight matrices are dense, and masked totals leave room for this many addends."""

LOCAL_AGENTS = 128
"""Agent processes that one command starts. Each takes about 60 MB."""

COLUMNS = 20_000
"""Columns of a table. Above a spreadsheet's own limit of 16,384."""

LEVELS = 500
"""Levels of one category. A column with more is an id or free text."""
IMPUTATIONS = 200
"""Completed copies of a site's rows. Each costs a fit."""
FOLDS = 100
"""Folds of a cross-validation. Each costs a fit."""
PATH = 200
"""Penalties in a list to choose from. Each costs a fit for every fold."""

RECORDS = 300_000
"""Records in the table of one result. They take about 40 MB as JSON, and the coordinator holds them in memory."""

FORMULA_CHARS = 20_000
"""Room to name a thousand columns."""

FORMULA_DEPTH = 30
"""Brackets within brackets."""

FORMULA_TERMS = 2000
"""Terms that `*` and `:` may expand to. A product of 20 columns would have a million."""

POWER = 10
"""A whole power in `I()`. A higher one is decided by the largest row alone."""

SPLINE_COLUMNS = 50
"""Columns of one spline. Papers use up to about 7."""
LABEL_CHARS = 200
"""A column name or a level. Longer text is prose."""

FILE_BYTES = 16 * 2**30
"""One data file, also once unpacked. A site's rows are held in memory."""

PACKING_RATIO = 500
"""How far a compressed file may unpack, once it is past 64 MiB. Real tables reach about 5 to 100."""

CELL_CHARS = 131_072
"""A cell on a line with quotes, which is the limit of Python's csv module. Beyond it a quote was never closed."""

SHEET_CELLS = 10**7
"""The rectangle around a sheet's cells, unless a tenth of it is filled. A sheet is loaded as that rectangle."""

LINE_CHARS = 32 * 2**20
"""One line of a text file, so that a file without line ends is refused before it is read whole."""

MATCHED_CELLS = 10**7
"""The rows of one matched set times its cases, or its controls if those are fewer. Its likelihood is such a table."""
DIMENSION = 1_000_000
"""Coefficients. One frame is then 16 MB."""

EXPANDED_BYTES = 2**30
"""The pooled dense matrix of a design that interactions make wider than any table.

Such a matrix is nearly all zeros.
"""

DENSE_DIMENSION = 1000
"""Coefficients up to which a whole Hessian is formed. Standard errors need one; its masked total is then 4 MB."""

MAGNITUDE = 1e20
"""A data value. Sums of its squares must fit a masked total."""

ROUNDS = 10_000_000
"""Rounds of one run. The coordinator keeps 32 bytes for each."""

GRANT_ROUNDS = 2048
"""Rounds between two decisions: the most that a crash repeats, and that an agent keeps residuals for."""

TRACE_VALUES = 2_000_000
"""Numbers in a trace: x and y of every agent, in every round that is kept. They take about 40 MB as JSON."""

LEAST_UPTIME = 0.01
"""Of a link that comes and goes. Below it, nearly every round is empty."""

SCHEDULED_ROUNDS = 64
"""Rounds between two reports while links come and go. An agent that awaits nobody can get this far ahead."""

ATTEMPTS = 200
"""Restarts in a row that reach no new checkpoint, after which a run fails rather than loop for ever."""

QUEUED_RUNS = 100
"""Runs that wait for the network."""

CHECKPOINTS = 3
"""Checkpoints kept for each run, so that a damaged one has another behind it."""

CHECKPOINTED_RUNS = 4
"""Runs that an agent keeps checkpoints for. An older one resumes from round 0."""

REQUEST_BYTES = 4 * 2**20
"""The body of a public request: room for weight matrices of 300 agents."""

REPORT_BYTES = 256 * 2**20
"""The body of an agent's report: three masked vectors of the largest dimension."""

PART_BYTES = 768 * 2**10
"""One request of abnet's own. A larger body goes in parts, since nginx by default takes 1 MiB."""

RELAY_CHUNK_BYTES = 128 * 2**10
"""One sealed piece of a relayed edge. Four of them, in base64, fit one request."""

RELAY_BYTES = 64 * 2**20
"""All that the relay holds, shared out among the edges. Each has room for one chunk at least, and for eight at most."""

CERTIFICATE_WARNING_DAYS = 30
"""Before a certificate expires."""
