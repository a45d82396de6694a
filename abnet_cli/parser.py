"""The commands and their options. Nothing heavy is imported here, so that --help and mistakes answer at once."""

import argparse
import re
import sys
from collections.abc import Callable, Iterable
from functools import partial
from itertools import zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from abnet.base import __version__, keywords
from abnet.base.errors import InputError, quoted, suggestion
from abnet.base.text import split_at_commas
from abnet.stats import ANALYSES, FAMILIES, find_analysis

if TYPE_CHECKING:
    from abnet.stats.settings.analysis import AnalysisSettings

_EXIT = "Exit status: 0 succeeded, 1 ended without converging, 2 bad input or configuration, 3 the network failed."
_WEIGHTS = 'auto, uniform, rooted, or a file of your own as JSON: {"A": [[...]], "B": [[...]]}'
_GRAPHS = "exponential, ring, complete, undirected, g1, g2, g3, or a file: 'source target' lines, GML or GraphML"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See {self.prog} --help.")

    def flags(self) -> list[str]:
        return re.findall(r"--[a-z][a-z0-9-]+", self.format_usage())


def _numbers(text: str) -> list[float]:
    try:
        return [float(number) for number in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{quoted(text)} is not a number") from None


def _steps(text: str) -> float | list[float]:
    return _numbers(text) if "," in text else _numbers(text)[0]


def _l1(text: str) -> str | float | list[float]:
    return text if text == "cv" else _steps(text)


_OF_KIND: dict[str, dict[str, Any]] = {
    "switch": {"action": "store_true", "default": None},
    "whole": {"type": int, "metavar": "N"},
    "count": {"type": int, "metavar": "K", "nargs": "?"},
    "number": {"type": float, "metavar": "X"},
    "numbers": {"type": _numbers, "metavar": "X,Y"},
    "steps": {"type": _steps, "metavar": "X[,Y]"},
    "penalty": {"type": _l1, "metavar": "X[,Y]"},
    "words": {"type": split_at_commas, "metavar": "A,B"},
    "file": {"type": Path, "metavar": "FILE"},
    "text": {},
}


def _add_settings(parser: _Parser, title: str, names: Iterable[str], is_shown: bool = True) -> None:
    """Add a flag for each of some settings, as `keywords` has them from their declarations."""
    group = parser.add_argument_group(title)
    for name in names:
        choices = f" One of {', '.join(FAMILIES)}." if name == "family" else ""
        text = keywords.HELP[name].replace("`", "").replace("%", "%%") + choices if is_shown else argparse.SUPPRESS
        group.add_argument("--" + name.replace("_", "-"), help=text, **_OF_KIND[keywords.KINDS[name]])


def _file_options(parser: _Parser) -> None:
    _add_settings(parser, "the files", keywords.FileKeywords.__annotations__)
    parser.add_argument("--encoding", metavar="NAME", help="for text that is not Unicode or Windows-1252")


def _problem_options(parser: _Parser, data_help: str) -> None:
    parser.add_argument("data", metavar="DATA", nargs="*", type=Path, help=data_help)
    parser.add_argument("--agents", metavar="N", type=int, help="cut one file into N consecutive blocks")
    parser.add_argument(
        "--objectives",
        metavar="MODULE:NAME",
        help="in place of DATA: a list of your own objectives, or with --agents a function of each agent's number",
    )
    of_one_fit = ("folds", "exponentiate", "imputation")
    _add_settings(
        parser, "the model", (name for name in keywords.ModelKeywords.__annotations__ if name not in of_one_fit)
    )
    _file_options(parser)


def _solver_options(parser: _Parser, is_shown: bool = True) -> None:
    """Add the options of the solver. An analysis that fits nothing accepts them, and does not show them."""
    _add_settings(parser, "the solver", ["algorithm", *keywords.SolverKeywords.__annotations__], is_shown)


def _network_options(parser: _Parser) -> None:
    _add_settings(parser, "the network", keywords.NetworkKeywords.__annotations__)


def _output_options(parser: _Parser) -> None:
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    parser.add_argument("--out", metavar="FILE", type=Path, help="save the result as JSON")


def _demo(parser: _Parser) -> None:
    parser.add_argument("--serve", action="store_true", help="keep the services up afterwards")
    parser.add_argument("--port", type=int, help="the coordinator's port, with the agents' after it")
    parser.add_argument("--graph", default="g1", help=f"{_GRAPHS} (default: g1)")
    _output_options(parser)
    _solver_options(parser)
    _network_options(parser)


def _sites_options(parser: _Parser) -> None:
    """Add the options that say where a run takes place."""
    files = "one file for each site: CSV, TSV, LIBSVM, Parquet, a workbook, SPSS, Stata or SAS"
    add = parser.add_argument
    add("data", metavar="DATA", nargs="*", type=Path, help=files)
    add("--agents", metavar="N", type=int, help="cut one file into N consecutive blocks")
    add("--graph", help=f"{_GRAPHS} (default: exponential)")
    add("--simulate", action="store_true", help="the same numbers in one process, without sockets")
    add("--network", metavar="DIR", type=Path, help="run on a standing network: its operator folder")


def _settings_options(analysis: str, parser: _Parser) -> None:
    """Add the options for an analysis's settings. Only those of `fit` are known without loading the library."""
    if analysis == "fit":
        _fit_options(parser)
    else:
        _options_of(find_analysis(analysis).settings, parser)
    _file_options(parser)
    _solver_options(parser, is_shown=analysis == "fit" or "family" in find_analysis(analysis).settings.model_fields)
    _network_options(parser)


def _fit_options(parser: _Parser) -> None:
    _add_settings(parser, "the model", keywords.ModelKeywords.__annotations__)


def _options_of(settings: "type[AnalysisSettings]", parser: _Parser) -> None:
    """Add an option for each of the settings that an analysis declares, with its description as the help."""
    from abnet.stats.settings.analysis import AnalysisSettings
    from abnet.stats.settings.fit import Settings

    known = set(AnalysisSettings.model_fields) - {"exact_levels"}
    if issubclass(settings, Settings):
        _fit_options(parser)
        known = set(Settings.model_fields)
    add = parser.add_argument_group("the analysis").add_argument
    for name, field in settings.model_fields.items():
        if name in known:
            continue
        flag = "--" + name.replace("_", "-")
        text = (field.description or "").replace("%", "%%")
        if field.annotation is bool:
            add(flag, action="store_true", default=None, help=text)
        elif "list[" in str(field.annotation):
            add(flag, metavar="A,B", type=split_at_commas, help=text)
        else:
            add(flag, help=text)


def _analysis(name: str, parser: _Parser) -> None:
    _sites_options(parser)
    parser.add_argument("--resume", metavar="ID", help="with --network: go on with this run, or follow it")
    _output_options(parser)
    _settings_options(name, parser)
    parser.epilog = _EXIT
    if name != "fit":
        parser.set_defaults(analysis=name)


def _study(parser: _Parser) -> None:
    parser.add_argument("study_file", metavar="study.toml", type=Path, help="the analyses and their settings")
    _sites_options(parser)
    parser.add_argument("--out", metavar="DIR", type=Path, default=Path("report"), help="default: report")
    parser.add_argument("--json", action="store_true", help="print the results as JSON, by name")
    _file_options(parser)
    _solver_options(parser)
    _network_options(parser)
    parser.epilog = f"An option holds for each analysis that does not set it. {_EXIT}"


def _init(parser: _Parser) -> None:
    parser.add_argument("network", metavar="network.toml", type=Path)
    parser.add_argument("--out", metavar="DIR", type=Path, required=True)
    again = parser.add_mutually_exclusive_group()
    again.add_argument("--update", action="store_true", help="bring DIR into line with the file; keep keys and state")
    again.add_argument("--force", action="store_true", help="replace the credentials; keep state and edited settings")
    group = parser.add_mutually_exclusive_group()
    group.add_argument("--compose", action="store_true", help="also write DIR/compose.yaml")
    group.add_argument("--kubernetes", action="store_true", help="also write DIR/kubernetes/")


def _new(parser: _Parser) -> None:
    parser.add_argument("folder", metavar="DIR", type=Path, help="a new folder")
    parser.add_argument("--agents", metavar="N", type=int, help="how many (default: 3, or one for each file)")
    parser.add_argument("--graph", metavar="NAME", default="exponential", help=_GRAPHS.partition(", or")[0])
    parser.add_argument(
        "--data", metavar="FILE", type=Path, nargs="+", help="a file for each, in place of an objective"
    )
    parser.add_argument("--port", type=int, help="the coordinator's; the agents' follow it (default: a free one)")


def _keygen(parser: _Parser) -> None:
    parser.add_argument("folder", metavar="DIR", type=Path, help="this participant's own folder")
    parser.add_argument("--force", action="store_true", help="replace its keys and its token; keep all else")


def _join(parser: _Parser) -> None:
    parser.add_argument("network", metavar="network.toml", type=Path)
    parser.add_argument("folder", metavar="DIR", type=Path, help="the folder that abnet keygen was given")
    parser.add_argument("--data", metavar="FILE", type=Path, help="an agent's data file")


def _up(parser: _Parser) -> None:
    parser.add_argument("folder", metavar="DIR", type=Path, help="a folder that abnet init or abnet join wrote")
    parser.add_argument("--log-format", choices=["text", "json"])


def _coordinator(parser: _Parser) -> None:
    _up(parser)
    parser.add_argument("--bind", metavar="HOST:PORT", help="where to listen, instead of what the folder says")
    parser.add_argument("--state", metavar="DIR", type=Path, help="where to keep state, instead of DIR/state")


def _node(parser: _Parser) -> None:
    _coordinator(parser)
    parser.add_argument("--data", metavar="FILE", type=Path, help="the data file, instead of what the folder says")


def _approve(parser: _Parser) -> None:
    add = parser.add_argument
    add("folder", metavar="FOLDER", type=Path, help="the site's own folder")
    add("study_file", metavar="study.toml", type=Path, nargs="?", help="without it, list what is approved")
    add("--revoke", action="store_true", help="withdraw the approval, which also stops a run that is under way")
    add("--dry-run", action="store_true", help="only say what the study uses and releases")


def _audit(parser: _Parser) -> None:
    parser.add_argument("folder", metavar="FOLDER", type=Path, help="the site's own folder")
    parser.add_argument("--json", action="store_true", help="print the record as JSON")
    parser.add_argument("--state", metavar="DIR", type=Path, help="the agent's state folder, if it is not found")


def _runs(parser: _Parser) -> None:
    parser.add_argument("--network", metavar="DIR", type=Path, required=True, help="the network's operator folder")
    parser.add_argument("--json", action="store_true", help="print them as JSON")
    parser.add_argument("--cancel", metavar="ID", help="stop this run, whether it is running or queued")


def _check(parser: _Parser) -> None:
    parser.add_argument("study_file", metavar="study.toml", type=Path, nargs="?", help="check all its analyses")
    parser.add_argument("--network", metavar="DIR", type=Path, required=True, help="the network's operator folder")
    parser.add_argument("--json", action="store_true", help="print the findings as JSON")
    parser.add_argument("--analysis", choices=ANALYSES, help="the analysis whose options follow (default: fit)")


def _predict(parser: _Parser) -> None:
    parser.add_argument("saved_model", metavar="MODEL.json", type=Path, help="a result saved by fit --out")
    parser.add_argument("data", metavar="DATA", type=Path)
    parser.add_argument("--type", help="response (default), link, or for cox centred: the risk against the mean row")
    parser.add_argument("--time", metavar="T", type=float, help="for weibull and lognormal: the survival at this time")
    _file_options(parser)


def _contrast(parser: _Parser) -> None:
    add = parser.add_argument
    add("saved_model", metavar="MODEL.json", type=Path, help="a result saved by fit --out")
    add("--at", metavar="ROW", action="append", help="the first row, as dose=10,smoker=yes")
    add("--versus", metavar="ROW", action="append", help="the values in which the second row differs")
    add("--along", metavar="COL", help="give the effect at each value of this column, as a curve")
    add("--values", metavar="A,B", type=split_at_commas, help="those values (default: most of the column's range)")
    add("--json", action="store_true", help="print it as JSON")
    add("--out", metavar="FILE", type=Path, help="a figure (.html, .png, .svg or .pdf), .csv, .json, or a folder")
    parser.epilog = "A column that both rows omit has its pooled mean or its reference level."


def _anova(parser: _Parser) -> None:
    parser.add_argument("small", metavar="SMALL.json", type=Path, help="a result saved by fit --out")
    parser.add_argument("large", metavar="LARGE.json", type=Path, help="one with more terms, of the same rows")
    parser.add_argument("--json", action="store_true", help="print the test as JSON")


def _trace(parser: _Parser) -> None:
    parser.add_argument("saved_model", metavar="RESULT.json", type=Path, help="a result saved by fit --trace --out")
    parser.add_argument("--out", metavar="DIR", type=Path, help="write trace.csv and the figure trace.html there")


def _compare(parser: _Parser) -> None:
    _problem_options(parser, "your own sites (default: the paper's problem)")
    add = parser.add_argument
    add("--methods", metavar="A,B", type=split_at_commas, help="built-in names, or module:name for your own")
    add(
        "--graphs",
        "--graph",
        metavar="G,H",
        type=split_at_commas,
        help="all methods run on the first, the first method on all",
    )
    add(
        "--link-uptime", dest="uptimes", metavar="P,Q", type=_numbers, help="also run the first method at these uptimes"
    )
    add("--seed", metavar="N", type=int, help="fixes their schedules")
    add("--weights", metavar="W", help="uniform (default), rooted, or a file of your own")
    add("--step-size", metavar="ETA", type=_steps, help="in place of the search: a step, or one for each agent")
    add("--step-decay", metavar="K", type=float, help=keywords.HELP["step_decay"])
    add("--starts", metavar="FILE", type=Path, help=keywords.HELP["starts"])
    add("--momentum", metavar="M", type=float, help="in place of the search, for abm and abn")
    add("--precondition", metavar="MODE", help="none (default for the paper's problem) or auto (for yours)")
    add("--tol", metavar="T", type=float, help="the residual to reach (default 1e-10)")
    add("--max-rounds", metavar="K", type=int, help="default 1500")
    add("--out", metavar="DIR", type=Path, default=Path("comparison"), help="default: comparison")


def _analyze(parser: _Parser) -> None:
    _problem_options(parser, "your own sites (default: the paper's problem)")
    parser.add_argument("--graph", help=f"{_GRAPHS} (default: g1 for 8 agents, otherwise exponential)")
    parser.add_argument("--weights", metavar="W", help=_WEIGHTS)
    parser.add_argument("--alpha", type=float, help="with --objectives: every f_i is this strongly convex")
    parser.add_argument("--beta", type=float, help="with --objectives: a Lipschitz constant of every gradient")
    parser.add_argument("--json", action="store_true", help="print the analysis as JSON")


_COMMANDS: dict[str, tuple[str, Callable[[_Parser], None], str]] = {
    "demo": ("demo:demo", _demo, "Run the paper's experiment on 8 agent processes."),
    **{name: ("run_locally:run", partial(_analysis, name), summary) for name, summary in ANALYSES.items()},
    "study": ("study:study", _study, "Run all the analyses of a study file, and write one report."),
    "predict": ("predict:predict", _predict, "Apply a saved result to a file, as CSV on standard output."),
    "contrast": ("questions:contrast", _contrast, "Give the effect between two rows, or its curve, from a saved fit."),
    "anova": ("questions:anova", _anova, "Test one saved fit against a larger one in which it is nested."),
    "new": ("new:new", _new, "Write a project to edit: a network of your own, with its containers."),
    "keygen": ("membership:keygen", _keygen, "Make a participant's secrets, and print its public identity."),
    "join": ("membership:join", _join, "Configure that participant from the network's public file."),
    "init": ("init:init", _init, "Do both for every participant, on one machine."),
    "node": ("serve:node", _node, "Run one agent."),
    "coordinator": ("serve:coordinator", _coordinator, "Run the coordinator."),
    "up": ("serve:up", _up, "Run all of a network's services on this machine."),
    "check": ("check:check", _check, "Try every link and every site's data; fit nothing."),
    "runs": ("runs:runs", _runs, "List a network's runs and why any waits, or cancel one."),
    "approve": ("approve:approve", _approve, "At a site, allow the analyses of a study file."),
    "audit": ("audit:audit", _audit, "At a site, print the record of all that was asked of it."),
    "trace": ("trace:trace", _trace, "Give a saved result's trace as CSV, and draw it."),
    "compare": ("compare:compare", _compare, "Draw the paper's two figures, or the like for your data."),
    "analyze": ("compare:analyze", _analyze, "Apply the paper's Theorem 1 to a graph and a problem."),
}


def _with_negative_lists(words: list[str]) -> list[str]:
    """Join `--missing -9,-8` into one word, since argparse would take the -9,-8 for an option."""
    joined: list[str] = []
    for word in words:
        if joined and joined[-1] in ("--missing", "--positive", "--values") and re.match(r"-($|[^-a-z])", word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _with_bare_trace(words: list[str]) -> list[str]:
    """Give `--trace` its default where no number follows, since argparse would take the next file for its K."""
    pairs = zip_longest(words, words[1:], fillvalue="")
    return [
        "--trace=1" if word == "--trace" and not re.fullmatch(r"-?[\d.]+", after) else word for word, after in pairs
    ]


def _analysis_named_in(words: list[str]) -> str:
    """Return the value of --analysis, which decides what other options there are."""
    parser = _Parser("abnet check", add_help=False, allow_abbrev=False)
    parser.add_argument("--analysis", choices=ANALYSES, default="fit")
    return parser.parse_known_args(words)[0].analysis


def parse(words: list[str]) -> argparse.Namespace:
    """Return the options of a command line, with the `handler` that carries it out."""
    if not words or words[0].startswith("-"):
        listing = "\n".join(f"  {name:13}{summary}" for name, (_, _, summary) in _COMMANDS.items())
        top = _Parser(
            "abnet",
            "abnet COMMAND [options]",
            f"Fit the pooled model across sites that keep their data.\n\ncommands:\n{listing}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        top.add_argument("--version", action="version", version=f"abnet {__version__}")
        top.parse_args(words)
        top.print_help(sys.stderr)
        sys.exit(2)
    if words[0] not in _COMMANDS:
        raise InputError(f"There is no command {quoted(words[0])}. {suggestion(words[0], _COMMANDS)}")
    handler, add_options, summary = _COMMANDS[words[0]]
    parser = _Parser(f"abnet {words[0]}", description=summary, allow_abbrev=False)
    add_options(parser)
    if words[0] == "check":
        _settings_options(_analysis_named_in(words), parser)
    parser.set_defaults(handler=handler, command=words[0])
    options, unknown = parser.parse_known_intermixed_args(_with_bare_trace(_with_negative_lists(words[1:])))
    flag = next((word.partition("=")[0] for word in unknown if word.startswith("-")), None)
    if flag:
        raise InputError(f"{parser.prog} has no option {quoted(flag)}. {suggestion(flag, parser.flags())}")
    if unknown:
        parser.error(f"{quoted(unknown[0])} is one argument too many")
    if words[0] in ANALYSES and options.network:
        options.handler = "run_on_network:run"
    return options
