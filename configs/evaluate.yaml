defaults:
  - _self_
  - common
  - env: null

env: ???
policy: ???
q: null
head: null
gamma: null
continuous: false
adjust: false
seed: 0
rollouts: 1000
against: null

hydra:
  job:
    name: evaluate
  help:
    template: |
      Score a saved policy: by fresh rollouts on a simulator, or with a 95% interval on logged data.

      Usage: ptlearn evaluate policy=policy.safetensors env=glucose12
             ptlearn evaluate policy=policy.safetensors env=table env.path=new.csv ...   (env as for train)

        against   what else to compare it with: a saved policy, one action (always:LABEL), or a function from
                  states to probabilities in a file of yours, which is run (guideline.py:advise)
        q         your own Q class, if the policy has one: my_q.py:MyQ
        head      the same for your own head
        gamma     on logged data: a discount, 1 or average; by default the policy's own
        rollouts  subjects, on a simulator

      Settings now in force:
      $CONFIG
