"""What planners know, applied to the forecasts."""
