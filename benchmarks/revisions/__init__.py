"""Campaigns that are revised on their way."""
