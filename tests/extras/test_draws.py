"""The benchmark of random draws runs, repeats itself, and can switch its rules off."""

import importlib
from pathlib import Path

import numpy as np
import pytest
from PIL import Image


@pytest.fixture
def draws(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    return importlib.import_module("draws")


def test_a_seed_gives_the_same_draw_of_every_kind(draws, china, flower):
    alone = draws.Bench([china, flower], [1])
    second = draws.Bench([china, flower], [0, 1])
    for kind in alone.kinds:
        draw = alone.draws(kind)[0]
        before = draw.control(draw.damaged) if kind == "late-pattern" else draw.damaged
        assert draw.clean.shape == before.shape, kind
        np.testing.assert_array_equal(draw.damaged, second.draws(kind)[1].damaged)


def test_every_rule_names_kinds_and_constants_that_exist(draws):
    kinds = draws.gathered("KINDS").keys()
    switches = list(draws.gathered("RULES").values())
    for name, search in draws.gathered("FITTED").items():
        switches.append((search.kinds, {name: search.values[0]}))
    for affected, changes in switches:
        with draws.drawn.changed(changes):  # It raises if a name is gone.
            assert set(affected) <= kinds


def test_the_command_reports_a_gain(draws, china, tmp_path, capsys):
    Image.fromarray(china).save(tmp_path / "china.png")
    draws.main([str(tmp_path), "--draws", "3", "--kinds", "white"])
    kind, mean, *_ = capsys.readouterr().out.splitlines()[-1].strip("| ").split(" | ")
    assert kind == "white"
    assert float(mean) > 1
