"""Specs and preferences, on a line of ten cells of width 1."""

from dataclasses import replace

import numpy as np

from hil.problem import Prior, Problem, Spec
from hil.problem.grid import Box, Grid
from hil.synthesis import synthesize_abf, synthesize_enclosure
from hil.synthesis.boxes import Enclosure


def box(low, high):
    return Box(np.array([float(low)]), np.array([float(high)]))


def line(inputs=(-1, 0, 1), scale=1.0, safe=0.0, **spec):
    return Problem(
        grid=Grid(box(0, 10), (10,)),
        inputs=np.array(inputs, dtype=float)[:, None],
        safe_input=np.array([safe]),
        scale=np.array([scale]),
        noise=np.zeros(1),
        period=1.0,
        prior=Prior(np.ones(len(inputs))),
        spec=Spec(**{"stay": box(0, 10), **spec}),
        state_names=("x",),
    )


def shifts(*moves):
    successor = np.arange(10) + np.array(moves)[:, None]
    return np.where((successor >= 0) & (successor < 10), successor, -1)


def cells(flags):
    return np.flatnonzero(flags).tolist()


def test_the_safe_set_shrinks_by_epsilon_in_units_of_scale():
    strategy = synthesize_abf(line(scale=2.0), shifts(-1, 0, 1), 0.8)
    assert cells(strategy.winning) == [2, 3, 4, 5, 6, 7]
    assert (strategy.safe_cells, strategy.target_cells, strategy.steps) == (6, None, None)
    assert strategy.allowed[[2, 3, 7]].tolist() == [[0, 1, 1], [1, 1, 1], [1, 1, 0]]
    assert strategy.choice.tolist() == [-1, -1, 1, 1, 1, 1, 1, 1, -1, -1]


def test_touching_an_avoid_box_is_unsafe():
    strategy = synthesize_abf(line(avoid=(box(4, 5),)), shifts(-1, 0, 1), 0.5)
    assert cells(strategy.winning) == [1, 2, 6, 7, 8]


def test_reach_counts_steps_and_stops_at_walls_and_at_the_bound():
    problem = line(reach=box(6, 9), avoid=(box(1.4, 1.6),))
    strategy = synthesize_abf(problem, shifts(-1, 0, 1), 0.4)
    assert strategy.choice.tolist() == [-1, -1, 2, 2, 2, 2, -2, -2, -2, 0]
    assert (strategy.steps, strategy.target_cells) == (4, 3)
    assert strategy.allowed.sum(axis=1).tolist() == [0, 0, 1, 1, 1, 1, 0, 0, 0, 1]
    bounded = replace(problem, spec=replace(problem.spec, within=2))
    strategy = synthesize_abf(bounded, shifts(-1, 0, 1), 0.4)
    assert (cells(strategy.winning), strategy.steps) == ([4, 5, 6, 7, 8, 9], 2)


def test_settle_needs_a_part_of_the_target_that_can_be_held():
    problem = line(inputs=(-1, 1), reach=box(6, 7), settle=True)
    assert not synthesize_abf(problem, shifts(-1, 1), 0.4).winning.any()
    strategy = synthesize_abf(
        line(inputs=(-1, 1), reach=box(6, 8), settle=True), shifts(-1, 1), 0.4
    )
    assert strategy.choice.tolist() == [1] * 7 + [0] * 3


def test_least_effort_is_counted_from_the_safe_input_with_ties_by_index():
    problem = line(inputs=(0.0, 0.1, 0.3), safe=0.2)
    assert set(synthesize_abf(problem, shifts(0, 0, 0), 0.4).choice) == {1}


def test_fewest_switches_heads_for_the_far_end():
    problem = line(inputs=(-1, 1), prefer="fewest-switches")
    assert synthesize_abf(problem, shifts(-1, 1), 0.4).choice.tolist() == [1] * 5 + [0] * 5


def test_a_static_table_leaves_room_for_noise_at_the_spec_but_not_outside_x():
    problem = line(inputs=(0,), stay=box(0, 8.2), avoid=(box(4.2, 4.8),))
    still = np.repeat(np.arange(10, dtype=np.uint16), 2).reshape(1, 10, 2, 1)
    won = [
        cells(synthesize_enclosure(problem, Enclosure(problem.grid, still, np.array([m]))).winning)
        for m in (0.1, 0.3)
    ]
    assert won == [[0, 1, 2, 3, 5, 6, 7], [0, 1, 2, 6]]
