"""This module defines the input of training and of the back-test."""

from dataclasses import dataclass

from similarity.arrays import Floats


@dataclass(frozen=True)
class CoreRecording:
    """A CoreRecording is one person's core temperatures from one sensor, as plain arrays."""

    patient: str
    name: str
    seconds: Floats
    """Elapsed time, strictly increasing."""
    temperatures_c: Floats
    """As the sensor sent them, drop-outs included."""
