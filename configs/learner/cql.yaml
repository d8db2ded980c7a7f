name: cql
alpha: 1.0
