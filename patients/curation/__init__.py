"""This package puts stored data right: correcting, excluding, undoing and erasing."""
