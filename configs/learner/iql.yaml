name: iql
expectile: 0.8
beta: 3.0
