import pytest

from linksim.reporting.columns import Column
from linksim.reporting.tables import Table, tables
from linksim.reporting.text_table import table_text

COLUMNS = [
    Column("", "variant", ""),
    Column("Rate", "DL", ""),
    Column("Rate", "UL", ""),
    Column("Noise rise", "dB", ""),
]


def lines_of(rows, width=80):
    return table_text(Table("", COLUMNS, rows, 1), width).splitlines()


def test_groups_span_their_columns_and_wide_letters_line_up():
    assert lines_of([["flat", "12.5", "10.0", "0.1"], ["\u5168\u53cc\u5de5", "9.5", "-", "21.0"]]) == [
        "         ---Rate---  Noise rise",
        "variant    DL    UL          dB",
        "   flat  12.5  10.0         0.1",
        " \u5168\u53cc\u5de5   9.5     -        21.0",
    ]


@pytest.mark.parametrize(
    ("name", "shown"), [("[bold]a[/b] :smile:", "[bold]a[/b] :smile:"), ("a\x1b[2J\nb\tc", "a?[2J b?c")]
)
def test_a_users_words_stay_text_on_one_line(monkeypatch, name, shown):
    monkeypatch.setenv("FORCE_COLOR", "1")
    assert lines_of([[name, "1", "2", "3"]])[-1].split("  ")[0] == shown


def test_no_number_is_cut_however_narrow_the_terminal():
    numbers = ["1.23e-04 to 5.67e-04", "0 in 1,234,567,890", "-123.4"]
    lines = lines_of([["a", *numbers]], width=10)
    assert [line.split(maxsplit=1)[1] for line in lines if line.strip().startswith("a ")] == numbers


@pytest.mark.parametrize(
    ("dl", "ul", "is_shown"), [(1, 1, False), (0.5, 0.5, False), (1, None, False), (1, 0.5, True), (0.77, 0.2, True)]
)
def test_the_slots_have_a_table_only_where_their_shares_say_something(dl, ul, is_shown):
    point = {"drops_run": 1, "resource_fraction_dl": dl, "resource_fraction_ul": ul, "start_up_fraction": 0.1}
    assert ("Slots" in [table.caption for table in tables([], [point])]) == is_shown
