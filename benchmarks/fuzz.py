"""Feed damaged input to each parser. Only our own errors may come out, within limits on resources.

    python benchmarks/fuzz.py [table] [protocol] [circuit] [formula]

``--help`` lists the options. The folder ``--output`` keeps one input for each distinct fault. It
also keeps the latest input, in case the process dies. The limits need Linux or macOS.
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
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import casadi as ca
import numpy as np
import pandas as pd
from scipy.io import savemat

import celltruth as ct
from celltruth.cells.curve import Curve, CurveTable
from celltruth.fitting.spectra.circuit import Circuit
from celltruth.lab.grammar import parse_limits, parse_text, steps_of
from celltruth.readers.labels import Choices
from celltruth.readers.read import read_speed
from celltruth.readers.summary import contents, summarise

MAX_MEMORY = 4 * 2**30  # This is the address space, in bytes.
MAX_CPU_SECONDS = 5.0  # This is for one input.
MAX_INPUT_LENGTH = 200_000
TOKEN = re.compile(r"[A-Za-z]+|[\d.]+|.|\n")

# A mutation inserts these into a valid example.
ODD_NUMBERS = ["0", "-0", "-1", "1e308", "1e-320", "1e999", "nan", "inf", "9" * 30, "9" * 5000]
ODD_NUMBERS += ["1,5", "1.2.3", "٣", "²"]
ODD_MARKS = [*"\n\r\t\f\0 ,;|\"'#~:-+*/().%\\_=é℃\u2028\ufeff", "\n\n", "(" * 300]

# The valid examples follow.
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
LOG_WITHOUT_SPACES = LOG.rename(columns=lambda name: name.replace(" ", ""))
NESTED_LOG = """\
Cycle,Cap
,Step,Type,End
,,Time,Cur(mA),Vol(mV)
1,2
,1,CC_Chg,4
,,0:00:00,5,3900
,,0:00:30,5,3910
,2,CC_DChg,3
,,0:00:00,5,3800
,,0:00:30,5,3790
"""
LOG_WITH_SPECTRUM = """\
Nominal Capacity;3
Time;Voltage;Current;AhAccu;ActFreq;Zreal1;Zimg1;SOC
;[V];[A];[Ah];;;;
1d 00:00:00;3.6;0;-1;1000;20;1;50
1d 00:01:00;3.6;0;-1;100;21;0;50
1d 00:02:00;3.6;0;-1;10;22;-1;50
1d 00:03:00;3.6;0;-1;1;23;-2;50
1d 00:04:00;3.6;0;-1;0.1;24;-3;50
"""
BDF_LOG = """\
Test Time / s,Current / A,Voltage / V,Net Capacity / Ah,True SOC / 1
0,0,4,0,1
1,-1,3.9,-0.001,0.9
"""
TABLES = [
    LOG.to_csv(index=False),
    LOG.drop(columns="Time (s)").to_csv(index=False, sep=";", decimal=",", quoting=1),
    "~Title\n" + LOG_WITHOUT_SPACES.to_csv(index=False, sep="\t").replace("\t", " "),
    NESTED_LOG,
    LOG_WITH_SPECTRUM,
    BDF_LOG,
    SPECTRUM.to_csv(index=False, sep="\t"),
    SPECTRUM.to_csv(index=False, header=False),
    "f,|Z|,Phase,Sweep\n100,1,-5,0\n10,2,-30,0\n100,1,-5,1\n",
    "# Discharge is negative\nduration_s,power_percent,ambient\n10,-50,25\n20,12.5,26\n",
    "t_s,speed_kmh\n0,0\n1,10\n",
]
PROTOCOLS = [
    "Discharge at 1C for 1 h 30 min or until 2.5 V (10 s period); Rest for 5 minutes at 25 degC",
    "3 x (Charge at C/3 until 80% SOC or 2 Ah, Hold at 4.2 V until < 50 mA then "
    "Discharge at 4 Ohm until 45 degC)",
    "CC-CV at 2C/3 to 4.2 V until C/50 # full\n"
    "repeat 2 times ((Discharge at 10 W for 1e2 s) x 5, rest for 1 day)",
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
    "max(table(x), min(c / 1e3, abs(-T))) + sqrt(log(+x)) * asinh(atan(sinh(2)))"
    " - table(0.5) ** -1.5",
]
# A formula must not hold this Python, so mutations insert pieces of it.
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


def mutated(text: str, donors: list[str], rng: random.Random) -> str:
    """Return the text with a few tokens cut, repeated, or replaced by odd ones or by a donor's.

    Most results stay close enough to the text to get past a parser's first check.
    """
    tokens = TOKEN.findall(text)
    donor_tokens = TOKEN.findall(rng.choice(donors)[:3000])
    for _ in range(rng.choice([1, 1, 2, 3, 6])):
        places_of_numbers = [place for place, token in enumerate(tokens) if token[0].isdigit()]
        if places_of_numbers and rng.random() < 0.3:
            tokens[rng.choice(places_of_numbers)] = rng.choice(ODD_NUMBERS)
            continue
        start = rng.randrange(len(tokens) + 1)
        end = start + rng.choice([0, 1, 1, 1, 2, 5, 20, 200])
        donor_start = rng.randrange(len(donor_tokens))
        replacements = [
            [rng.choice(ODD_NUMBERS)],
            [rng.choice(ODD_MARKS)],
            donor_tokens[donor_start : donor_start + rng.choice([1, 3, 30])],
            tokens[start:end] * rng.choice([0, 2, 30, 1000]),
        ]
        tokens[start:end] = rng.choice(replacements)
    return "".join(tokens)[:MAX_INPUT_LENGTH]


def with_damaged_bytes(content: bytes, rng: random.Random) -> bytes:
    damaged = bytearray(content)
    for _ in range(rng.choice([1, 2, 8])):
        damaged[rng.randrange(len(damaged))] = rng.choice([0, 1, 127, 255, rng.randrange(256)])
    return bytes(damaged)


def sheet_xml(table: pd.DataFrame) -> str:
    rows = []
    for number, values in enumerate([table.columns, *table.to_numpy()], start=1):
        cells = [
            f'<c r="{letter}{number}" t="str"><v>{value}</v></c>'
            for letter, value in zip("ABCDEFGH", values, strict=False)
        ]
        rows.append(f'<row r="{number}">{"".join(cells)}</row>')
    return f"<worksheet><sheetData>{''.join(rows)}</sheetData></worksheet>"


def relationship_xml(kind: str, target: str) -> str:
    schema = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    link = f'<Relationship Id="r" Type="{schema}/{kind}" Target="{target}"/>'
    return f"<Relationships>{link}</Relationships>"


def workbook(sheet: str) -> bytes:
    """Return the smallest xlsx file that holds the XML of one sheet."""
    parts = {
        "_rels/.rels": relationship_xml("officeDocument", "xl/workbook.xml"),
        "xl/_rels/workbook.xml.rels": relationship_xml("worksheet", "worksheets/a.xml"),
        "xl/workbook.xml": '<workbook><sheets><sheet name="a" r:id="r"/></sheets></workbook>',
        "xl/worksheets/a.xml": sheet,
    }
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, text in parts.items():
            archive.writestr(name, text)
    return file.getvalue()


def matlab_file(table: pd.DataFrame) -> bytes:
    columns = {name.split()[0]: table[name].to_numpy() for name in table}
    file = io.BytesIO()
    savemat(file, {"a": columns, "z": np.eye(3)})
    return file.getvalue()


def damaged_table(exports: list[str], rng: random.Random) -> bytes:
    """Return a damaged file of any format. Half of the texts start from the user's own exports."""
    examples = rng.choice([TABLES, exports or TABLES])
    form = rng.choice(["text"] * 8 + ["xlsx", "mat", "parquet", "gz"])
    if form == "text":
        encoding = rng.choice(["utf-8"] * 4 + ["utf-16", "cp1252"])
        return mutated(rng.choice(examples), examples, rng).encode(encoding, "ignore")
    if form == "xlsx":
        sheet = sheet_xml(LOG)
        return workbook(mutated(sheet, [sheet], rng))
    if form == "mat":
        return with_damaged_bytes(matlab_file(LOG), rng)
    if form == "parquet":
        return with_damaged_bytes(LOG.to_parquet(compression=None), rng)
    return with_damaged_bytes(gzip.compress(examples[0].encode()), rng)


