"""Dynamic time warping (DTW): distances, alignments and barycentre averaging.

A *series* is ``(samples,)`` or ``(samples, channels)``; all channels share one warping path. Each
step of a path advances one series, the other or both by one sample. A distance is the root of the
summed squared differences along the optimal path, not normalised by its length, as in tslearn and
dtaidistance.

``band`` is the Sakoe-Chiba radius: the indices of matched samples differ by at most ``band`` plus
the difference in length, so a path always exists. ``band=0`` gives the Euclidean distance between
series of equal length, and ``None`` leaves the path unconstrained.
"""

from har_core.dtw._alignment import Alignment, dba, dtw_distance, dtw_distances, dtw_path

__all__ = ["Alignment", "dba", "dtw_distance", "dtw_distances", "dtw_path"]
