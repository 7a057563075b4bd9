from contextlib import suppress
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from celltruth import CelltruthWarning, InputError
from celltruth.lab.grammar import parse_text
from celltruth.lab.protocol_step import Limit, Step

gap = st.sampled_from([" ", "  ", "\n", "\t"])
tight = st.sampled_from(["", " "])
numbers = st.sampled_from(["1", "2.5", ".5", "3.", "007", "1e-2", "4E2"]) | st.floats(
    0.001, 999
).map(str)


def joined(*parts):
    return st.tuples(*(st.just(part) if isinstance(part, str) else part for part in parts)).map(
        "".join
    )


def amounts(*units):
    plain = joined(numbers, tight, st.sampled_from(["", "m"]), st.sampled_from(units))
    return plain | joined("C/", tight, numbers)


times = joined(
    numbers,
    tight,
    st.sampled_from(["s", "sec", "second", "seconds", "m", "min", "minute", "minutes", "h", "hr"]),
) | joined(numbers, tight, st.sampled_from(["hour", "hours"]))
actions = st.just("Rest") | joined(
    st.sampled_from(["Charge", "Discharge", "Hold"]),
    gap,
    "at",
    gap,
    amounts("A", "C", "V", "W", "Ohm"),
)
lasting = joined(gap, "for", gap, times)
ending = joined(
    gap, "until", gap, st.sampled_from(["", "<", ">", "< ", "> "]), amounts("A", "C", "V")
)
pybamm_strings = joined(
    actions,
    lasting | ending | joined(lasting, st.sampled_from(["", " or"]), ending),
    st.just("") | joined(tight, "(", tight, times, " period", tight, ")"),
)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The voltage termination")
@settings(max_examples=300)
@given(pybamm_strings)
def test_reads_pybamm_strings_as_pybamm_does(text):
    theirs = pytest.importorskip("pybamm").step.string(text)
    (ours,) = parse_text(text)
    kinds = {"Rest": "current", "CRate": "c_rate"}
    kind = type(theirs).__name__
    assert (ours.control, ours.value) == (
        kinds.get(kind, kind.lower()),
        pytest.approx(theirs.value),
    )
    assert ours.duration == (
        None if theirs.uses_default_duration else pytest.approx(theirs.duration)
    )
    assert ours.period == pytest.approx(theirs.period)
    for limit, end in zip(ours.until, theirs.termination, strict=True):
        kind = type(end).__name__.removesuffix("Termination")
        assert (limit.quantity, limit.value) == (
            kinds.get(kind, kind.lower()),
            pytest.approx(end.value),
        )
        assert limit.side == {"<": "below", ">": "above", None: None}[end.operator]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("rest for 100 ms", Step(duration=0.1)),
        ("REST FOR 1 DAY.", Step(duration=86400)),
        ("Rest for 1h30min at -10 °C (1 m period)", Step(duration=5400, ambient=263.15, period=60)),
        ("Rest at 300 K for 1 s  # in the oven", Step(duration=1, ambient=300)),
        ("charge at 3C/4 until 50% SOC", Step("c_rate", -0.75, until=(Limit("soc", 0.5),))),
        ("Charge 1/2 C until SOC > 0.8", Step("c_rate", -0.5, until=(Limit("soc", 0.8, "above"),))),
        ("Discharge at 1 kW to 3 V", Step("power", 1000, until=(Limit("voltage", 3),))),
        ("Discharge at 2 Ω until 500 mA.h", Step("resistance", 2, until=(Limit("charge", 0.5),))),
        (
            "Hold at 4.2 V until C/50 or 2 h",
            Step("voltage", 4.2, duration=7200, until=(Limit("c_rate", 0.02),)),
        ),
        ("Hold at 4 V until > -1 A", Step("voltage", 4, until=(Limit("current", 1, "below"),))),
        (
            "Discharge at 5 A until temperature above 50 degC or until 2.5 V or for 9 s",
            Step(
                "current",
                5,
                duration=9,
                until=(Limit("temperature", 323.15, "above"), Limit("voltage", 2.5)),
            ),
        ),
    ],
)
def test_forms_that_people_type(text, expected):
    assert [replace(step, text="") for step in parse_text(text)] == [expected]


