"""How far sales may fall from a forecast."""
