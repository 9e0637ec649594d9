subdir('kernel')

estimator_dep = declare_dependency(dependencies: [field_dep, kernel_dep],
  link_with: static_library('estimator', dependencies: [field_dep, kernel_dep], sources: files(
    'estimator.c', 'ground.c', 'hint.c', 'idf.c', 'match.c', 'tracker.c',
    'filter/algebra.c', 'filter/assess.c', 'filter/belief.c', 'filter/challenge.c', 'filter/compare.c',
    'filter/dipole.c', 'filter/errors.c',
    'filter/explain.c', 'filter/mixture.c', 'filter/model.c', 'filter/motion.c', 'filter/refine.c', 'filter/step.c',
    'filter/trust.c',
    'input/batch.c', 'input/screen.c', 'input/stillness.c', 'input/timeline.c',
    'search/finder.c', 'search/follow.c', 'search/history.c', 'search/scan.c', 'search/search.c',
    'search/verdict.c',
  )))
