import pytest

from har_core._utils.hashing import hash_syntax

SOURCE = """
LIMIT = 4
def scale(x):
    return x * LIMIT
"""


@pytest.mark.parametrize(
    ("old", "new", "is_equal"),
    [
        ("= 4", "= (4)  # samples", True),
        ("= 4", "= 4\n'An attribute docstring.'", True),
        ("\nLIMIT", "'A module docstring.'\nLIMIT", True),
        ("(x):", "(x):\n    'A function docstring.'", True),
        ("= 4", "= 4.0", False),
        ("= 4", "= '4'", False),
        ("x *", "x +", False),
        ("\nLIMIT", "%time\nLIMIT", False),
    ],
)
def test_only_a_change_of_syntax_changes_the_hash(old, new, is_equal):
    assert (hash_syntax(SOURCE.replace(old, new)) == hash_syntax(SOURCE)) == is_equal
