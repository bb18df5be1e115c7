"""One small light curve, and ways to write it and to check that it came back."""

import ast
import re
import shlex
import warnings

import click
import numpy as np
import pytest

import quasarmix as qm
from quasarmix.cli.models import FittingCommand
from quasarmix.cli.options import fit_options, read_options
from quasarmix.photometry import ReadOptions

_rng = np.random.default_rng(3)
N = 12
TIME = np.round(58000 + np.cumsum(_rng.uniform(1, 30, N)), 4)
MAG = np.round(19 + _rng.normal(0, 0.2, N), 3)
ERR = np.round(_rng.uniform(0.02, 0.06, N), 3)
MICROJANSKY = 10 ** (0.4 * (23.9 - MAG))
MICROJANSKY_ERR = MICROJANSKY * ERR * np.log(10) / 2.5
#: Marks the fourth row.
FLAG = (np.arange(N) == 3).astype(int)
UNFLAGGED = FLAG == 0
PLAIN = {"mjd": TIME, "mag": MAG, "magerr": ERR}


def rows(*columns, sep=","):
    """Write columns, or single values to repeat, as lines."""
    cells = [np.broadcast_to(column, N).tolist() for column in columns]
    return "".join(sep.join(map(str, row)) + "\n" for row in zip(*cells, strict=True))


def csv(columns, sep=","):
    return sep.join(columns) + "\n" + rows(*columns.values(), sep=sep)


def assert_is_sample(lc, kept=slice(None), *, time=TIME, value=MAG, error=ERR, unit="mag"):
    assert lc.unit == unit
    assert lc.time == pytest.approx(time[kept], abs=1e-6)
    assert lc.value == pytest.approx(value[kept], rel=1e-6, abs=1e-30 if unit != "mag" else 1e-6)
    assert lc.error == pytest.approx(error[kept], rel=1e-6, abs=1e-30)


def read_warned(source, **options):
    """Return the curves, and the text of the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        curves = qm.read_light_curves(source, **options)
    return curves, "\n".join(str(each.message) for each in caught)


_VALUE = r"""(?:'[^']*'|"[^"]*")+|[^\s);'"]+"""
_SWITCH = r"--(?:joint|flux|no-quality-cuts)"
_IN_SHELL = re.compile(rf"(?:(?:{_SWITCH}|--[a-z-]+ (?:{_VALUE})) ?)+")
_KEYWORD = r"""[a-z_]+=(?:'[^']*'|"[^"]*"|\w+)"""
_IN_PYTHON = re.compile(rf"{_KEYWORD}(?:, {_KEYWORD})*")


def shell_advice(message):
    """Return each run of options in a message, as a shell would split it."""
    return [shlex.split(found) for found in _IN_SHELL.findall(message)]


def as_options(words):
    """Return the reading options that the commands make of these words."""
    gather = read_options(fit_options(lambda reading, fitting: reading | fitting))
    command = click.command(cls=FittingCommand)(gather)
    return command.main(words, standalone_mode=False)


def read_options_of(words):
    """Return how a command reads its files, given these words."""
    options = as_options(words)
    return ReadOptions(keeps_instruments=options.pop("joint", False), **options)


def python_advice(message):
    """Return each run of keyword arguments in a message, as Python would parse it."""
    calls = (ast.parse(f"f({found})", mode="eval").body for found in _IN_PYTHON.findall(message))
    return [{each.arg: ast.literal_eval(each.value) for each in call.keywords} for call in calls]
