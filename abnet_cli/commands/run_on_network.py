"""The command of any analysis, on a standing network.

The run is submitted first, and what reads its result loads while it is under way.
"""

from argparse import Namespace

from abnet.base.errors import InputError, NetworkError
from abnet.web.operator import Operator
from abnet_cli.given import given_settings
from abnet_cli.outcome import check_destination, deliver


def run(options: Namespace) -> int:
    """Submit or resume a run, follow it to its end, and deliver its result."""
    check_destination(options.out)
    check_no_files(options)
    given = given_settings(options)
    if options.resume and given.keys() - {"analysis", "exponentiate", "max_rounds"}:
        raise InputError("--resume goes on with the run's own settings, and takes no others but --max-rounds.")
    if options.command != "fit" and not options.resume:  # Its options have loaded the library already.
        from abnet.connection import as_body
        from abnet.stats.settings.analysis import checked_settings

        given = as_body(checked_settings(given))
    operator = Operator.load(options.network)
    if options.resume:
        from abnet.connection import resume

        submitted = resume(operator, options.resume, options.max_rounds)
    else:
        try:
            submitted = operator.submit(given)
        except (NetworkError, ValueError):
            from abnet.stats.settings.analysis import checked_settings

            checked_settings(given)  # A mistake of the user's is the first thing to mend.
            raise
    with operator.cancelling(submitted):
        from abnet.connection import follow
    try:
        result = follow(operator, submitted)
    except NetworkError as error:
        advice = f"The run goes on once it is back; follow it with --resume {submitted.json().get('id')}."
        raise NetworkError(f"{error} {advice}") from None
    if given.get("exponentiate") and result.coefficients:
        result.fit_settings.exponentiate = True
    return deliver(result, options)


def check_no_files(options: Namespace) -> None:
    for name in ("data", "agents", "graph", "simulate", "encoding"):
        if getattr(options, name):
            flag = "DATA" if name == "data" else f"--{name}"
            raise InputError(f"{flag} does not go with --network: a standing network has its own files and graph.")
