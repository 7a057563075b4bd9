import enum
import pickle

import pytest

import celltruth as ct
from celltruth.core.errors import Note, kind_of, warn, with_prefix


class Kind(enum.Enum):
    ASSUMED = "assumed"


NOTE = Note("Time was read in s.", Kind.ASSUMED)


def test_a_note_is_its_text_and_keeps_its_kind_when_pickled():
    copy = pickle.loads(pickle.dumps(NOTE))
    assert copy == "Time was read in s."
    assert kind_of(copy) is Kind.ASSUMED
    assert kind_of("Time was read in s.") is None


def test_an_error_keeps_its_class_and_kind_under_a_prefix():
    error = pickle.loads(pickle.dumps(with_prefix("Run 3: ", ct.FileError(NOTE))))
    assert type(error) is ct.FileError
    assert str(error) == "Run 3: Time was read in s."
    assert kind_of(error) is Kind.ASSUMED


def test_a_warning_has_its_kind_and_points_at_the_callers_line():
    with pytest.warns(ct.CelltruthWarning) as caught:
        warn(NOTE)
    assert kind_of(caught[0].message) is Kind.ASSUMED
    assert caught[0].filename == __file__
