"""What a check found, and how that is put to the user."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Literal

from previsa.errors import DataError

Severity = Literal["error", "warning"]
EXAMPLES = 5


class NoSalesError(DataError):
    """A table without dates or quantities, as a workbook's other sheets are."""


@dataclass(frozen=True)
class Finding:
    check: str
    severity: Severity
    count: int  # 0 if the check passed
    summary: str = ""  # what is wrong, and what to do
    examples: list[str] = field(default_factory=list)

    @property
    def refuses(self) -> bool:
        return self.severity == "error" and self.count > 0

    def describe(self, name: str) -> str:
        """In full, an example a line."""
        lines = [f"{name}: {self.summary}", *(f"  {example}" for example in self.examples)]
        if self.examples and self.count > len(self.examples):
            lines.append(f"  and {self.count - len(self.examples):,} more")
        return "\n".join(lines)

    @property
    def brief(self) -> str:
        """On one line."""
        more = "; ..." if self.count > len(self.examples) else ""
        return f"{self.summary} ({'; '.join(self.examples)}{more})" if self.examples else self.summary


def refuse_errors(findings: Iterable[tuple[str, Finding]]) -> None:
    """Raises all errors at once. Each finding comes with the name of its source."""
    if errors := [found.describe(name) for name, found in findings if found.refuses]:
        raise DataError("\n".join([*errors, "Nothing was stored."]))


def few(examples: Iterable[str]) -> list[str]:
    return list(islice(examples, EXAMPLES))


def quoted(text: object) -> str:
    """A user's text, short and with nothing in it that a terminal would act on."""
    shown = "".join(letter if letter.isprintable() else " " for letter in str(text)[:81])
    return f'"{shown[:77]}..."' if len(shown) > 80 else f'"{shown}"'


def listed(names: Sequence[object]) -> str:
    return ", ".join(map(quoted, names[:12])) + (", ..." if len(names) > 12 else "")
