defaults:
  - _self_
  - quiet
  - override hydra/job_logging: none

policy: ???
states: ???
output: advice.csv
unavailable: []
unavailable_column: null
backups: 2
epsilon: 0
draw: false
seed: null
q: null
head: null
subject: null
time: null
action: null
reward: null
dayfirst: null
decimal: null
encoding: null
sheet: null

hydra:
  help:
    template: |
      Write a first choice, backups and probabilities for each row of a table of states. Not for dosing.

      Usage: ptlearn recommend policy=policy.safetensors states=today.csv output=advice.csv

        unavailable         actions barred in every row, as in 'unavailable=[3,4]'
        unavailable_column  a column that lists each row's barred actions, separated by ; , or |
        backups             how many to name
        epsilon             the least probability of every available action, for a trial
        draw, seed          also draw an action, and give the probability with which it was drawn
        q                   your own Q class, if the policy has one: my_q.py:MyQ
        head                the same for your own head
        subject, time, action, reward    for a policy with memory, where these columns have new names
        dayfirst, decimal, encoding, sheet    settle what the file leaves open

      The table is read as the policy's own was: its availability, missing-value codes and filling of blanks.
      Glucose in another unit than the policy's is converted, and any other such unit is refused.
      The advice keeps the table's separator and decimal mark, unless the output ends in .tsv.
      For a continuous dose, first_choice is the best amount, and dose_low and dose_high bound the near-best ones.
      A policy with memory takes each subject's rows so far, and advises on the last.

      Settings now in force:
      $CONFIG
