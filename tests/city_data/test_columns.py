import pytest

from voltcab import InputError
from voltcab.city_data.columns import Columns, Publisher, joined, publisher_of
from voltcab.city_data.tables import open_table

ALIASES = {"start": "start from", "end": "end until", "hours": "hours", "name": "name from"}


@pytest.fixture
def table(tmp_path):
    (tmp_path / "rota.csv").write_text("From,Start,Until,Hours,Depot,Pay\n6,7,14,8,North,20\n")
    return open_table(tmp_path / "rota.csv", {"start"})


def test_the_best_name_wins_and_the_columns_left_over_are_listed(table):
    columns = Columns(table, "drivers.columns", {}, ALIASES)
    columns.find_all(ALIASES, rivals=("end", "hours"))
    assert columns == {"start": "Start", "end": "Until", "name": "From"}
    assert columns.unused() == ["Hours", "Depot", "Pay"]
    assert columns.read(["Depot"]).Depot.tolist() == ["North"]
    assert columns.unused() == ["Hours", "Pay"]


@pytest.mark.parametrize(("labels", "name"), [((), None), (("name",), "From")])
def test_a_column_that_the_scenario_names_serves_no_other_field_but_a_label(table, labels, name):
    columns = Columns(table, "drivers.columns", {"START": "from"}, ALIASES, labels)
    columns.find_all(ALIASES)
    assert (columns["start"], columns.get("name")) == ("From", name)


def test_messages_name_the_scenarios_key(table):
    with pytest.raises(InputError, match=r"drivers\.columns has no field 'strat'.*start"):
        Columns(table, "drivers.columns", {"strat": "From"}, ALIASES)
    with pytest.raises(InputError, match=r"no column 'Depots' \(drivers\.columns\.name\).*Depot"):
        Columns(table, "drivers.columns", {"name": "Depots"}, ALIASES)
    message = str(Columns(table, "drivers.columns", {}, ALIASES).missing(" needs a name", "name"))
    assert "rota.csv needs a name. Its columns are 'From', " in message and "drivers.columns.name=NAME" in message


def test_a_publisher_needs_all_of_its_signs(table):
    publishers = [Publisher("half", ("depot", "fare")), Publisher("whole", ("depot", "pay|fare")), Publisher("plain")]
    assert publisher_of(table, publishers).form == "whole"
    assert publisher_of(table, publishers[::2]).form == "plain"


def test_names_are_joined_in_order():
    assert joined("- shift", "start end") == "start end shiftstart shiftend"
