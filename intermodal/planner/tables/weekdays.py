"""Parsing the names of weekdays and months in the languages of Europe, and masks of weekdays."""

import re
from collections.abc import Iterable, Mapping
from datetime import date
from functools import cache, lru_cache

from babel import Locale

from intermodal.planner import vocabulary
from intermodal.planner.conventions import ParseError, strip_accents, strip_float

type Days = tuple[int, ...]  # in the order written, with Monday as 0

EVERY_DAY = tuple(range(7))
LANGUAGES = vocabulary.load_entry("calendar.languages")  # the words that Babel lacks, by code
# These are used in tables of any language.
INTERNATIONAL_WORDS = dict.fromkeys(["weekdays", "workdays"], EVERY_DAY[:5])
INTERNATIONAL_WORDS |= dict.fromkeys(LANGUAGES["en"]["daily"], EVERY_DAY)
BETWEEN_DAYS = vocabulary.load_words("calendar.between_days")
# Two notations count as languages: digits with 1 for Monday, and a character for each day.
NUMBERED, MASK = "numbers", "masks"
DIGIT_RANGE = re.compile(r"(?<![-\d])([1-6]) ?- ?([2-7])(?![-\d])")
DAY_COUNT = re.compile(r"\d[.,]?\d?|[1-3] ?- ?[2-4]")  # may be the days that a train takes


@cache
def parse_month(word: str) -> int:
    """Parse digits, or the start of the name of exactly one month. Return 0 for any other word."""
    if word.isdigit():
        return int(word)
    names = vocabulary.load_entry("calendar.other_month_names") | {
        strip_accents(name).rstrip("."): number
        for locale in map(Locale, LANGUAGES)
        for context in ("format", "stand-alone")
        for width in ("wide", "abbreviated")
        for number, name in locale.months[context][width].items()
    }
    matches = {number for name, number in names.items() if name.startswith(word)}
    return names.get(word) or (matches.pop() if len(matches) == 1 else 0)


@cache
def _load_day_names(language: str) -> list[str]:
    """Return the unaccented names from Monday. All languages take 0.1 s, so this is deferred."""
    names = Locale(language).days["format"]["wide"]
    return [strip_accents(names[day]).removesuffix("-feira") for day in EVERY_DAY]


def _list_initials() -> list[list[str]]:
    """Return the first letters of the weekdays in each language."""
    return [[name[0] for name in _load_day_names(language)] for language in LANGUAGES]


def is_weekdays(text: str) -> bool:
    """Return whether the text names weekdays in any language."""
    return bool(_parse_by_language(text)) and not DAY_COUNT.fullmatch(text)


def contradicts_date(text: str, day: date) -> bool:
    """Return whether the text names weekdays, and in no language that of `day`."""
    candidates = _parse_by_language(text).values()
    return bool(candidates) and not any(day.weekday() in days for days in candidates)


def find_weekday_columns(headers: Mapping[int, str]) -> dict[int, int]:
    """Return the weekday of each column index, if several headers are weekdays of one language."""
    if len(headers) < 2:
        return {}
    for start in headers:
        texts = [strip_accents(headers.get(start + day, "")) for day in EVERY_DAY]
        texts = [re.sub(r"(?<=\D)\.\d$", "", text) for text in texts]  # pandas numbers repeats
        if texts in (list("1234567"), *_list_initials()):
            return {start + day: day for day in EVERY_DAY}
    parsed = {index: _parse_by_language(header) for index, header in headers.items()}
    by_language = (
        {index: days[code][0] for index, days in parsed.items() if len(days.get(code, ())) == 1}
        for code in LANGUAGES
    )
    best = max(by_language, key=len)
    return best if len(set(best.values())) == len(best) > 1 else {}


