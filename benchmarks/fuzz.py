"""Feed damaged input to each of our parsers. Only our own errors may come out, soon, and within a cap on memory.

Run with ``python benchmarks/fuzz.py [table] [protocol] [circuit] [formula]``; ``--help`` lists the options.
One input for each distinct fault is kept in ``--output``, as is the latest input, in case the process dies.
The caps on time and memory need Linux or macOS.
"""

import argparse
import faulthandler
import gzip
import io
import random
import re
import signal
import sys
import tempfile
import time
import traceback
import warnings
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import casadi as ca
import numpy as np
import pandas as pd
from scipy.io import savemat

import celltruth as ct
from celltruth.cells.curve import Curve, Table
from celltruth.fitting.spectra.circuit import Circuit
from celltruth.lab.grammar import parse_limits, parse_text, steps_of
from celltruth.readers.labels import Choices
from celltruth.readers.read import read_speed
from celltruth.readers.summary import contents, summarise

MEMORY, PATIENCE = 4 * 2**30, 5.0  # Bytes of address space; CPU seconds for one input
NUMBERS = [
    "0",
    "-0",
    "-1",
    "1e308",
    "1e-320",
    "1e999",
    "nan",
    "inf",
    "9" * 30,
    "9" * 5000,
    "1,5",
    "1.2.3",
    "٣",
    "²",
]
MARKS = [*"\n\r\t\f\0 ,;|\"'#~:-+*/().%\\_=é℃\u2028\ufeff", "\n\n", "(" * 300]

LOG = pd.DataFrame(
    {
        "Step": [1, 1, 2, 2, 2, 3, 3, 4, 4],
        "Time (s)": np.arange(9) * 30.0,
        "Date": pd.date_range("2024-02-01 23:58", periods=9, freq="30s").strftime(
            "%m/%d/%Y %H:%M:%S"
        ),
        "Current (A)": [0, 0, -1.5, -1.5, -1.5, 0, 0, 0.75, 0.75],
        "Voltage (V)": [3.9, 3.9, 3.82, 3.81, 3.8, 3.87, 3.88, 3.92, 3.93],
        "Ah": -np.array([0, 0, 2, 4, 6, 6, 6, 5, 4]) / 160,
        "Temp": 25.5,
        "State": list("RRDDDRRCC"),
    }
)
SPECTRUM = pd.DataFrame(
    {"freq/Hz": [1e3, 10, 0.1] * 2, "Re(Z)/Ohm": [1, 2, 3] * 2, "-Im(Z)/Ohm": [-1, 1, 0.5] * 2}
)
TABLES = [
    LOG.to_csv(index=False),
    LOG.drop(columns="Time (s)").to_csv(index=False, sep=";", decimal=",", quoting=1),
    "~Title\n"
    + LOG.rename(columns=lambda name: name.replace(" ", ""))
    .to_csv(index=False, sep="\t")
    .replace("\t", " "),
    "Cycle,Cap\n,Step,Type,End\n,,Time,Cur(mA),Vol(mV)\n1,2\n,1,CC_Chg,4\n,,0:00:00,5,3900\n,,0:00:30,5,3910\n"
    ",2,CC_DChg,3\n,,0:00:00,5,3800\n,,0:00:30,5,3790\n",
    "Nominal Capacity;3\nTime;Voltage;Current;AhAccu;ActFreq;Zreal1;Zimg1;SOC\n;[V];[A];[Ah];;;;\n"
    + "".join(f"1d 00:0{k}:00;3.6;0;-1;{10 ** (3 - k)};{20 + k};{1 - k};50\n" for k in range(5)),
    "Test Time / s,Current / A,Voltage / V,Net Capacity / Ah,True SOC / 1\n0,0,4,0,1\n1,-1,3.9,-0.001,0.9\n",
    SPECTRUM.to_csv(index=False, sep="\t"),
    SPECTRUM.to_csv(index=False, header=False),
    "f,|Z|,Phase,Sweep\n100,1,-5,0\n10,2,-30,0\n100,1,-5,1\n",
    "# Discharge is negative\nduration_s,power_percent,ambient\n10,-50,25\n20,12.5,26\n",
    "t_s,speed_kmh\n0,0\n1,10\n",
]
PROTOCOLS = [
    "Discharge at 1C for 1 h 30 min or until 2.5 V (10 s period); Rest for 5 minutes at 25 degC",
    "3 x (Charge at C/3 until 80% SOC or 2 Ah, Hold at 4.2 V until < 50 mA then Discharge at 4 Ohm until 45 degC)",
    "CC-CV at 2C/3 to 4.2 V until C/50 # full\nrepeat 2 times ((Discharge at 10 W for 1e2 s) x 5, rest for 1 day)",
    "voltage below 3 V or until soc > 0.1",
]
CIRCUITS = [
    "R0-p(R1,C1)-p(R_2-Wo1,CPE2)-La3",
    "p(p(G1,Gs2),(K1-Zarc1),TLMQ1)-T1-Ws1-L1-W1",
    "randles-cpe",
    "default",
]
FORMULAS = [
    "1.97 * exp(-39.36 * x) + 0.2482 - 0.0909 * tanh(29.85 * (x - 0.1234)) / cosh(x) ** 2",
    "max(table(x), min(c / 1e3, abs(-T))) + sqrt(log(+x)) * asinh(atan(sinh(2))) - table(0.5) ** -1.5",
]
PYTHON = [
    "lambda:0",
    "[x for x in c]",
    "x.real",
    "x if c else T",
    "f'{x}'",
    "1j",
    "0x1f",
    "1_0",
    "*x",
    "x=1",
    "1if",
]


