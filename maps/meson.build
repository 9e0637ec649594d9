subdir('estimator/kernel')

# What a robot needs.
maps_deps = [proto_dep, kernel_dep, dependency('sqlite3'), dependency('libzstd')]
maps_dep = declare_dependency(dependencies: maps_deps, link_with: static_library('maps',
  'field/lookup.c', 'field/map.c', 'field/tile.c',
  'estimator/estimate.c', 'estimator/estimator.c', 'estimator/evidence.c', 'estimator/filter.c', 'estimator/ground.c',
  'estimator/hint.c', 'estimator/idf.c', 'estimator/integrity.c', 'estimator/match.c', 'estimator/mixture.c',
  'estimator/model.c', 'estimator/motion.c', 'estimator/parameters.c', 'estimator/posterior.c', 'estimator/step.c',
  'estimator/tracker.c',
  'estimator/input/aid.c', 'estimator/input/batch.c', 'estimator/input/screen.c', 'estimator/input/stillness.c',
  'estimator/input/timeline.c',
  'estimator/measure/aids.c', 'estimator/measure/dipole.c', 'estimator/measure/disturbance.c',
  'estimator/measure/imu.c', 'estimator/measure/magnetic.c', 'estimator/measure/odometry.c',
  'estimator/measure/sight.c',
  'estimator/search/finder.c', 'estimator/search/history.c', 'estimator/search/scan.c', 'estimator/search/search.c',
  'store/catalog.c', 'store/database.c', 'store/head.c', 'store/loading.c', 'store/open.c', 'store/owner.c',
  'store/packing.c', 'store/record.c', 'store/store.c', 'store/tiles.c', 'store/transfer.c', 'store/verify.c',
  dependencies: maps_deps))

if get_option('daemon_only')
  subdir_done()
endif

# What a workstation adds, and with it LAPACK and cairo. blas.c stands in front of OpenBLAS, so nothing of ours calls it.
mapping_deps = [maps_dep, dependency('lapacke'), dependency('openblas'),
  cc.find_library('cxsparse', has_headers: 'suitesparse/cs.h'), dependency('cairo', include_type: 'system'),
  dependency('fontconfig')]
mapping_dep = declare_dependency(dependencies: mapping_deps, sources: files('fit/algebra/blas.c'),
  link_with: static_library('mapping',
  'fit/fit.c',
  'fit/algebra/principal.c', 'fit/algebra/sparse.c',
  'fit/survey/gauge.c', 'fit/survey/glitches.c', 'fit/survey/read.c', 'fit/survey/rig.c', 'fit/survey/screen.c',
  'fit/survey/segments.c', 'fit/survey/squares.c',
  'fit/model/bins.c', 'fit/model/gp.c', 'fit/model/job.c', 'fit/model/kernel.c',
  'fit/learn/calibration.c', 'fit/learn/clock.c', 'fit/learn/equations.c', 'fit/learn/mounting.c',
  'fit/learn/on_map.c', 'fit/learn/patches.c', 'fit/learn/prior.c',
  'fit/poses/correct.c', 'fit/poses/field.c', 'fit/poses/graph.c', 'fit/poses/heights.c', 'fit/poses/motion.c',
  'fit/slam/loops.c', 'fit/slam/match.c', 'fit/slam/reckon.c', 'fit/slam/slam.c',
  'fit/grid/assess.c', 'fit/grid/block.c', 'fit/grid/floor.c', 'fit/grid/grid.c', 'fit/grid/merge.c',
  'heal/consensus.c', 'heal/drive.c', 'heal/heal.c',
  'draw/accuracy.c', 'draw/axes.c', 'draw/canvas.c', 'draw/layer.c', 'draw/picture.c', 'draw/plan.c', 'draw/storey.c',
  c_args: simd_args, dependencies: mapping_deps))
