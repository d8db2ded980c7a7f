# @package _global_
# The paper's parts around a network: a sigmoid Psi, and the U-statistic within minibatches of trajectories.
defaults:
  - override /solver: adam

lambda: 0.1
q: mlp
psi: sigmoid
fallback: false
solver:
  pairs: within
  bandwidth: 2.0  # a trajectory has few pairs that are close and share an action
