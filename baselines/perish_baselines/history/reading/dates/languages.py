"""The names of months, weekdays and parts of a date in any language, as Babel knows them.

A column is written in one language, so its names are looked up together. English is tried first,
since loading the others takes a second.
"""

import functools
import re
from collections import Counter
from collections.abc import Collection
from datetime import date
from typing import NamedTuple
from unicodedata import category, normalize

from perish_env.errors import PerishError, argument
from perish_env.extras import require

Phrase = tuple[str, ...]
"""The words of one cell, as `words_of` gives them."""
Months = dict[Phrase, int]

_ACCENTS = re.compile("[\u0300-\u036f]")
_DOT_IN_A_WORD = re.compile(r"(?<=[^\x00-\u04ff])\.")  # as in Thai ก.ค., for July
_SHORTEST_ABBREVIATION = 3
_MOST_WORDS = 50  # a column with more holds the names of products, and not of months and weekdays


def words_of(text: str) -> Phrase:
    """The runs of letters in a text, without their case and accents."""
    folded = _ACCENTS.sub("", normalize("NFKD", text).casefold())
    folded = _DOT_IN_A_WORD.sub("", folded)
    # In many scripts a vowel is a mark (M), which a regular expression's \w leaves out.
    return tuple("".join(sign if category(sign)[0] in "LM" else " " for sign in folded).split())


class _Vocabulary(NamedTuple):
    months: dict[str, set[int]]  # a word such as "de" belongs to several
    weekdays: dict[Phrase, int]

    def months_meant_by(self, word: str) -> set[int]:
        """The months that have this word, or else one that it abbreviates."""
        if word in self.months:
            return self.months[word]
        if len(word) < _SHORTEST_ABBREVIATION or (word,) in self.weekdays:
            return set()
        names = [name for name in self.months if name.startswith(word)]
        if not names and len(word) == _SHORTEST_ABBREVIATION:  # as Excel's Mrz, for März
            names = [name for name in self.months if re.fullmatch(".?".join(word), name)]
        return {month for name in names for month in self.months[name]}

    def month_in(self, phrase: Phrase) -> int | None:
        """The month that most of the words mean. Spanish "mar" is Tuesday if another is named."""
        votes: Counter[int] = Counter()
        for word in phrase:
            weight = 1 if (word,) in self.weekdays else 2
            votes.update(dict.fromkeys(self.months_meant_by(word), weight))
        winners = [month for month, count in votes.items() if count == max(votes.values())]
        return winners[0] if len(winners) == 1 else None

    def knows(self, word: str) -> bool:
        return word in self.months or (word,) in self.weekdays


@functools.cache
def _vocabulary(language: str) -> _Vocabulary:
    locale = require("babel", "data").Locale.parse(language)
    months: dict[str, set[int]] = {}
    weekdays: dict[Phrase, int] = {}
    for context in ("format", "stand-alone"):
        for width in ("wide", "abbreviated"):
            for month, name in locale.months[context][width].items():
                for word in words_of(name):
                    months.setdefault(word, set()).add(month)
            for weekday, name in locale.days[context][width].items():
                weekdays[words_of(name)] = weekday
    for month in range(1, 13):  # within a date, some languages add to the name
        for word in words_of(locale.date_formats["long"].apply(date(2000, month, 1), locale)):
            months.setdefault(word, set()).add(month)
    return _Vocabulary(months, weekdays)


def _languages() -> list[str]:
    """Without their regional forms, which take seconds to load, but for Austria's Jänner."""
    locales = require("babel.localedata", "data").locale_identifiers()
    return [*sorted(name for name in locales if "_" not in name and name != "root"), "de_AT"]


def check_language(language: str) -> None:
    if language not in require("babel.localedata", "data").locale_identifiers():
        cause = f"{argument('language', language)} is not known"
        raise PerishError(cause, "give a code such as pl, pt or de_AT")


def named_months(phrases: Collection[Phrase], language: str | None) -> Months:
    """The month of each phrase that names one, in the language that reads the most of them."""
    readings = _best_readings(phrases, language)
    (first, months), *others = readings.items()
    for other, other_months in others:
        if other_months != months:
            phrase = next(each for each in phrases if months.get(each) != other_months.get(each))
            cause = f"the month in {' '.join(phrase)!r} depends on the language"
            choices = f"{argument('language', first)} or {argument('language', other)}"
            raise PerishError(cause, f"give its code, such as {choices}")
    return months


def likely_months(phrases: Collection[Phrase], language: str | None = None) -> Months:
    """As `named_months`, but where languages differ any will do, to show that these are dates."""
    return next(iter(_best_readings(phrases, language).values()))


def _best_readings(phrases: Collection[Phrase], language: str | None) -> dict[str, Months]:
    """What each of the languages that fit best makes of the phrases. There is at least one."""
    if not phrases:
        return {"en": {}}
    words = {word for phrase in phrases for word in phrase}
    languages = [language] if language else _languages_to_try(words)
    readings: dict[str, Months] = {}
    scores: dict[str, tuple[int, int]] = {}
    for each in languages:
        vocabulary = _vocabulary(each)
        months = {phrase: vocabulary.month_in(phrase) for phrase in phrases}
        readings[each] = {phrase: month for phrase, month in months.items() if month}
        scores[each] = (len(readings[each]), sum(map(vocabulary.knows, words)))
    best = max(scores.values())
    return {each: readings[each] for each in readings if scores[each] == best}


def _languages_to_try(words: set[str]) -> list[str]:
    english = _vocabulary("en")
    names = [word for word in words if len(word) >= _SHORTEST_ABBREVIATION]
    is_english = all(english.knows(name) or english.months_meant_by(name) for name in names)
    if (names and is_english) or len(words) > _MOST_WORDS:
        return ["en"]
    return _languages()


def named_weekdays(texts: Collection[str]) -> dict[str, int]:
    """The weekday, from 0 for Monday, of each text that is the name of one."""

    def reading(language: str) -> dict[str, int]:
        weekdays = _vocabulary(language).weekdays
        return {text: weekdays[words] for text, words in phrases.items() if words in weekdays}

    phrases = {text: words_of(text) for text in texts if not re.search(r"\d", text)}
    english = reading("en")
    if len(phrases) < 5 or len(english) >= 5:  # a few short words are weekdays somewhere
        return english
    best = max(map(reading, _languages()), key=len)
    return best if len(best) >= 5 else english


def are_units(headings: Collection[str], units: Collection[str]) -> bool:
    """Whether, in some language, the headings name these units, such as "month" and "day"."""
    babel_units = require("babel.units", "data")

    def is_named(heading: str, unit: str, language: str) -> bool:
        one = babel_units.format_unit(1, f"duration-{unit}", "long", locale=language)
        several = babel_units.get_unit_name(f"duration-{unit}", "long", locale=language)
        return words_of(heading) in (words_of(one), words_of(several or one))

    return any(
        all(is_named(heading, unit, language) for heading, unit in zip(headings, units))
        for language in ["en", *_languages()]
    )