def mutated(text: str, seeds: list[str], rng: random.Random) -> str:
    """A few cuts, repeats and swaps of tokens. Most inputs stay close enough to get past the first check."""
    pattern = r"[A-Za-z]+|[\d.]+|.|\n"
    tokens, words = re.findall(pattern, text), re.findall(pattern, rng.choice(seeds)[:3000])
    for _ in range(rng.choice([1, 1, 2, 3, 6])):
        start = rng.randrange(len(tokens) + 1)
        end = start + rng.choice([0, 1, 1, 1, 2, 5, 20, 200])
        at = rng.randrange(len(words))
        repeats = rng.choice([0, 2, 30, 1000])
        choices = [
            [rng.choice(NUMBERS)],
            [rng.choice(MARKS)],
            words[at : at + rng.choice([1, 3, 30])],
        ]
        if rng.random() < 0.3 and (
            numbers := [k for k, token in enumerate(tokens) if token[0].isdigit()]
        ):
            tokens[rng.choice(numbers)] = rng.choice(NUMBERS)
        else:
            tokens[start:end] = rng.choice([*choices, tokens[start:end] * repeats])
    return "".join(tokens)[:200_000]


def workbook(table: pd.DataFrame, edit: Callable[[str], str]) -> bytes:
    """The least that is an xlsx file, with the text of its sheet edited."""
    rows = "".join(
        f'<row r="{number}">'
        + "".join(
            f'<c r="{x}{number}" t="str"><v>{cell}</v></c>'
            for x, cell in zip("ABCDEFGH", row, strict=False)
        )
        + "</row>"
        for number, row in enumerate([table.columns, *table.to_numpy()], 1)
    )
    schema = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    link = f'<Relationships><Relationship Id="r" Type="{schema}/{{}}" Target="{{}}"/></Relationships>'.format
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("_rels/.rels", link("officeDocument", "xl/workbook.xml"))
        archive.writestr("xl/_rels/workbook.xml.rels", link("worksheet", "worksheets/a.xml"))
        archive.writestr(
            "xl/workbook.xml", '<workbook><sheets><sheet name="a" r:id="r"/></sheets></workbook>'
        )
        archive.writestr(
            "xl/worksheets/a.xml", edit(f"<worksheet><sheetData>{rows}</sheetData></worksheet>")
        )
    return file.getvalue()


def table_file(seeds: list[str], rng: random.Random) -> bytes:
    form = rng.choice(["text"] * 8 + ["xlsx", "mat", "parquet", "gz"])
    if form == "text":
        return mutated(rng.choice(seeds), seeds, rng).encode(
            rng.choice(["utf-8"] * 4 + ["utf-16", "cp1252"]), "ignore"
        )
    if form == "xlsx":
        return workbook(LOG, lambda sheet: mutated(sheet, [sheet], rng))
    if form == "mat":
        savemat(
            file := io.BytesIO(),
            {"a": {name.split()[0]: LOG[name].to_numpy() for name in LOG}, "z": np.eye(3)},
        )
        data = bytearray(file.getvalue())
    else:
        data = bytearray(
            LOG.to_parquet(compression=None)
            if form == "parquet"
            else gzip.compress(seeds[0].encode())
        )
    for _ in range(rng.choice([1, 2, 8])):
        data[rng.randrange(len(data))] = rng.choice([0, 1, 127, 255, rng.randrange(256)])
    return bytes(data)


def read_table(path: Path, rng: random.Random) -> None:
    if rng.random() < 0.2:
        with suppress(ct.CelltruthError):
            ct.read_profile(path, peak=2, capacity=3, record=0)
        read_speed(path)
    columns = rng.choice(
        [{}] * 9 + [{"time": 0, "current": 1, "voltage": 2}, {"frequency": 1, "state": 9}]
    )
    log, spectra = contents(
        path, Choices(columns), rng.choice([None, -1]), None, None, rng.random() < 0.5
    )
    summary = summarise(log, spectra)
    assert all(np.isfinite(value) for value in summary.values() if isinstance(value, float))


