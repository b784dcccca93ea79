"""Activities and steps from wearable accelerometers.

Acceleration is in g, time in seconds and rates in Hz throughout. The public interface is the
``__all__`` of this package and of its subpackages; every other name may change.
"""

# Lazy, so that `har --help` does not import SciPy.
lazy from har_core.activity import classify_activity
lazy from har_core.readers import read_recording
lazy from har_core.recording import Recording
lazy from har_core.steps import count_steps

__version__ = "0.3.0"
__all__ = ["Recording", "classify_activity", "count_steps", "read_recording"]
