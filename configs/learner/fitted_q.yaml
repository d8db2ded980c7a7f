name: fitted_q
trees: 25
leaf: 5
iterations: null
