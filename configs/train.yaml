defaults:
  - _self_
  - common
  - env: glucose12
  - optional for_env: ${env}
  - learner: pt
  - solver: auto
  - preset: default
  - optional preset/for_env: ${preset}_${env}
  - sweep: none

gamma: 0.9
seed: 0
device: auto
memory: false
continuous: false
adjust: false
lambda: auto
cv:
  grid: null
  folds: 3
  criterion: held_out
fallback: true
q: blocks
q_options: {}
psi: exact
psi_options: {}
head: sparsemax
head_options: {}
kernel: null
kernel_options: {}
loss: null
loss_options: {}
rollouts: 1000
assess: auto
against: null
report: true
resume: null

hydra:
  job:
    name: train
  help:
    template: |
      Learn a treatment policy from logged decisions. Research software, not a dosing device.

      Usage: ptlearn train KEY=VALUE ...      (in a clone: python scripts/train.py KEY=VALUE ...)

        ptlearn train env=glucose12 lambda=0.1
        ptlearn train env=toy q=mlp env.subjects=25 env.steps=24
        ptlearn train env=glucose12 preset=paper
        ptlearn train env=table "env.path='my study.csv'" env.subject=id env.time=visit \
            'env.state=[bg,hr]' env.action=dose env.reward=outcome
        ptlearn train -m env=toy learner=pt,vlearning 'seed=range(5)' hydra/launcher=joblib

      Groups (add --help after one, as in `env=table --help`, to see its keys):
      $APP_CONFIG_GROUPS
      Keys:
        gamma     discount per step, in [0, 1); 1 for the total of a stay, which env=stages uses; or average, for the
                  long-run reward per step
        memory    let the policy use those parts of a subject's past that predict what the state does not
        continuous  the action is an amount, and the policy advises amounts
        adjust      for a glucose log with a sensitivity: the policy adjusts the doses that the person plans
        lambda    in reward units: actions within about lambda of the best share the probability;
                  auto is 5% of the rewards' spread, and cv picks from cv.grid by cross-validation
        fallback  choose by the evidence, from a copy of the logged care to the fit itself
        q         blocks, mlp, plain_mlp, spline, bspline, radial, fourier, linear or polynomial
        psi       exact or sigmoid
        head      sparsemax, softmax or entmax
        kernel    gaussian, low_rank or mixture, in place of the solver's own; loss takes the kernel
                  q, psi, head, kernel, loss, learner and env also take your own class: my_file.py:MyClass, package.MyClass
        solver.KEY  any solver's key, as in solver.learning_rate=0.003; solver=adam --help lists them
        device    auto, cpu, cuda or mps
        assess    end with a verdict from held-out subjects: true, false, or auto (on logged data only)
        against   what else to compare the policy with, one or a list: a saved policy, one action (always:LABEL),
                  or a function in a file of yours, which is run (guideline.py:advise)
        report    write report.html, and its tables as CSV
        resume    the folder of an interrupted run of the same command
        rollouts  fresh subjects that score the policy on a simulator

      Settings now in force:
      $CONFIG
      A run writes to outputs/, or to hydra.run.dir=FOLDER, where it moves any earlier run to earlier/.
      Hydra's own flags: --hydra-help.
