"""No switch of a suite or a spec takes text as true."""

import pytest

import celltruth as ct

MODEL_SWITCHES = ["thermal", "double_layer", "sei"]
TEXTS = ["no", "false", "isothermal", ""]


@pytest.mark.parametrize("text", TEXTS)
@pytest.mark.parametrize("key", [*MODEL_SWITCHES, "limits"])
def test_a_spec_refuses_text_for_a_switch(tmp_path, key, text):
    with pytest.raises(ct.InputError, match=f"{key} must be true or false"):
        ct.make_dataset({key: text, "run": {"profile": "urban"}}, tmp_path)


@pytest.mark.parametrize("text", TEXTS)
@pytest.mark.parametrize("key", MODEL_SWITCHES)
def test_a_suite_refuses_text_for_a_switch_in_every_place(key, text):
    for suite in {key: text}, {"case": [{key: text}]}, {"tuning": [{key: text}]}:
        with pytest.raises(ct.InputError, match=f"{key} must be true or false"):
            ct.benchmark(suite)
