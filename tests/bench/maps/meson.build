executable('predict', 'predict.c', dependencies: mapping_dep)
