"""One small test, and writers that store it in the testers' binary formats."""

import io
import struct
import tempfile
import zipfile
from pathlib import Path

import numpy as np

from celltruth.readers.formats import libraries

# A pulse of discharge, in s, A and V. The current has the testers' sign.
TEST = {
    "time": np.arange(0.0, 70, 10),
    "current": np.array([0.0, 0, -2, -2, -2, 0, 0]),
    "voltage": np.array([3.9, 3.9, 3.84, 3.835, 3.83, 3.888, 3.89]),
}
CELSIUS = 25 + np.arange(7) / 10
CHARGE_MAH = TEST["current"] * 10 / 3.6  # This passes in the interval before each row.

# Neware's rows of that test: the step, its type, the time within it, and the discharge in mAh.
STEPS = [1, 1, 2, 2, 2, 3, 3]
STEP_TYPES = {1: 4, 2: 2, 3: 4}
STEP_TIME = [0, 10, 10, 20, 30, 10, 20]
STEP_MAH = -TEST["current"] * STEP_TIME / 3.6


def assert_is_the_test(log):
    np.testing.assert_allclose(log.time, TEST["time"], atol=1e-9)
    np.testing.assert_allclose(log.current, -TEST["current"], atol=1e-6)
    np.testing.assert_allclose(log.voltage, TEST["voltage"], atol=1e-6)


def read_in_this_process(monkeypatch):
    """Spare a test the start of a subprocess for each file."""

    def read_here(read, source, data, *_):
        with tempfile.TemporaryDirectory() as folder:
            (copy := Path(folder) / "copy").write_bytes(data)
            return read(source, copy)

    monkeypatch.setattr(libraries, "read_in_subprocess", read_here)


def mpr(columns, layout="3", log_module=b""):
    """Return an .mpr file of columns that are given as {ID: (type, values)}."""
    rows = np.rec.fromarrays([np.asarray(values, kind) for kind, values in columns.values()])
    ids = list(columns)
    if 1 in ids:
        ids[1:1] = [2, 3]  # These flags share the byte of the mode.
    count_type, id_type, version, start = {
        "0": ("B", "B", 0, 100),
        "2": ("B", "H", 2, 405),
        "3": ("B", "H", 3, 406),
        "11.50": ("H", "H", 0, 1007),
    }[layout]
    head = struct.pack(f"<I{count_type}{len(ids)}{id_type}", len(rows), len(ids), *ids)

    def module(name, version, content):
        sizes = struct.pack("<II", len(content), version)
        if layout == "11.50":
            sizes = b"\xff" * 4 + sizes + struct.pack("<I", 11)
        return b"MODULE" + name.ljust(10) + name.ljust(25) + sizes + b"01/31/24" + content

    return (
        b"BIO-LOGIC MODULAR FILE\x1a".ljust(48)
        + bytes(4)
        + module(b"VMP Set", 0, bytes(16))
        + module(b"VMP data", version, head.ljust(start, b"\0") + rows.tobytes())
        + (module(b"VMP LOG", 0, log_module) if log_module else b"")
    )


def nda_29(rows=range(7)):
    """Return an .nda file of version 29, with a range of 6 A, whose unit of current is 0.1 mA."""
    data = b"NEWARE20240131\x1d".ljust(2600, b"\0")
    for row in rows:
        step = STEPS[row]
        minute, second = divmod(int(TEST["time"][row]), 60)
        data += struct.pack(
            "<HIIHBxQii8xqqqqHBBBBBxi4x",
            *(0x55, row + 1, 0, step, STEP_TYPES[step], 1000 * STEP_TIME[row]),
            *(round(1e4 * TEST["voltage"][row]), round(1e4 * TEST["current"][row])),
            *(0, round(36_000 * STEP_MAH[row]), 0, 0),
            *(2024, 1, 31, 12, minute, second, 6000),
        )
    return data


def nda_130(start_time):
    """Return an .nda file of BTS 9.1, whose time is that of the whole test."""
    data = (b"NEWARE20240131\x82".ljust(82, b"\0") + struct.pack("<QQ", 1024, 7 * 56)).ljust(
        1024, b"\0"
    )
    for row, step in enumerate(STEPS):
        seconds = start_time + int(TEST["time"][row])
        data += struct.pack(
            "<BBBB4xIIIffffI4xIIf",
            *(0x55, 7, step, STEP_TYPES[step], row + 1, seconds, 250_000_000),
            *(1000 * TEST["current"][row], TEST["voltage"][row], -3600 * STEP_MAH[row], 0, 0),
            *(1_700_000_000 + seconds, 0, CELSIUS[row]),
        )
    return data


def ndax():
    """Return an .ndax file of version 14, with a humidity and then a temperature."""

    def ndc(kind, rows):
        header = bytes([kind, 0, 14]).ljust(4096, b"\0")
        return header + (bytes(132) + b"".join(rows)).ljust(4096, b"\0")

    samples = [
        struct.pack("<ff", *pair) for pair in zip(TEST["voltage"], TEST["current"], strict=True)
    ]
    steps = [struct.pack("<ii16xb12x", 0, step, kind) for step, kind in STEP_TYPES.items()]
    times = [
        struct.pack(
            "<ixffff8xiiiih8x",
            *(1000 * STEP_TIME[row], 0, STEP_MAH[row] / 1000, 0, 0, 10_000),
            *(1_700_000_000 + 10 * row, step, row + 1, 0),
        )
        for row, step in enumerate(STEPS)
    ]
    inputs = '<Aux1 AuxID="1" ChlType="345"/><Aux2 AuxID="2" ChlType="103"/>'
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("TestInfo.xml", f"<r><config><TestInfo>{inputs}</TestInfo></config></r>")
        archive.writestr("data.ndc", ndc(1, samples))
        archive.writestr("data_step.ndc", ndc(7, steps))
        archive.writestr("data_runInfo.ndc", ndc(18, times))
        archive.writestr("data_AUX_1_3_1.ndc", ndc(5, [struct.pack("<f", 40)] * 7))
        archive.writestr("data_AUX_2_3_1.ndc", ndc(5, [struct.pack("<f", one) for one in CELSIUS]))
    return file.getvalue()
