"""Off-policy evaluation: estimators of a policy's value, their intervals, and sensitivity to a hidden cause."""
