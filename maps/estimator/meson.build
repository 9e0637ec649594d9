subdir('kernel')

estimator_dep = declare_dependency(dependencies: [field_dep, kernel_dep],
  link_with: static_library('estimator', dependencies: [field_dep, kernel_dep], sources: files(
    'estimate.c', 'estimator.c', 'filter.c', 'ground.c', 'hint.c', 'idf.c', 'integrity.c', 'match.c', 'model.c',
    'motion.c', 'parameters.c', 'posterior.c', 'tracker.c',
    'input/aid.c', 'input/batch.c', 'input/screen.c', 'input/stillness.c', 'input/timeline.c',
    'measure/aids.c', 'measure/dipole.c', 'measure/disturbance.c', 'measure/imu.c', 'measure/magnetic.c',
    'measure/odometry.c',
    'search/finder.c', 'search/history.c', 'search/scan.c', 'search/search.c',
  )))
