fit_deps = [field_dep, file_dep, dependency('lapacke'), dependency('openblas'),
  cc.find_library('cxsparse', has_headers: 'suitesparse/cs.h')]
fit_dep = declare_dependency(dependencies: fit_deps,
  link_whole: static_library('blas', 'blas.c', dependencies: fit_deps),
  link_with: static_library('fit', 'fit.c', 'job.c',
    'survey/corrected.c', 'survey/glitches.c', 'survey/screen.c', 'survey/squares.c', 'survey/strokes.c', 'survey/survey.c',
    'gp/bins.c', 'gp/gp.c', 'gp/kernel.c',
    'learn/calibration.c', 'learn/clock.c', 'learn/evidence.c', 'learn/gauge.c', 'learn/mounting.c',
    'learn/level.c', 'learn/noise.c', 'learn/patches.c', 'learn/prior.c', 'learn/revisits.c',
    'poses/correct.c', 'poses/field.c', 'poses/graph.c', 'poses/heights.c', 'poses/motion.c', 'poses/system.c',
    'slam/loops.c', 'slam/match.c', 'slam/reckon.c', 'slam/slam.c',
    'grid/block.c', 'grid/floor.c', 'grid/grid.c', 'grid/local.c', 'grid/merge.c', 'grid/sigma.c',
    'report/coverage.c', 'report/misfit.c',
    # Sanitizers keep loops from being vectorised, which clang would report.
    c_args: ['-fopenmp-simd', cc.get_supported_arguments('-Wno-pass-failed')], dependencies: fit_deps))
