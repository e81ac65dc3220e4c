"""The columns that hold a forecast's intervals."""

# Each with the chance that sales stay below it, lowest first.
INTERVALS = {"lo-95": 0.025, "lo-80": 0.1, "hi-80": 0.9, "hi-95": 0.975}