def damaged_text(examples: list[str], donors: list[str], rng: random.Random) -> bytes:
    return mutated(rng.choice(examples), donors, rng).encode()


def check_table(path: Path, rng: random.Random) -> None:
    """Read a file with random options. Whatever is accepted must have a finite summary."""
    if rng.random() < 0.2:
        with suppress(ct.CelltruthError):
            ct.read_profile(path, peak=2, capacity=3, record=0)
        read_speed(path)
    chosen_columns = [{"time": 0, "current": 1, "voltage": 2}, {"frequency": 1, "state": 9}]
    choices = Choices(rng.choice([{}] * 9 + chosen_columns))
    record = rng.choice([None, -1])
    drop_backward = rng.random() < 0.5
    log, spectra = contents(path, choices, record, None, None, drop_backward)
    summary = summarise(log, spectra)
    assert all(np.isfinite(value) for value in summary.values() if isinstance(value, float))


def check_protocol(path: Path, rng: random.Random) -> None:
    """Parse a protocol. Every number of its first steps must be finite."""
    text = path.read_bytes().decode()
    with suppress(ct.CelltruthError):
        assert np.isfinite([limit.value for limit in parse_limits(text)]).all()

    distinct_steps = {}  # A repeat holds one step many times.
    for item in parse_text.__wrapped__(text)[:99]:  # The cache would keep every input.
        distinct_steps |= {id(step): step for step in steps_of(item)[:99]}
    for step in distinct_steps.values():
        numbers = [step.value, step.duration, step.period, step.ambient]
        numbers += [limit.value for limit in step.until]
        assert np.isfinite([number for number in numbers if number is not None]).all()


