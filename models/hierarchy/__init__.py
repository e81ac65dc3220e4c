"""Groups of series, forecasts that add up over them, and their totals."""