@pytest.mark.parametrize("start", ["CC-CV at", "cccv charge at", "Charge CC/CV at", "Charge at"])
def test_cccv_is_two_steps(start):
    assert [
        replace(step, text="") for step in parse_text(f"{start} 1C to 4.2 V until C/50 or 1 h")
    ] == [
        Step("c_rate", -1, until=(Limit("voltage", 4.2),)),
        Step("voltage", 4.2, duration=3600, until=(Limit("c_rate", 0.02),)),
    ]


@pytest.mark.parametrize(
    "form", ["({}) x 3", "({})*3", "({}) 3 times", "3x({})", "Repeat 3 times: ({})"]
)
@pytest.mark.parametrize("separator", [";", "\r\n", ", then "])
def test_repeats(form, separator):
    first, *cycles = parse_text(
        "Rest for 9 s\n" + form.format(f"Rest for 1 s (1 s period){separator}Rest for 2 s")
    )
    assert first.duration == 9
    assert [[step.duration for step in cycle] for cycle in cycles] == [[1, 2]] * 3


@pytest.mark.parametrize(
    ("text", "word", "hint"),
    [
        ("Dischrge at 1C for 1 h", "Dischrge", "'discharge'"),
        ("Charge at 1C untill 4.2 V", "untill", "'until'"),
        ("Rest for 1 h\nRest for 3 huors", "huors", "line 2.*'hours'"),
        ("Charge at 1,5 A for 1 h", ",", "point"),
        ("Charge at C/0 for 1 h", "0", "zero"),
        ("Charge at 1 MOhm for 1 h", "MOhm", "mega"),
        ("Charge at 1e999 A for 1 h", "1e999", "2 A"),
        ("Charge at 1C until SOC 80", "80", "80%"),
        ("Charge at 1C until 45 K", "45", "Celsius"),
        ("Rest for -5 min", "-5", "above zero"),
        ("Rest for 1 h for 2 h", "for", "already"),
        ("Charge at 1C", "Charge", "never ends"),
        ("CC-CV at 1C until 4.2 V", "CC-CV", "to 4.2 V until C/50"),
        ("(Rest for 1 h) x 2.5", "2.5", "whole number"),
        ("Rest for 1 h)", ")", "closes nothing"),
        ("((Rest for 1 h) x 9999) x 9999", "(", "1,000,000 steps"),
        ("(" * 5000, "(", "nest"),
    ],
    ids=lambda value: value[:30],
)
def test_an_error_points_at_the_word(text, word, hint):
    with pytest.raises(InputError, match=hint) as caught:
        parse_text(text)
    *_, line, pointer = str(caught.value).split("\n")
    assert line[pointer.index("^") : len(pointer)] == word


def test_a_minus_sign_reverses_a_step_as_in_pybamm_but_warns():
    with pytest.warns(CelltruthWarning, match="reverses"):
        assert parse_text("Charge at -1.25 A for 1 s")[0].value == 1.25


VOCABULARY = (
    "Rest Charge Hold CC-CV at to for until or ( ) x ; period repeat "
    "1 0 -2 1e308 C / V A h % SOC degC < #"
)


@pytest.mark.filterwarnings("ignore:The minus sign")
@settings(max_examples=500)
@given(
    pybamm_strings,
    st.integers(0, 12),
    st.lists(st.sampled_from(VOCABULARY.split()) | st.text(max_size=3)),
)
@pytest.mark.slow
def test_damaged_text_parses_or_gets_our_error(text, place, noise):
    words = text.split()
    with suppress(InputError):
        assert parse_text(" ".join(words[:place] + noise + words[place + 1 :]))
