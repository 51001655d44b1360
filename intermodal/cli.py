"""The command line. Each command imports its modules when it runs, so that --help is fast."""

import argparse
import json
import math
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from tqdm import tqdm

import intermodal
from intermodal._utils.errors import InfeasibleError, InputError
from intermodal._utils.progress import print_lines, show_progress

REPLANNING_HELP = (
    "--whole, --carbon-price, --hour-value, --changes and --max-co2 are inherited from the "
    "previous plan unless given. Switch them off with --no-whole, --no-max-co2 or the value 0."
)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return the exit status: 0, 1 after an error, or 130 after Ctrl-C."""
    options = vars(_build_parser().parse_args(argv))
    if hasattr(sys.stdout, "reconfigure"):  # escape the characters that the terminal lacks
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings(action="always", category=UserWarning):
            warnings.showwarning = _print_warning
            options.pop("handler")(**options)
    except (InputError, InfeasibleError, OSError, MemoryError) as error:
        lines = [str(error) or "out of memory", *getattr(error, "__notes__", [])]
        print("intermodal:", "\n".join(lines), file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("intermodal: interrupted", file=sys.stderr)
        return 130
    return 0


def _run_reproduce(notebooks: list[str], out: Path, quick: bool, parameters: list[Any]) -> None:
    from intermodal.study.publishing.reproduce import reproduce

    reproduce(notebooks, out, quick, dict(parameters))
    print_lines(f"Open {out / 'index.html'}")


def _run_template(file: Path) -> None:
    from intermodal.planner.template import write_template

    write_template(file)
    print_lines(f"Wrote {file}, an invented week to edit. Then run: intermodal plan {file}")


def _print_warning(message: object, *_: Any, **__: Any) -> None:
    tqdm.write(f"warning: {message}", file=sys.stderr)  # above any status line


def _run_planner(
    name: str, out: list[Path], out_decimal: str, as_json: bool, **options: Any
) -> None:
    """Call the planner's public function `name`, then save and print its result.

    If stdout and stderr have the same target, a warning that the result includes is not repeated.
    """
    deferred_warnings, text, is_same_target = list[str](), "", sys.stdout.isatty()
    with suppress(OSError):  # a stream may have no file descriptor
        is_same_target |= os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
    if is_same_target:
        warnings.showwarning = lambda message, *_: deferred_warnings.append(str(message))
    try:
        result = getattr(intermodal, name)(**options)
        with show_progress("Writing"):
            result.save(*out, decimal=out_decimal)
            text = json.dumps(result.to_dict(), allow_nan=False) if as_json else str(result)
    finally:
        for message in deferred_warnings:
            if (json.dumps(message) if as_json else message) not in text:
                _print_warning(message)
    print_lines(text, *(f"Wrote {path}" for path in out if not as_json))


def _build_parser() -> argparse.ArgumentParser:
    description = "Plan rail-truck freight exactly, or rerun the study."
    parser = argparse.ArgumentParser("intermodal", description=description, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=intermodal.__version__)
    commands = parser.add_subparsers(required=True, title="commands", metavar="COMMAND")

    def add_command(name: str, handler: Callable[..., None], summary: str) -> Any:
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        command.set_defaults(handler=handler)
        return command

    add = add_command("reproduce", _run_reproduce, "regenerate the study's results").add_argument
    add("notebooks", nargs="*", metavar="NOTEBOOK", help="numbers or names (default: the study)")
    add("--out", type=Path, default=Path("results"), metavar="DIR", help="default: results")
    add("--quick", action="store_true", help="small sizes and few replicates")
    pair = {"dest": "parameters", "nargs": 2, "action": "append", "metavar": ("NAME", "VALUE")}
    add("-p", **pair, default=[], help='set a parameter, as in -p tasks "[50, 100]"')

    add = add_command("template", _run_template, "write an example workbook to edit").add_argument
    add("file", type=Path, metavar="FILE.xlsx")

    plan = add_command("plan", partial(_run_planner, "plan_freight"), "find the cheapest plan")
    add = _add_common_arguments(plan)
    price = {"type": float, "metavar": "X"}
    add("--carbon-price", **price, help="for each tonne of CO2e")
    add("--hour-value", **price, help="for each hour of a container, from ready to delivery")
    add("--max-co2", type=float, metavar="TONNES", help="find the cheapest plan within this cap")
    add("--no-max-co2", dest="max_co2", action="store_const", const=math.inf, help="have no cap")
    add("--expected", type=Path, metavar="FILE", help="orders to come, to keep wagons free for")
    add("--method", choices=["exact", "tabu", "greedy"], default="exact", help="default: exact")
    add = plan.add_argument_group("re-planning", REPLANNING_HELP).add_argument
    add("--previous", type=Path, metavar="PLAN", help="a .csv or .xlsx that --out wrote earlier")
    add("--rebooking-fee", **price, default=0.0, help="for each container that changes its route")
    add = _add_output_arguments(plan, ".csv", ".xlsx", ".html")
    share_help = "a column of the orders to show to operators and hauliers; may be repeated"
    add("--share", action="append", metavar="HEADER", help=share_help)

    run_frontier = partial(_run_planner, "frontier", progress=True)
    frontier = add_command("frontier", run_frontier, "trade cost against CO2e or hours")
    add = _add_common_arguments(frontier)
    add("--against", choices=["co2", "hours"], default="co2", help="default: co2")
    _add_output_arguments(frontier, ".csv", ".xlsx", ".html", ".png", ".pdf", ".svg")
    return parser


def _add_common_arguments(command: argparse.ArgumentParser) -> Any:
    """Add the groups "input" and "planning", and return the `add_argument` of the latter."""
    add: Any = command.add_argument_group("input").add_argument
    add("source", type=Path, metavar="INPUT", help="a workbook, directory of CSVs or cost sheet")
    add("--date-order", choices=["dmy", "mdy"], help="how to read 03/04/2027")
    add("--decimal", choices=["point", "comma"], help="the decimal mark, to settle 1,200")
    add("--encoding", metavar="NAME", help="the code page of CSV files, such as cp1250")
    column = {"dest": "columns", "action": _ColumnAction, "metavar": "TABLE.COLUMN=HEADER"}
    add("--column", **column, help="your own header, as in orders.due=Termin; may be repeated")
    ignore_help = "a column or sheet to leave unread, as in trains.Track; may be repeated"
    add("--ignore", action="append", metavar="NAME", help=ignore_help)
    rows = {"action": "append", "metavar": "TABLE.HEADER=VALUE"}
    add("--only", **rows, help="plan only such rows, as in orders.Region=north; may be repeated")
    add("--skip", **rows, help="leave out such rows, as in trains.Mode=barge; may be repeated")
    add("--find-places", action="store_true", help="look up places that have no coordinates")
    add = command.add_argument_group("planning").add_argument
    add("--whole", action=argparse.BooleanOptionalAction, help="keep each order together")
    add("--changes", type=int, choices=[0, 1, 2], help="of train, at most; default: 0")
    add("--now", metavar="TIME", help='plan as of a time such as "2027-03-04 08:00", or now')
    add("--time-limit", type=float, metavar="SECONDS", help="for all searching, if any is needed")
    return add


def _add_output_arguments(command: argparse.ArgumentParser, *extensions: str) -> Any:
    """Add the group "output", and return its `add_argument`."""

    def parse_output_path(name: str) -> Path:  # fails before the solve, not after it
        if Path(name).suffix.lower() not in extensions:
            raise argparse.ArgumentTypeError(f"{name} must end in one of {', '.join(extensions)}")
        return Path(name)

    add: Any = command.add_argument_group("output").add_argument
    paths = {"type": parse_output_path, "action": "append", "default": [], "metavar": "FILE"}
    add("--out", **paths, help=f"write {', '.join(extensions)}; may be repeated")
    marks = {"choices": ["point", "comma"], "default": "point"}
    add("--out-decimal", **marks, help="comma writes CSV for a German or French spreadsheet")
    add("--json", dest="as_json", action="store_true", help="print JSON instead of the summary")
    return add


class _ColumnAction(argparse.Action):
    """Collects the values of --column in a dict."""

    def __call__(self, parser: Any, options: Any, value: Any, flag: str | None = None) -> None:
        key, separator, header = value.partition("=")
        options.columns = options.columns or {}
        if not separator:
            parser.error(f"--column {value}: write it like orders.due=Termin")
        if options.columns.setdefault(key, header) != header:
            parser.error(f"--column {key} is given twice")
