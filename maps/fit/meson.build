fit_deps = [field_dep, file_dep, dependency('lapacke'), dependency('openblas')]
fit_dep = declare_dependency(dependencies: fit_deps,
  link_with: static_library('fit', 'fit.c', 'job.c',
    'survey/screen.c', 'survey/strokes.c', 'survey/survey.c',
    'gp/bins.c', 'gp/gp.c', 'gp/kernel.c',
    'grid/block.c', 'grid/floor.c', 'grid/grid.c',
    c_args: '-fopenmp-simd', dependencies: fit_deps))
