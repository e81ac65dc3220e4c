"""Sets our published forecasts beside someone else's."""