def check_circuit(path: Path, rng: random.Random) -> None:
    """Parse a circuit. It must print as itself, and sorting its parts must keep its impedance."""
    circuit = Circuit.parse(path.read_bytes().decode())
    assert Circuit.parse(circuit.text) == circuit
    values = np.array([rng.uniform(0.3, 1) for _ in circuit.units])
    sorted_values = values[circuit.sorting(values)]
    frequency = np.logspace(-2, 4, 4)
    np.testing.assert_allclose(
        circuit.impedance(frequency, sorted_values), circuit.impedance(frequency, values)
    )


def check_formula(path: Path, rng: random.Random) -> None:
    """Parse a formula. NumPy and CasADi must give it the same value."""
    curve = Curve(path.read_bytes().decode(), {"table": CurveTable((0, 1), (1, 2))})
    point = {"x": 0.3, "c": 1000.0, "T": 298.0}
    symbols = {name: ca.SX.sym(name) for name in point}
    function = ca.Function("formula", list(symbols.values()), [ca.SX(curve(**symbols))])
    by_numpy = float(curve(**point))
    by_casadi = float(function(*point.values()))
    # A division by zero is infinite in NumPy and NaN in CasADi, and min and max can hide either.
    if np.isfinite([by_numpy, by_casadi]).all() and not re.search("min|max", curve.formula):
        assert np.isclose(by_numpy, by_casadi, rtol=1e-6, atol=1e-9)


@dataclass(frozen=True)
class FuzzTarget:
    """A parser's source of damaged inputs, and the check that reads one from a file."""

    make_input: Callable[[random.Random], bytes]
    check: Callable[[Path, random.Random], None]


