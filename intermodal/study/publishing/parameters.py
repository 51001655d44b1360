"""Parsing and validation of the notebooks' parameters, so that a bad value fails before any run."""

import ast
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

import yaml
from annotated_types import Predicate
from pydantic import Field, TypeAdapter, ValidationError

from intermodal._utils.errors import InputError, format_suggestion
from intermodal.study.families import FAMILIES
from intermodal.study.plugins import own_solvers, resolve_function

TEXT_PARAMETERS = ("source", "cancelled", "encoding", "now", "scheduler", "published", "out")
DECIMAL_COMMA = re.compile(r"(?<![\d.])\d+,\d+(?![\d.])")


def _allow_list(item_type: Any) -> Any:
    """Return the type of one `item_type`, or of a non-empty list of them."""
    return Annotated[list[item_type], Field(min_length=1)] | item_type


# Strict floats accept ints, NumPy numbers and 1e3, and reject booleans and strings.
Number = Annotated[float, Field(strict=True, ge=0, allow_inf_nan=False)]
Integer = Annotated[Number, Predicate(float.is_integer)]
Count = Annotated[Integer, Field(ge=1)]
Text = Annotated[Any, Predicate(lambda value: not isinstance(value, int | float))]
Sizes = Annotated[list[tuple[Count, Count]], Field(min_length=1)]
Family: Any = Literal[*FAMILIES] | Callable | Annotated[str, Field(pattern=":")]
HAS_BUILTIN_FAMILY = Predicate(lambda entries: any(entry[0] in FAMILIES for entry in entries))
HAS_TEXT_FILES = Predicate(lambda path: not path or any(Path(str(path)).glob("*.txt")))

# Parameter names, their type, and the description of that type in an error message.
SCHEMA: list[tuple[str, Any, str]] = [
    ("n t repeats trials", Count, "an integer of at least 1"),
    ("replicates rival_replicates timed_replicates", Count, "an integer of at least 1"),
    ("seed iterations tenure", Integer, "an integer of at least 0"),
    ("handling effort notice room fee proof_seconds", Number, "a number of at least 0"),
    ("tasks trains", _allow_list(Count), "one or more integers of at least 1"),
    ("tenures", _allow_list(Integer), "one or more integers of at least 0"),
    ("gammas fees handlings multiples", _allow_list(Number), "one or more numbers of at least 0"),
    ("gamma", _allow_list(Number) | None, "a number of at least 0"),
    ("wagons", _allow_list(Literal["few", "many"] | Integer), "'few', 'many' or a number"),
    ("weeks larger_weeks", Sizes, "a list of [orders, trains], such as [[500, 30]]"),
    (
        "instances",
        Annotated[list[tuple[Family, Count, Count]], HAS_BUILTIN_FAMILY],
        f"a list of [family, tasks, trains] with at least one family of {list(FAMILIES)}; "
        "any other family must be module:function",
    ),
    ("family", Literal[*FAMILIES], f"one of {list(FAMILIES)}"),
    ("neighborhood", Literal["V", "U"], "'V' or 'U'"),
    ("date_order", Literal["dmy", "mdy"] | None, "'dmy', 'mdy' or None"),
    ("decimal", Literal["point", "comma"] | None, "'point', 'comma' or None"),
    ("full find_places whole", Annotated[bool, Field(strict=True)], "True or False"),
    ("source cancelled encoding now scheduler", Text, "text (with papermill, use -r)"),
    ("out", str | Path | None, "text (with papermill, use -r)"),
    ("published", Annotated[Any, HAS_TEXT_FILES], "a directory of .txt files"),
]
RULES: dict[str, Any] = {name: rule for names, *rule in SCHEMA for name in names.split()}


def validate_parameters(parameters: Mapping[str, Any]) -> None:
    """Raise `InputError` for the first invalid parameter. Names outside `SCHEMA` are ignored.

    >>> validate_parameters({"n": 0})
    Traceback (most recent call last):
    intermodal._utils.errors.InputError: n must be an integer of at least 1, not 0
    """
    for name, value in parameters.items():
        value_type, expected = RULES.get(name, (Any, ""))
        try:
            TypeAdapter(value_type).validate_python(value)
        except ValidationError:
            if isinstance(value, str) and value.lstrip().startswith("["):
                hint = f'papermill\'s -p takes no lists: write -y "{name}: {value}"'
                raise InputError(f"{name} is the text {value!r}, not a list. {hint}") from None
            raise InputError(f"{name} must be {expected}, not {value!r}") from None


def validate_arguments(parameters: Mapping[str, Any]) -> None:
    """Validate the parameters, and import the user's `solvers`, `generator` and families."""
    validate_parameters(parameters)
    own_solvers(parameters.get("solvers"))
    families = [entry[0] for entry in parameters.get("instances", [])]
    for name in filter(None, [parameters.get("generator"), *families]):
        resolve_function(FAMILIES.get(name, name))


def parse_arguments(texts: Mapping[str, str], known: set[str]) -> dict[str, Any]:
    """Parse the command line's parameters. Reject an unknown one, of which papermill only warns."""
    for name in texts:
        if name == "out":
            raise InputError("give the directory with --out, not as a parameter")
        if name not in known:
            raise InputError(
                f"these notebooks have no parameter {name!r}{format_suggestion(name, known)}. "
                f"They have: {', '.join(sorted(known))}"
            )
    return {name: parse_parameter(name, text) for name, text in texts.items()}


def parse_parameter(name: str, text: str) -> Any:
    """Convert the command-line `text` of the parameter `name` to a Python value.

    >>> [parse_parameter("x", text) for text in ("[few, 3]", "1e3", "false", "None", "a.xlsx")]
    [['few', 3], 1000.0, False, None, 'a.xlsx']
    >>> parse_parameter("source", "2027_11")
    '2027_11'
    """
    if name in TEXT_PARAMETERS:
        return None if text in ("None", "null") else text
    if name in ("gamma", "gammas", "handling") and (match := DECIMAL_COMMA.search(text)):
        raise InputError(
            f"{name} has {match[0]}: write {match[0].replace(',', '.')} for one number, or put a "
            "space after the comma for two"
        )
    try:
        value = ast.literal_eval(text)
        return list(value) if isinstance(value, tuple) else value  # papermill stringifies tuples
    except ValueError, SyntaxError:
        if not text.startswith(("[", "{")) and text.lower() not in ("true", "false", "null"):
            return text
    try:
        return yaml.safe_load(text)
    except yaml.YAMLError:
        raise InputError(f"{name} is {text!r}: write a list like [50, 100]") from None
