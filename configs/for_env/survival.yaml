# @package _global_
# A risk, or a mean time, is the total over all steps.
gamma: 1
