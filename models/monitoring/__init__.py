"""Watches published forecasts for bias."""
