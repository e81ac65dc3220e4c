"""The workspace on disk: its ledger, its runs, and writes that are whole or absent."""
