"""What the name of a column or of a row says about it."""

import re
import unicodedata

COUNTER, TIME, TOTAL = "a counter", "a time", "a total"

_THINGS = "row|sample|run|case|eval|evaluation|job|sim|simulation|trial|record|reali[sz]ation|obs"
_KINDS = {
    COUNTER: rf"(?:(?:{_THINGS}) ?)?(?:id|index|idx|no|nr|number|num|#)|{_THINGS}|row ?names?"
    r"|unnamed: [\d ]+|level \d+|iter|iterations?|(?:time ?)?step|counter|design point",
    TIME: r"(?:(?:flow|physical|solution|elapsed|sim|simulation|wall|cpu|run) ?)?time"
    r"|time ?stamp|date(?: ?time)?",
    TOTAL: r"(?:(?:grand|sub|row|column) ?)?(?:totals?|sums?)|summe|gesamt|somme|suma|totale|∑",
}
_SUMMARY = re.compile(
    rf"(?:{_KINDS[TOTAL]}|all|mean|average|avg|median|std|st ?dev|standard deviation|variance"
    r"|min|minimum|max|maximum|count|mittelwert|moyenne)(?:[ :].*)?|\d\d ?%|∑|.* total"
)
_UNIT = re.compile(r"\s*[(\[][^()\[\]]*[^\d()\[\]][^()\[\]]*[)\]]$")


def key(name: str) -> str:
    """A name without its case and its padding."""
    return unicodedata.normalize("NFKC", name).strip().strip("'").casefold()


def without_unit(name: str) -> str:
    """The name before a unit in brackets. An index, as in density[3], stays."""
    return _UNIT.sub("", name.strip())


def label_kind(name: str) -> str | None:
    """What a column of this name holds, if that is not data."""
    words = _words(name)
    return next((kind for kind, pattern in _KINDS.items() if re.fullmatch(pattern, words)), None)


def is_summary(label: str) -> bool:
    """Whether a row with this label sums up the others."""
    return bool(_SUMMARY.fullmatch(_words(label)))


def _words(name: str) -> str:
    return " ".join(re.sub(r"[_.\-]", " ", key(without_unit(name)).lstrip("%")).split())
