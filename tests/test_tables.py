"""Tables of numbers, as people and programs save them."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from sklearn_qbrp._command.tables import read_table

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
TABLE = np.array([[0.5, 1.25, 0.5], [1.25, 4, 1.75], [0.25, 1.25, 1500.5]])
PLAIN = "0.5,1.25,0.5\n1.25,4,1.75\n0.25,1.25,1500.5\n"


def form(separator, decimal="."):
    return PLAIN.translate(str.maketrans({",": separator, ".": decimal}))


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", max_pixels=100):
        (tmp_path / "a.csv").write_bytes(text.encode(encoding))
        return read_table(tmp_path / "a.csv", max_pixels)

    return read


@pytest.mark.parametrize(
    "text",
    [
        *(form(s, d) for s in ("\t", ";", " ", "  ", "; ", "|", "\t\t") for d in ".,"),
        form(", "),
        '"' + form('","', ",").replace("\n", '"\n"') + '"',
        "sep=;\n" + form(";", ","),
        "Bead 3, green\n\n,,\n" + PLAIN.replace("\n", ",,\r\n"),
        "a,b,c\n" + PLAIN.replace("1500.5", '"1,500.5"'),
        "# a note\n" + form(";", ",").replace("1500", "1.500").replace("0,25", "25%"),
        "".join(f"row {i},{row}\n" for i, row in enumerate(PLAIN.split())),
        "".join(f",{row}\r" for row in PLAIN.split()),
        pd.DataFrame(TABLE).to_csv(),
        pd.DataFrame(TABLE).to_csv(sep=" "),
        pd.DataFrame(TABLE).to_csv(index_label=False),
        pd.DataFrame(TABLE).to_string(),
        "[,1] [,2] [,3]\n[1,] " + form(" ").strip().replace("\n", "\n[2,] "),
        pd.DataFrame(TABLE).to_csv(sep=";", decimal=",", index_label="y"),
        pd.DataFrame(TABLE, [-0.1, 0, 0.1], [-1, 0, 1]).to_csv(sep="\t"),
        pd.DataFrame(TABLE, list("abc"), list("xyz")).to_csv(),
    ],
)
def test_the_forms_of_one_table(text, read):
    assert_array_equal(read(text), TABLE)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings(encoding, read):
    assert_array_equal(read("Größe in µm\n" + PLAIN, encoding), TABLE)


@pytest.mark.parametrize("options", [{"index": False}, {"header": False}])
@pytest.mark.parametrize("table", [TABLE, TABLE[:2], (4 * TABLE).astype(int)])
def test_a_numbering_is_left_out_with_a_word(options, table, read):
    with pytest.warns(UserWarning, match="line 1,? counts up.*left out"):
        assert_array_equal(read(pd.DataFrame(table).to_csv(**options)), table)


@pytest.mark.parametrize(
    "text",
    ["-1,0,1\n" + PLAIN, "\n".join(f"{i:e},{x}" for i, x in enumerate(PLAIN.split()))],
)
def test_coordinates_are_left_out_with_a_word(text, read):
    with pytest.warns(UserWarning, match="counts up"):
        assert_array_equal(read(text), TABLE)


@pytest.mark.parametrize("shape", [(3, 3), (4, 3), (3, 4), (1, 5)])
def test_values_that_count_up_are_kept(shape, read):
    table = np.arange(np.prod(shape)).reshape(shape)
    assert_array_equal(read("\n".join(",".join(map(str, row)) for row in table)), table)


def test_any_text_gives_a_table_or_a_refusal(read, rng):
    warnings.simplefilter("ignore", UserWarning)
    pieces, outcomes = [*"0112,,;.\"' \t\n\n\n-%#ex\0", "0,1", "1.5"], set()
    for _ in range(2000):
        try:
            table = read("".join(rng.choice(pieces, rng.integers(1, 14))))
            outcomes.add(table.ndim)
        except ValueError:
            outcomes.add("refused")
    assert outcomes == {2, "refused"}


def test_whole_numbers_that_may_be_halves_of_decimals(read):
    with pytest.warns(UserWarning, match="line 1 may have decimal commas, as in 1,5"):
        assert read("1,5,2,5\n3,25,1,5").shape == (2, 4)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0,1,0,2,0,1\n0,2,0,4,0,2", "line 1 may have decimal commas"),
        ("\n1,05,2,5", "line 2 may have decimal commas"),
        ("980;1,234\n5;6", "line 1 has '1,234'.*thousands"),
        ("980;7\n1.234;6", "line 2 has '1.234'.*thousands"),
        (PLAIN.replace("0.5", "", 1), "line 1 has an empty cell"),
        (PLAIN.replace("0.5", "about 0.5", 1), "line 1 has 'about 0.5'"),
        (PLAIN.replace("4", "NaN"), "line 2 has 'NaN'"),
        (PLAIN + "1,2", "line 1 has 3 .* line 4 has 2"),
        ("x,y\n", "no numbers"),
        ("", "no numbers"),
        (PLAIN * 12, "108 pixels"),
    ],
)
def test_a_doubtful_table_is_refused_by_its_line(text, words, read):
    with pytest.raises(ValueError, match=words):
        read(text)