class WeekdayParser:
    """Parses the weekdays of one table, in the `languages` that fit all of its `texts`."""

    def __init__(self, texts: Iterable[str]) -> None:
        self._candidates = {text: _parse_by_language(text) for text in dict.fromkeys(texts)}
        if any(re.fullmatch("[01]{7}", strip_float(text)) for text in self._candidates):
            for text in self._candidates:  # a spreadsheet drops the leading zeros of a mask
                if re.fullmatch("[01]+", strip_float(text)):
                    self._candidates[text] = _parse_by_language(strip_float(text).zfill(7))
        common, notations = set(LANGUAGES), set[str]()
        for text, candidates in self._candidates.items():
            if candidates.keys() & LANGUAGES:
                common &= candidates.keys()
            elif MASK in candidates or is_weekdays(text):
                notations |= candidates.keys()
        # If the languages are mixed, each cell is parsed on its own.
        self.languages = (common or set(LANGUAGES)) | notations

    def __call__(self, text: str) -> Days:
        """Return the days in one of the `texts`. Raise ParseError if they are in doubt."""
        candidates = self._candidates[text].items()
        language_by_days = {days: code for code, days in candidates if code in self.languages}
        if text and not language_by_days:
            raise ParseError("names no weekdays: write them like Mon Wed Fri, daily or 1111100")
        if len(language_by_days) > 1:
            meanings = []
            for days, code in language_by_days.items():
                names = (_load_day_names("en")[day][:3].title() for day in sorted(days))
                meanings.append(f"{' '.join(names)} in {Locale(code).english_name}")
            remedy = "and the table does not settle it: write the day in full"
            raise ParseError(f"is {' but '.join(meanings)}, {remedy}")
        return next(iter(language_by_days), ())


@lru_cache(maxsize=2**12)
def _parse_by_language(text: str) -> dict[str, Days]:
    """Return the days that the text names, in each language or notation in which it is valid."""
    if not text:
        return {}
    text = re.sub("[–—−]", "-", strip_accents(text)).replace("t/m", "tm").replace("-feira", "")
    if (days := _parse_mask(strip_float(text))) is not None:
        return {MASK: days}
    if days := _parse_digits(text):
        return {NUMBERED: days}
    return {code: days for code in LANGUAGES if (days := _parse_names(text, code))}


def _parse_mask(text: str) -> Days | None:
    """Parse a character for each day from Monday, as in `1111100`, `YYYYYNN` and `MTWTF..`."""
    if len(text) != 7 or not text.strip("-._"):
        return None
    off = "n" if re.fullmatch("[yn]+|[jn]+|[on]+", text) else "0-._"
    days = tuple(day for day in EVERY_DAY if text[day] not in off)
    masks = [*([on] * 7 for on in "1xyjo"), *_list_initials()]
    return days if any(all(text[day] == mask[day] for day in days) for mask in masks) else None


def _parse_digits(text: str) -> Days | None:
    """Parse ascending digits, as in `135`, `1-3, 5` and `1.3.5..`."""
    text = DIGIT_RANGE.sub(lambda span: "1234567"[int(span[1]) - 1 : int(span[2])] or "?", text)
    digits = re.sub(r"[-.,;/+_ ]", "", text)
    return tuple(int(x) - 1 for x in digits) if re.fullmatch("1?2?3?4?5?6?7?", digits) else None


def _parse_names(text: str, language: str) -> Days | None:
    """Parse names of weekdays, their prefixes and ranges; None if a word is not in `language`."""
    entry, joined = LANGUAGES[language], re.sub(r"\W", "", text)
    if joined in INTERNATIONAL_WORDS or joined in entry["daily"]:
        return INTERNATIONAL_WORDS.get(joined, EVERY_DAY)
    groups: list[list[int]] = []  # days joined by dashes: two are a range, and more are a list
    names, after_dash = _load_day_names(language), False
    for word in (word for word in re.findall(r"\w+|-", text) if word not in BETWEEN_DAYS):
        matches = {day for day, name in enumerate(names) if f"{name}s".startswith(word)}
        matches |= {day for name, day in entry.get("days", {}).items() if name == word}
        if groups and not after_dash and word in ("-", *entry["until"]):
            after_dash = True
        elif len(word) < 2 or len(matches) != 1:
            return None
        else:
            groups.append([*groups.pop(), *matches] if after_dash else [*matches])
            after_dash = False
    spans = (range(g[0], g[0] + (g[1] - g[0]) % 7 + 1) if len(g) == 2 else g for g in groups)
    return None if after_dash else tuple(dict.fromkeys(day % 7 for span in spans for day in span))
