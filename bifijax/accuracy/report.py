"""The table of what `resolve` tries, printed as it goes."""

from bifijax.accuracy.settings import Setting, Settings
from bifijax.accuracy.trials import Distance


class Report:
    """A row for each setting, with only the columns that this solver has."""

    def __init__(self, settings: Settings, is_shown: bool) -> None:
        self._is_shown = is_shown
        self._has_column = True, settings.step is not None, settings.has_modes

    def heading(self, title: str, measure: str) -> None:
        """Begin a table."""
        self.say(f"{title}:")
        self.say(f"{self._columns('nodes', 'half-width', 'modes')}  {measure:>9}  tolerances")

    def row(self, setting: Setting, distance: Distance | None = None, remark: str = "") -> None:
        """A setting, its distance in the worst field, and what came of it."""
        width, modes = f"{setting.width or 0:.3g}", setting.modes or setting.nodes
        line, remarks = self._columns(setting.nodes, width, modes), [remark]
        if distance is not None:
            line += f"  {distance.size:>9.1e}  {distance.tolerances:>10.2f}"
            remarks.insert(0, distance.field)
        remarks += ["with compress"] * setting.compress
        self.say(f"{line}  {', '.join(filter(None, remarks))}".rstrip())

    def say(self, text: str) -> None:
        """One line."""
        if self._is_shown:
            print(text, flush=True)

    def _columns(self, *cells: object) -> str:
        shown = zip(cells, (7, 12, 7), self._has_column)
        return "".join(f"{cell:>{width}}" for cell, width, is_there in shown if is_there)
