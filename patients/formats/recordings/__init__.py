"""Wearables' samples from sheets."""
