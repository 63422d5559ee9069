"""The columns that a scenario names, where a table's own names are not recognised."""

from collections.abc import Collection, Mapping

from voltcab.checks.errors import InputError, suggest
from voltcab.city_data.tables import Table, plain_name


def named_columns(table: Table, mapping: Mapping[str, str], fields: Collection[str], key: str) -> dict[str, str]:
    """The table's column for each field of a mapping such as `stations.columns`."""
    columns = {}
    for field, name in mapping.items():
        if field.lower() not in fields:
            raise InputError(f"{key} has no field '{field}'. {suggest(field, fields)}")
        # "$/kWh" and "¢/kWh" have one plain name, so the exact one comes first.
        column = name if table.columns.count(name) == 1 else table.find([plain_name(name)])
        if column is None:
            raise InputError(f"{table.path} has no column '{name}' ({key}.{field}). {suggest(name, table.columns)}")
        columns[field.lower()] = column
    return columns
