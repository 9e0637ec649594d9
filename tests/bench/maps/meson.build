executable('predict', 'predict.c', dependencies: fit_dep)
