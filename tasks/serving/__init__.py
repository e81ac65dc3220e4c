"""The servers and the long-lived processes behind a run."""
