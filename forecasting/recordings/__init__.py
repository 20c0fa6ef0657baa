"""This package analyses stored recordings, flags what they show, and watches the live ones."""
