"""All that a site releases and refuses.

`policy.py` has the rules that its owner sets, and `gate.py` is the one place that applies them, to a check as to a run.
`approvals.py` has the analyses that the owner has approved, and `audit.py` the record that the gate writes.
`effective_rows.py` measures how few rows a column rests on.

A site releases four things, and nothing else:

- its profile, without a mask. `profile.py` lists every field.
- messages about errors, which `Gate.public` words.
- its shares of totals, each under a mask. A fit asks for moments, gradients, Hessians and losses, and any other total
  is one of the `questions` that the run's analysis lists.
- during a fit, its estimate and tracker to its out-neighbours, and their norms and the range of its curvature to the
  coordinator.
"""
