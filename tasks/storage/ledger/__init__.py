"""Every load that was ever stored, and the sales that they add up to."""

from previsa.tasks.storage.ledger.book import Ledger
from previsa.tasks.storage.ledger.storage import append_loads, read_ledger, store_draft, withdraw_load

__all__ = ["Ledger", "append_loads", "read_ledger", "store_draft", "withdraw_load"]
