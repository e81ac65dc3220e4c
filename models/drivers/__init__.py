"""From sales to demand: the effects of prices, promotions and the calendar, and what empty shelves hid."""
