# What env=my_file.py:MySimulator stands for.
name: ???
subjects: 100
steps: 36
continuous: ${continuous}
