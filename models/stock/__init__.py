"""From forecasts to quantities: what to have available, what to order, and how that would have gone."""
