"""How large an input may be. Each limit is far above real use, and is checked before the work it guards."""

from previsa.errors import DataError

FILE_BYTES = 2_000_000_000
UNPACKED_BYTES = 2_000_000_000
COLUMNS = 10_000
CELLS = 200_000_000
QUANTITY = 10**12
SPAN_YEARS = 100
GAP_YEARS = 3
SERIES_PERIODS = 200_000_000

# No limits: from these sizes on the work takes seconds, and the log says that it has begun.
MANY_BYTES, MANY_ROWS = 5_000_000, 1_000_000


def check_limit(name: str, found: int, limit: int, what: str) -> None:
    if found > limit:
        raise DataError(f"{name} has more than {limit:,} {what}, which is the limit. Export less at a time.")
