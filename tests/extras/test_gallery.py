"""Each example in the gallery shows what its text says."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from pictures import gain

EXAMPLES = Path(__file__).parents[2] / "examples"
CHECKED = set()

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::UserWarning")]


@pytest.fixture
def example(request, monkeypatch):
    """Run the example given to ``checks``, and return its names."""
    plt.switch_backend("Agg")
    monkeypatch.setattr(plt, "show", lambda: plt.gcf().canvas.draw())
    yield SimpleNamespace(**runpy.run_path(str(EXAMPLES / request.param)))
    plt.close("all")


def checks(name):
    CHECKED.add(name)
    return pytest.mark.parametrize("example", [name], indirect=True)


def shown(panels):
    return [np.asarray(axes.images[0].get_array()) for axes in panels]


def decibels(panels):
    """Read the PSNR from titles such as "denoised: 30.1 dB"."""
    return np.array([float(axes.get_title().split()[-2]) for axes in panels])


def test_every_example_has_a_check():
    assert {path.name for path in EXAMPLES.glob("plot_*.py")} == CHECKED


@checks("plot_00_overview.py")
def test_each_task_undoes_its_damage(example):
    before, after = map(shown, example.grid)
    before[-1] = before[-1].repeat(2, axis=0).repeat(2, axis=1)
    gains = [gain(example.clean / 255, *x) for x in zip(before, after, strict=True)]
    assert np.greater(gains, [7, 8, 17, 5, 0.6, 3]).all()


@checks("plot_01_denoise.py")
def test_white_and_correlated_noise_are_removed(example):
    white, correlated = (gain(example.clean, *shown(row)) for row in example.grid)
    assert white > 8
    assert correlated > 3


@checks("plot_02_paper_and_baselines.py")
def test_every_method_denoises_and_the_default_beats_the_paper(example):
    noisy, *baselines, paper, balanced = decibels(example.grid.flat[1:])
    assert min(*baselines, paper) > noisy + 10
    assert balanced > paper + 0.4


@checks("plot_03_grid_search.py")
def test_the_blind_search_makes_nearly_the_same_choice(example):
    true, estimated = shown(example.grid)
    assert true.max() > 28
    assert true.flat[estimated.argmax()] > true.max() - 0.2
    assert np.ptp(true) > 1


@checks("plot_04_low_rank.py")
def test_one_projection_falls_short_and_three_all_but_reach_the_optimum(example):
    paper, default, exact = (np.array(x.get_ydata()) for x in example.axes.lines)
    assert min(paper / exact) > 1.03
    assert default == pytest.approx(exact, rel=0.02)
    low, middle, high = shown(example.grid.flat[:3])
    assert gain(example.image, low, middle) > 3
    assert gain(example.image, middle, high) > 3


@checks("plot_05_classification.py")
def test_denoising_gives_a_classifier_its_accuracy_back(example):
    clean, noisy, denoised = example.scores.values()
    assert denoised > noisy + 0.25
    assert denoised > clean - 0.15
    assert gain(*example.rows) > 5


@checks("plot_06_dask.py")
def test_the_denoised_chunks_meet_without_a_seam(example):
    clean = example.clean[540:740, 840:1080].compute() / 255
    assert gain(clean, *shown(example.grid)) > 8
    assert gain(clean, *shown(example.grid), np.s_[99:101]) > 6.5
    assert gain(clean, *shown(example.grid), np.s_[:, 119:121]) > 6.5


@checks("plot_07_shot_noise.py")
def test_the_gain_and_offset_are_found_and_the_light_is_kept(example):
    clean, noisy, result = shown(example.row)
    assert gain(clean, noisy, result) > 9.5
    assert example.noise.gain == pytest.approx(8, rel=0.1)
    assert example.noise.shot[0, 0] == pytest.approx(100, abs=2)
    assert np.sum(result - 100) == pytest.approx(np.sum(noisy - 100), rel=0.01)


@checks("plot_08_stacks.py")
def test_planes_are_denoised_better_together_than_alone(example):
    for noisy, alone, together in map(decibels, example.rows):
        assert alone > noisy + 5
        assert together > alone + 2


@checks("plot_09_inpaint.py")
def test_each_kind_of_damage_is_filled(example):
    scratches, sparse, peppered = decibels(example.panels[1])
    assert scratches > 32
    assert sparse > 24
    assert peppered > 35


@checks("plot_10_deblur.py")
def test_the_shake_is_undone_up_to_the_edges(example):
    clean, edges = example.photo[example.crop], np.ones(example.blurred.shape, bool)
    edges[8:-8, 8:-8] = False
    assert gain(clean, *example.panels.values()) > 11
    assert gain(clean, *example.panels.values(), edges) > 7


@checks("plot_11_instruments.py")
def test_the_noise_of_each_instrument_is_removed(example):
    before, after = map(decibels, example.rows)
    assert min(after - before) > 5


@checks("plot_12_robust_pca.py")
def test_the_ball_is_parted_from_the_scene(example):
    assert gain(example.scenes, example.film, example.low) > 20
    moved = np.abs(example.sparse).max(axis=-1) > 0.1
    assert np.mean(moved != (example.film != example.scenes).any(axis=-1)) < 0.002


@checks("plot_13_paper_by_hand.py")
def test_the_paper_by_hand_is_the_preset(example):
    noisy, by_hand, preset = example.pictures.values()
    assert gain(example.clean, noisy, by_hand) > 5
    assert abs(gain(example.clean, by_hand, preset)) < 0.1


@checks("plot_14_own_rule.py")
def test_a_rule_of_ones_own_keeps_the_few_values_above_the_noise(example):
    assert gain(example.clean, example.noisy, example.result) > 3
    assert 1 <= np.count_nonzero(example.values > example.EDGE) < 10


@checks("plot_15_operators.py")
def test_restore_beats_least_squares_under_each_operator(example):
    plain, restored = map(decibels, example.grid)
    assert min(restored - plain) > 2
