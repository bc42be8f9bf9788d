"""Calls into the native module from inside a Polars query."""

import json
from collections.abc import Sequence

import polars as pl
from polars.plugins import register_plugin_function

from riskset import _native
from riskset._data.rows import share_threads


def call(name: str, inputs: Sequence[pl.Expr], options: object) -> pl.Expr:
    """The plugin function `name`, which gives a value for each row of its inputs."""
    share_threads()
    return register_plugin_function(
        plugin_path=_native.__file__,
        function_name=name,
        args=list(inputs),
        kwargs={"json": json.dumps(options)},
        is_elementwise=True,
        use_abs_path=True,
    )
