"""What the name of a column or of a row says about it."""

import re
import unicodedata

COUNTER, TIME, TOTAL = "a counter", "a time", "a total"

_THINGS = "row|sample|run|case|eval|evaluation|job|sim|simulation|trial|record|reali[sz]ation|obs"
_TOTALS = r"(?:(?:grand|sub|row|column) ?)?(?:totals?|sums?)|summe|gesamt|somme|suma|totale|∑"
_KINDS = {
    COUNTER: rf"(?:(?:{_THINGS}) ?)?(?:id|index|idx|no|nr|number|num|#)|{_THINGS}|row ?names?"
    r"|unnamed: [\d ]+|level \d+|iter|iterations?|(?:time ?)?step|counter|design point"
    r"|cycle|frame|rep|seed|interface",
    TIME: r"(?:(?:(?:flow|physical|solution|elapsed|sim|simulation|wall|cpu|run) ?)?time"
    r"|zeit|temps)(?:[ /] ?(?:[mµμun]?s|sec|seconds|min|h))?|t[ /][mµμun]?s"
    r"|time ?stamp|date(?: ?time)?",
    TOTAL: rf"{_TOTALS}|all|mean|average|avg|mittelwert|moyenne|std|sd|st ?dev",
}
_STATISTICS = r"median|standard deviation|variance|min|minimum|max|maximum|count|\d\d ?%"
_UNIT = re.compile(r"\s*(?:\((?!\d+\))[^()]*(?:\([^()]*\)[^()]*)*\)|\[(?!\d+\])[^\[\]]*\])$")


def key(name: str) -> str:
    """A name without its case and its padding."""
    return unicodedata.normalize("NFKC", name).strip().strip("'").casefold()


def without_unit(name: str) -> str:
    """The name before a unit in brackets. An index, as in density[3], stays."""
    return _UNIT.sub("", name.strip())


def label_kind(name: str) -> str | None:
    """What a column of this name holds, if that is not data."""
    words, bare = _words(name), _words(without_unit(name))
    kinds = (
        k for k, pattern in _KINDS.items() if re.fullmatch(pattern, bare if k == TIME else words)
    )
    return next(kinds, None)


def is_total(label: str) -> bool:
    """Whether a row with this label holds sums."""
    return bool(re.fullmatch(rf"(?:{_TOTALS})(?: .*)?|.* total", _words(label)))


def is_statistic(label: str) -> bool:
    """Whether a row with this label may sum up the others, or may be a case of that name."""
    return is_total(label) or bool(re.fullmatch(f"{_KINDS[TOTAL]}|{_STATISTICS}", _words(label)))


def _words(name: str) -> str:
    return " ".join(re.sub(r"[_.\-]|:$", " ", key(name).lstrip("%")).split())
