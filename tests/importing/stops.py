"""Imports that stop, and the flags that their messages name."""

import shlex

import pytest

from bookahead_gym.importing import import_trips


def stop(source, **options):
    """The message with which the import stops."""
    with pytest.raises(ValueError, match="nothing was imported") as error:
        import_trips(source, **options)
    return str(error.value)


def settled(source, *flags, **options):
    """The import with these flags, each of which the stop without them must name as it is typed."""
    message = stop(source, **options)
    for text in flags:
        assert text in message
        name, value = shlex.split(text)
        key = name.removeprefix("--").replace("-", "_")
        if key == "column":
            options["columns"] = {**options.get("columns", {}), **dict([value.split("=", 1)])}
        elif key in ("accept", "where"):
            options[key] = [*options.get(key, []), value]
        else:
            options[key] = int(value) if value.isdecimal() else value
    return import_trips(source, **options)
