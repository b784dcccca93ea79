import pickle
from pathlib import Path

from har_core.errors import HarWarning, InputError, Message, Option

RATE = Option("rate_hz", "--rate")


def make_error():
    reason = Message(t"The rate is {2.04:.1f} Hz. Set {RATE}.")
    return InputError(t"{Path('a', 'b.csv')}: {reason} {'{RATE}'!r}", code="low_rate", rate_hz=2.04)


def test_each_interface_spells_options_and_paths_its_own_way():
    error = make_error()
    assert str(error) == f"{Path('a/b.csv')}: The rate is 2.0 Hz. Set rate_hz. '{{RATE}}'"
    rendered = error.message.render(format_path=lambda path: path.name)
    assert rendered == "b.csv: The rate is 2.0 Hz. Set --rate. '{RATE}'"
    assert error.message.options == (RATE,)


def test_an_error_keeps_its_structure_between_processes():
    error = pickle.loads(pickle.dumps(make_error()))
    assert (error.code, error.fields) == ("low_rate", {"rate_hz": 2.04})
    assert error.message.parts == make_error().message.parts


def test_a_warning_can_wrap_an_error():
    warning = HarWarning(t"Skipped. {make_error()}")
    assert (warning.code, warning.message.options) == ("warning", (RATE,))
