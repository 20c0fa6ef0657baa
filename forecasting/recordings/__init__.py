"""Analysing stored recordings, and flagging what they show."""
