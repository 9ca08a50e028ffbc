import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drift_nb.maximin.tree_search import Binned, Fork, assigned_arms, best_trees


def thresholds(column):
    values = np.arange(column.max() + 1)
    return Binned(column, values <= values[:-1, None])


def value(tree, covariates, rewards):
    return rewards[np.arange(len(rewards)), assigned_arms(tree, covariates)].sum()


def n_leaves(tree):
    return n_leaves(tree.yes) + n_leaves(tree.no) if isinstance(tree, Fork) else 1


def partitions(rows, answers, depth):
    yield [rows]
    for yes in answers if depth else ():
        for left in partitions(rows & yes, answers, depth - 1):
            for right in partitions(rows & ~yes, answers, depth - 1):
                yield left + right


@given(st.integers(0, 10**6), st.integers(2, 4), st.integers(1, 2), st.integers(1, 16))
def test_each_size_of_tree_equals_brute_force(seed, n_arms, depth, min_leaf):
    rng = np.random.default_rng(seed)
    groups = Binned(rng.integers(3, size=40), np.eye(3, dtype=bool))
    covariates = [thresholds(rng.integers(4, size=40)), groups]
    rewards = rng.normal(size=(40, n_arms))
    answers = [own.answers(q) for own in covariates for q in range(len(own.questions))]
    best = {}
    for leaves in partitions(np.ones(40, dtype=bool), answers, depth):
        if min(rows.sum() for rows in leaves) >= min_leaf:
            worth = sum(rewards[rows].sum(axis=0).max() for rows in leaves)
            best[len(leaves)] = max(worth, best.get(len(leaves), -np.inf))
    trees = best_trees(covariates, rewards, depth, min_leaf)
    assert {n_leaves(t): value(t, covariates, rewards) for t in trees} == pytest.approx(best)


def test_it_gives_everyone_the_arm_that_policytree_gives(fixtures):
    for case in json.loads((fixtures / "policytree.json").read_text()):
        covariates = [thresholds(column) for column in np.array(case["x"]).T]
        rewards = np.array(case["rewards"])
        trees = best_trees(covariates, rewards, case["depth"], case["min_leaf"])
        best = max(trees, key=lambda tree: value(tree, covariates, rewards))
        assert assigned_arms(best, covariates).tolist() == case["arms"]


def test_the_order_of_the_arms_and_the_scale_of_the_rewards_do_not_matter():
    rng = np.random.default_rng(0)
    covariates = [thresholds(column) for column in rng.integers(5, size=(3, 200))]
    rewards, order = rng.normal(size=(200, 3)), np.array([2, 0, 1])
    changed = 1e-14 * (rewards[:, order] - rewards[:, [2]])
    both = (best_trees(covariates, own, 2, 10) for own in (rewards, changed))
    for tree, other in zip(*both, strict=True):
        assert (order[assigned_arms(other, covariates)] == assigned_arms(tree, covariates)).all()
