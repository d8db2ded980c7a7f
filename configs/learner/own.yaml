# What learner=my_file.py:MyLearner stands for.
name: ???