def read_protocol(path: Path, rng: random.Random) -> None:
    text = path.read_bytes().decode()
    with suppress(ct.CelltruthError):
        assert np.isfinite([limit.value for limit in parse_limits(text)]).all()
    for step in {
        id(step): step for item in parse_text.__wrapped__(text)[:99] for step in steps_of(item)[:99]
    }.values():
        numbers = [
            step.value,
            step.duration,
            step.period,
            step.ambient,
            *(limit.value for limit in step.until),
        ]
        assert np.isfinite([number for number in numbers if number is not None]).all()


def read_circuit(path: Path, rng: random.Random) -> None:
    circuit = Circuit.parse(path.read_bytes().decode())
    values = np.array([rng.uniform(0.3, 1) for _ in circuit.units])
    frequency = np.logspace(-2, 4, 4)
    assert Circuit.parse(circuit.text) == circuit
    sorted_values = values[circuit.sorting(values)]
    np.testing.assert_allclose(
        circuit.impedance(frequency, sorted_values), circuit.impedance(frequency, values)
    )


def read_formula(path: Path, rng: random.Random) -> None:
    curve = Curve(path.read_bytes().decode(), {"table": Table((0, 1), (1, 2))})
    point = {"x": 0.3, "c": 1000.0, "T": 298.0}
    symbols = {name: ca.SX.sym(name) for name in point}
    graph = ca.Function("formula", list(symbols.values()), [ca.SX(curve(**symbols))])
    number, traced = float(curve(**point)), float(graph(*point.values()))
    # A division by zero is infinite in numpy and NaN in CasADi, and min and max can hide either.
    if np.isfinite([number, traced]).all() and not re.search("min|max", curve.formula):
        assert np.isclose(number, traced, rtol=1e-6, atol=1e-9)


PARSERS = {
    "table": (TABLES, read_table),
    "protocol": (PROTOCOLS, read_protocol),
    "circuit": (CIRCUITS, read_circuit),
    "formula": (FORMULAS + PYTHON, read_formula),
}


class TooSlow(SystemExit):
    """Of a kind that no reader catches."""


def too_slow(*_: object) -> None:
    raise TooSlow(f"over {PATIENCE:g} s")


def fuzz(name: str, samples: list[str], seconds: float, seed: int, folder: Path) -> int:
    """Print each distinct fault and a summary, and return the number of faults."""
    seeds, read = PARSERS[name]
    rng, path, end = random.Random(seed), folder / f"{name}-latest", time.process_time() + seconds
    faults: set[tuple[str, int | None]] = set()
    tried = accepted = 0
    while time.process_time() < end:
        tried += 1
        if name == "table":
            path.write_bytes(table_file(rng.choice([seeds, samples or seeds]), rng))
        else:
            path.write_bytes(mutated(rng.choice(seeds[:4]), seeds, rng).encode())
        try:
            signal.setitimer(signal.ITIMER_PROF, PATIENCE)
            read(path, rng)
            accepted += 1
        except ct.CelltruthError:
            pass
        except (Exception, TooSlow) as error:
            frames = traceback.extract_tb(error.__traceback__)
            place = [
                frame
                for frame in frames
                if "celltruth" in Path(frame.filename).parts or frame in frames[:2]
            ][-1]
            if (key := (place.filename, place.lineno)) not in faults:
                faults.add(key)
                kept = path.replace(folder / f"{name}-{seed}-{len(faults)}")
                print(
                    f"{kept}: {error!r:.160} at {Path(place.filename).name}:{place.lineno}",
                    flush=True,
                )
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)
    print(f"{name}: {tried:,} inputs, {accepted:,} accepted, {len(faults)} faults", flush=True)
    return len(faults)


def main() -> None:
    import resource

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parsers", nargs="*", default=list(PARSERS))
    parser.add_argument("--seconds", type=float, default=120, help="of CPU, for each parser")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--samples", type=Path, help="a folder of text exports, whose first lines are more seeds"
    )
    parser.add_argument(
        "--output", type=Path, default=Path(tempfile.gettempdir()) / "celltruth-fuzz"
    )
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    files = (
        sorted(path for path in options.samples.rglob("*") if path.is_file())
        if options.samples
        else []
    )
    samples = [
        "".join(path.read_text("latin-1").splitlines(keepends=True)[:70])[:8000] for path in files
    ]
    faulthandler.enable()
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    signal.signal(signal.SIGPROF, too_slow)
    warnings.simplefilter("error")  # numpy's warnings of overflow and the like are faults too.
    warnings.simplefilter("ignore", ct.CelltruthWarning)
    faults = [
        fuzz(name, samples, options.seconds, options.seed, options.output)
        for name in options.parsers
    ]
    sys.exit(any(faults))


if __name__ == "__main__":
    main()
