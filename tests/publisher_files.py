"""Small synthetic files in each publisher's layout, with known values.

Every data set has z = 1 g throughout, in the publisher's unit, and ``filler`` in the columns that
must not be read. Each ``make_NAME`` function returns ``{path: text or bytes}``.
"""

import io
import json
import tarfile
import zipfile

import numpy as np
import pandas as pd

G = 9.80665


def format_rows(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def make_hapt(filler):
    return {
        "RawData/acc_exp01_user07.txt": format_rows([[i / 100, 0, 1] for i in range(10)], " "),
        "RawData/gyro_exp01_user07.txt": format_rows([[0.5, 0, 0]] * 10, " "),
        "RawData/labels.txt": "1 7 5 2 4\n1 7 7 5 5\n1 7 4 8 10\n",
        "Train/X_train.txt": f"{filler}\n",
    }


def make_motionsense(filler):
    parts = [f"{part}.{axis}" for part in ("gravity", "userAcceleration") for axis in "xyz"]

    def make_trial(x):
        rows = [[i, filler, 0, 0, 0.75, x, 0, 0.25] for i in range(5)]
        return format_rows([["", "attitude.roll", *parts], *rows])

    return {
        "A_DeviceMotion_data/sit_5/sub_1.csv": make_trial(0.1),
        "A_DeviceMotion_data/sit_13/sub_1.csv": make_trial(0.1),
        "A_DeviceMotion_data/dws_1/sub_2.csv": make_trial(0.2),
    }


def make_dsads(filler):
    row = [filler] * 45
    row[0:3], row[9:12], row[27:30] = [1, 0, G], [2, 0, G], [3, 0, G]
    complete, padded = format_rows([row] * 125), format_rows([row] * 100 + [[0] * 45] * 25)
    texts = {"01": padded, "02": complete, "03": complete, "31": complete}
    return {f"data/a05/p1/s{number}.txt": text for number, text in texts.items()}


def make_selfback(filler):
    rows = [[f"2016-04-13 11:14:{i / 98:06.3f}", 0, 0, 1] for i in range(491)]
    text = format_rows([["time", *"xyz"], *rows])
    return {
        "raw/9_class/wrist34/walk_mod/026.csv": text,
        "raw/9_class/wrist34/walk_mod/027.csv": text,
        "raw/9_class/thigh34/walk_mod/026.csv": f"{filler}",
        "raw/6_class/wrist34/walking/026.csv": f"{filler}",
    }


def make_wisdm(filler):
    def make_subject_file(number):
        nominal = [[number, "A", 10**14 + i * 49_900_000, i, 0, f"{G};"] for i in range(100)]
        fast = [[number, "G", 10**13 + i * 20_000_000, 0, 0, f"{G};"] for i in range(250)]
        return format_rows(nominal + fast)

    return {
        "wisdm-dataset/raw/watch/accel/data_1619_accel_watch.txt": make_subject_file(1619),
        "wisdm-dataset/raw/watch/accel/data_1620_accel_watch.txt": make_subject_file(1620),
        "wisdm-dataset/raw/phone/accel/data_1619_accel_phone.txt": f"{filler}",
    }


def make_umafall(filler):
    phone = [[i // 4 * 20, i, 0, 0, 1, 0, 0, ""] for i in range(20)]
    other_rows = [[5, 1, filler, 0, 9, 1, 0, ""], [5, 1, filler, 0, 9, 0, 3, ""]] * bool(filler)
    text = "% Age: 67  \n% Gender: F \n   \n% TimeStamp; Sample No;\n" + format_rows(
        phone + other_rows, ";"
    )
    return {
        "UMAFall_Subject_01_ADL_Walking_1_2017-04-14_23-25-52.csv": text,
        "UMAFall_Subject_01_Fall_forwardFall_1_2017-04-14_23-25-52.csv": text,
        "UMAFall_Subject_13_ADL_Walking_1_2016-06-06_16-41-26.csv": "1;1;1.234.567;0;1;0;0\n",
    }


def make_weda_fall(filler):
    header = [f"accel_{column}_list" for column in ("time", *"xyz")]
    times = [0, 0.002, 0.1, 0.102, 0.05, 0.1]
    text = format_rows([header, *([time, i, 0, G] for i, time in enumerate(times))])
    return {
        "dataset/50Hz/D01/U21_R01_accel.csv": text,
        "dataset/50Hz/F01/U01_R01_accel.csv": text,
        "dataset/50Hz/D01/U21_R01_vertical_accel.csv": f"{filler}",
        "dataset/25Hz/D01/U21_R01_accel.csv": f"{filler}",
    }


def make_truong(filler):
    header = [f"{foot}{kind}{axis}" for foot in "LR" for kind in "AR" for axis in "VXYZ"]
    row = [filler, 0.1, 0, 1, *[filler] * 5, 0.2, 0, 1, *[filler] * 4]
    metadata = {"Age": 70, "Gender": "F", "Height": "NC", "Weight": 72, "Sensor": "TCon"}
    metadata |= {"PathologyGroup": "Orthopedic", "WalkingSpeed": filler}
    metadata |= {"LeftFootActivity": [[10, 50], [110, 150]], "RightFootActivity": [[60, 100]]}
    texts = {"csv": format_rows([header] + [row] * 200), "json": json.dumps(metadata)}
    trials = ("1-3", "1-4", "3-1")
    return {f"GaitData/{trial}.{kind}": texts[kind] for trial in trials for kind in texts}


def make_voisard(filler):
    rows = [[float(i), i / 100 * G, 0, G, filler] for i in range(200) if not 20 <= i < 30]
    header = ["PacketCounter", "Acc_X", "Acc_Y", "Acc_Z", "Gyr_X"]
    metadata = {"Age": 49, "Gender": "F", "Height": 175.0, "Weight": 75.0}
    metadata |= {"TrialBoundaries": [10, 150], "UTurnBoundaries": [60, 90]}
    metadata |= {"LeftFootEvents": [[10, 50], [110, 150]], "RightFootEvents": [[60, 100]]}
    texts = {
        "_lb.txt": "Acquisition frequency: 100 Hz\n" + format_rows([header, *rows], "\t"),
        "_lf.txt": f"{filler}",
        "_meta.json" if filler else ".json": json.dumps(metadata),
    }
    return {f"GaitData/{trial}{end}": texts[end] for trial in ("1-1", "3-1") for end in texts}


def make_weallwalk(filler):
    samples = format_rows([[i / 25, *[filler] * 29, 0, 0, 1, *[filler] * 8] for i in range(50)])
    steps = "".join(f"<Step><Time>{time}</Time></Step>" for time in (0.5, 1.5, 1.0, 2.5))
    truth = f"<root><Segments><StartTime>0.1</StartTime><Steps>{steps}</Steps></Segments></root>"
    walks = [("ID1", "WC"), ("ID1", "GD"), ("ID12", "NA")]
    return {f"xml/T1_{subject}_{aid}.xml": truth for subject, aid in walks} | {
        f"sensor/iPhoneSensors_T1_{subject}_{phone}_{aid}.csv": samples
        for subject, aid in walks
        for phone in ("1L", "2R")
    }


def make_oxford_steps(filler):
    times_ns = [10**12 + i * 10**7 for i in range(200)]
    rows = [[ns, 0, 0, G if i else 0, filler, i // 60, filler] for i, ns in enumerate(times_ns)]
    feet = [[ns, int(i % 10 == 2), int(i % 10 in (6, 7))] for i, ns in enumerate(times_ns[::10])]
    tuning = "optimisation/data/Pixel_Ada_Hard_InHand_1"
    return {
        "validation/user1_hand_1506421989895.csv": format_rows(rows),
        f"{tuning}/accelerometer.csv": format_rows([ns, 3, 0, 0, G] for ns in times_ns),
        f"{tuning}/stepcounter.csv": format_rows(feet),
    }


def make_pebble_source(name, steps, samples):
    rows = "".join(f"    {{ {x}, {y}, {z}}},\n" for x, y, z in samples)
    return (
        f"AccelRawData *sample_{name}(int *len) {{\n  // Read the //> TEST_.* lines\n"
        f"  //> TEST_NAME {name}\n  //> TEST_EXPECTED_MIN 1\n  //> TEST_EXPECTED {steps}\n"
        f"  static AccelRawData samples[] = {{\n    // 0 seconds\n    // {{ 9, 9, 9}},\n{rows}"
        "  };\n  return samples;\n}\n"
    )


def make_pebble(filler):
    samples = [[-8, 0, 1000]] * 30
    fixtures = [("walk_9", "pbl-10.c", 9), ("driving_1", "pbl-10.c", 0), ("run_5", "pbl-12.c", 5)]
    if not filler:
        text = format_rows([["x_mg", "y_mg", "z_mg"], *samples])
        index = format_rows([["name", "source_file", "expected"], *fixtures])
        return {"index.csv": index} | {f"samples/{name}.csv": text for name, _, _ in fixtures}
    files = {"tests/fixtures/activity/sleep_samples/pbl-10.c": f"{filler}"}
    for name, source, steps in fixtures:
        path = f"tests/fixtures/activity/step_samples/{source}"
        files[path] = files.get(path, "") + make_pebble_source(name, steps, samples)
    return files


def make_sensorwatch(filler):
    def make_file(steps, rate_hz):
        rows = [[i / rate_hz, 16384, "", ""] for i in range(1, 97)]
        first = [0.0, 16384, steps, f"\"{{'version': 1, 'index': {filler}}}\""]
        return format_rows([["Timestamp", "Magnitude", "Steps", "Header"], first, *rows])

    return {
        "recordings/l2-25hz-bw4/slow-walking1.csv": make_file(45, 24),
        "recordings/l2-25hz-bw4/dishwasher1.csv": make_file(14, 24),
        "recordings/l1-12hz/normal-walking-bf.csv": make_file(96, 12),
    }


def make_parkinson_at_home(filler):
    time_ms, gait = np.array([0, 30, 60, 110, 140, 60_140]) + 2_315_810, [0, 1, 1, 1, 0, 0]
    table = {"time_ms": time_ms, "x_mg": -367, "y_mg": 0, "z_mg": 1000, "gait": gait}
    if filler:
        axes = {"accelerometer_x": -0.36682, "accelerometer_y": 0.0004, "accelerometer_z": 1.0}
        table = {"time": time_ms / 1000 - 1e-9, **axes, "gait": np.array(gait, float)}
    content = pd.DataFrame(table).to_parquet()
    wrists = ("002_LAS", "002_MAS", "053_MAS", "077_MAS")
    return {f"processed_data/hbv{wrist}.parquet": content for wrist in wrists}


def make_xsens_file(sensor, values, filler=0, first_packet=65_000):
    other = "Gyr" if sensor == "Acc" else "Acc"
    header = ["PacketCounter", "SampleTimeFine", *(f"{sensor}_{axis}" for axis in "XYZ")]
    rows = [[(first_packet + i) % 2**16, "", *row, filler] for i, row in enumerate(values)]
    return "// General information: \n" + format_rows([[*header, f"{other}_X"], *rows], "\t")


def make_shank_gyro(swings_s, axis):
    """Return 20 s of angular velocity, with a 0.4 s forward swing that ends at each time."""
    times, rotation = np.arange(2000) / 100, np.full(2000, -1.0)
    for end in swings_s:
        rotation += 6 * np.exp(-(((times - end + 0.2) / 0.15) ** 2))
    return np.outer(rotation, axis).round(4).tolist()


def make_movingreality(filler):
    # The left foot swings alone at first. From 5 s the feet alternate, 0.5 and 0.7 s apart.
    left, right = [1, 3, *np.arange(5, 19, 1.2)], np.arange(5.5, 19, 1.2)
    sensors = {"leftshank": "83.txt", "rightshank": "92.txt", "lumbar": "8F.txt"}
    texts = {
        "MT_01_000-000_00B47783.txt": make_xsens_file(
            "Gyr", make_shank_gyro(left, [0, 0.8, 0.6]), filler
        ),
        "MT_01_000-000_00B47792.txt": make_xsens_file(
            "Gyr", make_shank_gyro(right, [0, -1, 0]), filler
        ),
        "MT_01_000-000_00B4778F.txt": make_xsens_file(
            "Acc", [[i, 0, G] for i in range(2001)], filler
        ),
        "MT_01_000-000_00B47787.txt": f"{filler}",
        "sensorspec.json.txt" if filler else "sensorspec.json": json.dumps(sensors),
    }
    directories = [f"data/1019_pp03/Xsens/exported00{trial}" for trial in (0, 2)]
    return {f"{directory}/{name}": texts[name] for directory in directories for name in texts}


def make_affectiveroad(filler):
    samples = format_rows([[1493800809.0] * 3, [32.0] * 3, *([i // 8, 0, 64] for i in range(240))])
    drives, files = {"NM1": 1, "EK1": 5, "NM2": 8}, {}
    for drive, number in drives.items():
        for side in ("Left", "Right"):
            files[f"Database/E4/{number}-E4-{drive}/{side}/ACC.csv"] = samples
            files[f"Database/E4/{number}-E4-{drive}/{side}/BVP.csv"] = f"{filler}"
    left = [["", "", *["R1-D"] * 20], *([1, drive, *range(20)] for drive in drives)]
    right = [["User_id", *["Rest_Start"] * 20], *([drive, *range(3, 23)] for drive in drives)]
    markers = {
        "Annot_E4_Left.csv": format_rows(left, ";"),
        "Annot_E4_Right.csv": format_rows(right, ";"),
    }
    return files | {f"Database/E4/{name}": text for name, text in markers.items()}


def make_qrowd(filler):
    def make_mode_file(mode):
        rows = [[f'"24c{i // 20}"', '"2000-01-01 12:00:00"', 0, 0, G, mode] for i in range(30)]
        return format_rows([['"user"', '"timestamp"', '"x"', '"y"', '"z"', '"class"'], *rows])

    return {f"datasets/{mode}.csv": make_mode_file(mode) for mode in ("bus", "train", "walk")}


def make_ulift(filler):
    # Four seconds at 80 Hz, which arrive four rows at a time.
    rows = [[1, 1547180121000 + i // 4 * 50, i / 80 * G, 0, G] for i in range(321)]
    text = format_rows([[-1, 1547180000000, -1, -1, 0], *rows])
    first, later = "Subject105_2019_0111_131319", "Subject105_2019_0112_090000"
    names = [f"{first}_segment00_00", f"{first}_segment13_12", f"{later}_segment00_00"]
    unread = [f"{first}_segment01_rest", f"{first}_whole"]
    texts = dict.fromkeys(names, text) | dict.fromkeys(unread, f"{filler}")
    return {f"uLift_sensor_dataset/Subject105/{name}.csv": texts[name] for name in texts}


def make_ichi14(filler):
    fields = [("t", "f8"), *((name, "u1") for name in "dxyz"), ("l", "u2"), ("gt", "i8")]
    runs = [(0, 129, 0), (1, 162, 6), (1.5, 129, 2), (4, 96, 7), (5, 129, 5)]
    rows = [(734633.75 + s / 86_400, 50, x, 127, 157, filler, stage) for s, x, stage in runs]
    night = io.BytesIO()
    np.save(night, np.array(rows, fields))
    names = ("p003", "p038", "p050", "p08a", "p08b", "pat_inf")
    return {f"ICHI14_dataset/data/{name}.npy": night.getvalue() for name in names}


def make_mirror_files(name):
    """Return the files of a mirror, in which the unread columns are zero."""
    return globals()[f"make_{name}"](0)


def make_published_files(name):
    """Return the publisher's files, in which every column is filled."""
    return globals()[f"make_{name}"](7)


def make_zip(files):
    """Return the bytes of a zip of ``{path: text or bytes}``."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for path, content in files.items():
            archive.writestr(path, content)
    return buffer.getvalue()


def write_tar(path, files, links=()):
    """Write a .tar.xz of ``{path: text}``, after some ``(path, target, type)`` links."""
    with tarfile.open(path, "w:xz", preset=0) as archive:
        for name, target, kind in links:
            link = tarfile.TarInfo(name)
            link.linkname, link.type = target, kind
            archive.addfile(link)
        for name, text in files.items():
            content = text if isinstance(text, bytes) else text.encode()
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return path
