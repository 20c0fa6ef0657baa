"""What training and the back-test are given."""

from dataclasses import dataclass

from similarity.arrays import Floats


@dataclass(frozen=True)
class CoreRecording:
    patient: str
    name: str
    seconds: Floats
    """Elapsed time, strictly increasing."""
    temperatures_c: Floats
    """As the sensor sent them, drop-outs included."""
