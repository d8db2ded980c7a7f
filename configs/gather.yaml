defaults:
  - _self_
  - quiet
  - override hydra/job_logging: none

folder: ???
baseline: null

hydra:
  help:
    template: |
      Gather a sweep into means and 95% intervals over seeds, paired differences and warnings, and name the jobs
      that failed.

      Usage: ptlearn gather folder=multirun/DATE/TIME      (also writes summary.csv there)

      Keys:
        baseline  what the other settings of the same env and data are compared with; by default the first. Give its
                  value, as in baseline=vlearning, or its overrides, as in "baseline='q=mlp lambda=0.1'"
