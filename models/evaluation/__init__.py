"""How good forecasts were: measures, the track record, comparisons and value added."""
