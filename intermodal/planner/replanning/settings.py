"""The settings that a plan records in its column `planned_with`, and that a re-plan inherits."""

import json
import re
from datetime import datetime
from math import inf
from typing import Any, NamedTuple

from intermodal._utils.errors import InputError, check_choice, check_integer, check_nonnegative
from intermodal.planner.conventions import to_text
from intermodal.planner.model.network import MAX_LEGS

NO_FLAGS = "no flags"  # never a blank cell, which marks a release that recorded no settings
COLUMN_FLAG = re.compile(r'--column ("(?:[^"\\]|\\.)*")')  # its value is a JSON string
NOW_FLAG = re.compile(r'--now "([^"]*)"')


class PlanSettings(NamedTuple):
    """The arguments of `plan_freight` that change the optimum. Each default means "off"."""

    whole: bool = False
    carbon_price: float = 0.0
    hour_value: float = 0.0
    changes: int = 0
    max_co2: float = inf  # tonnes
    expected: bool = False  # whether expected orders were given; their table is not recorded
    order_columns: tuple[str, ...] = ()  # the values of --column for the orders; not inherited

    def override_fields(self, **arguments: Any) -> PlanSettings:
        """Return validated settings in which each argument that is not None replaces its field."""
        merged = self._replace(**{name: x for name, x in arguments.items() if x is not None})
        check_choice("whole", merged.whole, True, False)
        check_choice("changes", check_integer("changes", merged.changes), *range(MAX_LEGS))
        cap = inf if merged.max_co2 == inf else check_nonnegative("the cap on CO2e", merged.max_co2)
        price = check_nonnegative("the carbon price", merged.carbon_price)
        hour_value = check_nonnegative("the hour value", merged.hour_value)
        merged = merged._replace(whole=bool(merged.whole), changes=int(merged.changes))
        return merged._replace(carbon_price=price, hour_value=hour_value, max_co2=cap)

    def format_flags(self) -> str:
        """Format the fields that differ from their defaults as command-line flags.

        >>> PlanSettings(whole=True, carbon_price=80.0, max_co2=0).format_flags()
        '--whole --carbon-price 80 --max-co2 0'
        """
        flags = [
            f"--{name.replace('_', '-')}" + ("" if value is True else f" {to_text(value)}")
            for name, value in self._replace(order_columns=())._asdict().items()
            if value != self._field_defaults[name]
        ]
        flags += [f"--column {json.dumps(x, ensure_ascii=False)}" for x in self.order_columns]
        return " ".join(flags)


def format_planned_with(flags: str, now: datetime | None) -> str:
    """Format the column `planned_with`.

    >>> format_planned_with("", None), format_planned_with("--whole", datetime(2027, 3, 1, 6))
    ('no flags', '--now "2027-03-01 06:00" --whole')
    """
    return (f'--now "{to_text(now)}" {flags}'.strip() if now else flags) or NO_FLAGS


def parse_planned_with(text: str) -> tuple[PlanSettings, datetime | None]:
    """Parse the settings and the --now of the column `planned_with`.

    >>> parse_planned_with('--now "2027-03-01 06:00" --whole --changes 1')[0].format_flags()
    '--whole --changes 1'
    """
    prefix, *flags = NOW_FLAG.sub("", COLUMN_FLAG.sub("", text)).replace(NO_FLAGS, "").split("--")
    try:
        values: dict[str, Any] = {"order_columns": (*map(json.loads, COLUMN_FLAG.findall(text)),)}
        if prefix.strip():
            raise ValueError(prefix)
        for name, *numbers in map(str.split, flags):
            is_switch = name in ("whole", "expected") and not numbers
            values[name.replace("-", "_")] = is_switch or float(" ".join(numbers))
        now = datetime.fromisoformat(match[1]) if (match := NOW_FLAG.search(text)) else None
        return PlanSettings().override_fields(**values), now
    except ValueError, TypeError:
        raise InputError(
            f"the previous plan's column planned_with has {text!r}, which is not a list of its "
            "flags: restore the cells, or delete the column and give the flags again"
        ) from None