def targets(exports: list[str]) -> dict[str, FuzzTarget]:
    return {
        "table": FuzzTarget(partial(damaged_table, exports), check_table),
        "protocol": FuzzTarget(partial(damaged_text, PROTOCOLS, PROTOCOLS), check_protocol),
        "circuit": FuzzTarget(partial(damaged_text, CIRCUITS, CIRCUITS), check_circuit),
        "formula": FuzzTarget(
            partial(damaged_text, FORMULAS + PYTHON[:2], FORMULAS + PYTHON), check_formula
        ),
    }


class TooSlow(SystemExit):
    """An input took too long. No reader catches ``SystemExit``, so this always gets out."""


def raise_too_slow(*_: object) -> None:
    raise TooSlow(f"over {MAX_CPU_SECONDS:g} s")


def location_of(error: BaseException) -> str:
    """Return the innermost line of the package that led to an error, or else the check's line."""
    frames = traceback.extract_tb(error.__traceback__)
    in_package = [frame for frame in frames[2:] if "celltruth" in Path(frame.filename).parts]
    frame = (frames[:2] + in_package)[-1]
    return f"{frame.filename}:{frame.lineno}"


def fuzz(name: str, target: FuzzTarget, seconds: float, seed: int, folder: Path) -> int:
    """Print each distinct fault and a summary, and return the number of faults."""
    rng = random.Random(seed)
    path = folder / f"{name}-latest"
    deadline = time.process_time() + seconds
    faults: set[str] = set()
    tried = 0
    accepted = 0
    while time.process_time() < deadline:
        tried += 1
        path.write_bytes(target.make_input(rng))
        try:
            signal.setitimer(signal.ITIMER_PROF, MAX_CPU_SECONDS)
            target.check(path, rng)
            accepted += 1
        except ct.CelltruthError:
            pass
        except (Exception, TooSlow) as error:
            location = location_of(error)
            if location not in faults:
                faults.add(location)
                kept = path.replace(folder / f"{name}-{seed}-{len(faults)}")
                print(f"{kept}: {error!r:.160} at {location}", flush=True)
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)
    print(f"{name}: {tried:,} inputs, {accepted:,} accepted, {len(faults)} faults", flush=True)
    return len(faults)


def first_lines_of_files(folder: Path) -> list[str]:
    texts = []
    for path in sorted(folder.rglob("*")):
        if path.is_file():
            lines = path.read_text("latin-1").splitlines(keepends=True)
            texts.append("".join(lines[:70])[:8000])
    return texts


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parsers", nargs="*", help="Fuzz only these. By default all are fuzzed.")
    parser.add_argument(
        "--seconds", type=float, default=120, help="Give each parser this much CPU time."
    )
    parser.add_argument("--seed", type=int, default=0, help="Start from this random seed.")
    parser.add_argument(
        "--samples", type=Path, help="Also mutate the first lines of the exports in this folder."
    )
    parser.add_argument(
        "--output",
        type=Path,
        default=Path(tempfile.gettempdir()) / "celltruth-fuzz",
        help="Keep the inputs that cause faults in this folder.",
    )
    return parser.parse_args()


def main() -> None:
    import resource  # Windows lacks this module.

    options = parse_options()
    options.output.mkdir(parents=True, exist_ok=True)
    available = targets(first_lines_of_files(options.samples) if options.samples else [])

    faulthandler.enable()
    resource.setrlimit(resource.RLIMIT_AS, (MAX_MEMORY, MAX_MEMORY))
    signal.signal(signal.SIGPROF, raise_too_slow)
    warnings.simplefilter("error")  # NumPy's warnings of overflow and the like are faults too.
    warnings.simplefilter("ignore", ct.CelltruthWarning)
    faults = 0
    for name in options.parsers or available:
        faults += fuzz(name, available[name], options.seconds, options.seed, options.output)
    sys.exit(1 if faults else 0)


if __name__ == "__main__":
    main()
