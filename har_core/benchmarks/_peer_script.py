"""A script that runs a peer library on an Axivity file, and prints its results as JSON.

It does not import har_core, so the time and memory of its process are those of the peer alone.
"""

import json
import sys
import time
from importlib import import_module


def run_actfast(path: str) -> dict[str, float]:
    """Read the file. Times are the minimum of three calls, and exclude interpreter start-up."""
    read, timings = import_module("actfast").read, []
    for _ in range(3):
        wall_start_s, cpu_start_s = time.perf_counter(), time.process_time()
        sample_count = len(read(path)["timeseries"]["high_frequency"]["acceleration"])
        timings.append((time.perf_counter() - wall_start_s, time.process_time() - cpu_start_s))
    wall_s, cpu_s = min(timings)
    return {"wall_s": wall_s, "cpu_s": cpu_s, "samples": sample_count}


def run_skdh(path: str) -> dict[str, float]:
    """Read, calibrate, and detect wear, sleep and intensity, with defaults where possible."""
    skdh = import_module("skdh")
    data = skdh.io.ReadCwa().predict(file=path)
    del data["temperature"]  # synthetic files have none, and a cold sensor counts as non-wear
    data |= skdh.preprocessing.CalibrateAccelerometer().predict(**data)
    data |= skdh.preprocessing.AccelThresholdWearDetection().predict(**data)
    day_windows = skdh.preprocessing.GetDayWindowIndices(bases=[0, 12], periods=[24, 24])
    data |= day_windows.predict(**data)
    pipeline = skdh.Pipeline(flatten_results=False)  # passes sleep periods to the next stage
    pipeline.add(skdh.sleep.Sleep())
    pipeline.add(skdh.activity.ActivityLevelClassification())
    results = pipeline.run(**data)
    return {
        "samples": len(data["accel"]),
        "nights": int(sum(minutes > 0 for minutes in results["Sleep"]["total sleep time"])),
        "days": int(sum(results["ActivityLevelClassification"]["wake sed 5s epoch [min]"] > 0)),
    }


if __name__ == "__main__":
    print(json.dumps({"actfast": run_actfast, "skdh": run_skdh}[sys.argv[1]](sys.argv[2])))
